a call goes to the S-CSCF that the HSS names:
  - send: reprise.sip.icscf
    event: &given1
      type: sip.envelope.v1
      id: t1
      edge: edge
      round: 1
      attempt: 1
      address: 127.0.0.1:5060
      source: [[edge, udp, 127.0.0.1, 5070]]
      request: |
        INVITE tel:+447700900002 SIP/2.0
        Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1
        From: <tel:+447700900001>;tag=1
        To: <tel:+447700900002>
        Call-ID: c1
        CSeq: 1 INVITE
  - expect: reprise.cx.lir
    event: {type: cx.lir.v1, impu: "+447700900002"}
    answer: {type: cx.location.v1, result: success, user: "+447700900002", scscf: scscf-b, epoch: 3, version: 9}
  - expect: reprise.sip.scscf-b
    event:
      <<: *given1
      serving: {name: "+447700900002", user: "+447700900002", scscf: scscf-b, assigned: scscf-b, epoch: 3, version: 9}
      trail: [icscf ask LIR (success), icscf forward scscf-b (assigned)]

an unknown callee gets 404:
  - send: reprise.sip.icscf
    event: &given2
      type: sip.envelope.v1
      id: t2
      edge: edge
      round: 1
      attempt: 1
      address: 127.0.0.1:5060
      source: [[edge, udp, 127.0.0.1, 5070]]
      request: |
        INVITE tel:+447700900002 SIP/2.0
        Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1
        From: <tel:+447700900001>;tag=1
        To: <tel:+447700900002>
        Call-ID: c1
        CSeq: 1 INVITE
  - expect: reprise.cx.lir
    event: {type: cx.lir.v1, impu: "+447700900002"}
    answer: {type: cx.location.v1, result: user_unknown}
  - expect: reprise.edge.edge
    event:
      type: sip.outcome.v1
      id: t2
      round: 1
      attempt: 1
      source: [[edge, udp, 127.0.0.1, 5070]]
      responses:
        - |
          SIP/2.0 404 Not Found
          Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1
          From: <tel:+447700900001>;tag=1
          To: <tel:+447700900002>;tag=$_
          Call-ID: c1
          CSeq: 1 INVITE
          Warning: 399 icscf "there is no subscriber +447700900002"
      trail: [icscf ask LIR (user_unknown), icscf reply 404 (unknown_callee)]
