a REGISTER is challenged with what the HSS holds:
  - send: reprise.sip.scscf-a
    event: &given1
      type: sip.envelope.v1
      id: t1
      edge: edge
      round: 1
      attempt: 1
      address: 127.0.0.1:5060
      source: [[edge, udp, 127.0.0.1, 5070]]
      request: |
        REGISTER sip:ims.example.net SIP/2.0
        Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1
        From: <tel:+447700900001>;tag=1
        To: <sip:+447700900001@ims.example.net>
        Call-ID: c1
        CSeq: 1 REGISTER
        Contact: <sip:alice@127.0.0.1:5070>
      serving: {name: "+447700900001", user: "+447700900001", scscf: scscf-a}
  - expect: reprise.cx.mar
    event: {type: cx.mar.v1, impu: "+447700900001", impi: "+447700900001", scscf: scscf-a, with_user: true}
    answer: {type: cx.maa.v1, result: success, ha1: {MD5: b01ad5334a40ed59777bd4fca12446f1}}
  - expect: reprise.edge.edge
    event:
      type: sip.outcome.v1
      id: t1
      round: 1
      attempt: 1
      source: [[edge, udp, 127.0.0.1, 5070]]
      responses:
        - |
          SIP/2.0 401 Unauthorized
          Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1
          From: <tel:+447700900001>;tag=1
          To: <sip:+447700900001@ims.example.net>;tag=$_
          Call-ID: c1
          CSeq: 1 REGISTER
          WWW-Authenticate: Digest realm="ims.example.net", nonce="$_", algorithm=MD5, qop="auth"
          Warning: 399 scscf-a "answer this MD5 challenge"
      trail: [scscf-a ask MAR (success), scscf-a reply 401 (challenged)]

a marked call restores its callee and goes on:
  - send: reprise.sip.scscf-a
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
      serving: {name: "+447700900002", user: "+447700900002", scscf: scscf-a, assigned: scscf-b, epoch: 3, restore: true}
  - expect: reprise.cx.sar
    event: {type: cx.sar.v1, user: "+447700900002", scscf: scscf-a, assignment: restore, takes_over: 3}
    answer:
      type: cx.saa.v1
      result: success
      profile: {number: "+447700900002", ifc: [none]}
      registered: true
      restored: true
      backup: >-
        {"type": "backup.v1", "bindings": [{"device": "desk", "call_id": "r1", "cseq": 2,
        "contact": "<sip:bob@127.0.0.1:5072>", "path": "<sip:p-bob@127.0.0.1:5060;lr>",
        "expires_at": 4102444800000}]}
  - expect: reprise.sip.pcscf
    event:
      <<: *given2
      request: |
        INVITE tel:+447700900002 SIP/2.0
        Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1
        From: <tel:+447700900001>;tag=1
        To: <tel:+447700900002>
        Call-ID: c1
        CSeq: 1 INVITE
        P-Called-Party-ID: <sip:+447700900002@ims.example.net>
      serving: {name: "+447700900002", user: "+447700900002", scscf: scscf-a, assigned: scscf-a, epoch: 3, restore: true}
      targets: [{uri: "sip:bob@127.0.0.1:5072", path: "<sip:p-bob@127.0.0.1:5060;lr>", device: desk}]
      trail: [scscf-a ask SAR (success), scscf-a restore (restored), scscf-a forward pcscf (terminated)]

a callee who is not registered gets 480:
  - send: reprise.sip.scscf-a
    event: &given3
      type: sip.envelope.v1
      id: t3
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
      serving: {name: "+447700900002", user: "+447700900002", scscf: scscf-a}
  - expect: reprise.cx.sar
    event: {type: cx.sar.v1, user: "+447700900002", scscf: scscf-a, assignment: unregistered_user}
    answer: {type: cx.saa.v1, result: success, profile: {number: "+447700900002", ifc: [none]}}
  - expect: reprise.edge.edge
    event:
      type: sip.outcome.v1
      id: t3
      round: 1
      attempt: 1
      source: [[edge, udp, 127.0.0.1, 5070]]
      responses:
        - |
          SIP/2.0 480 Temporarily Unavailable
          Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1
          From: <tel:+447700900001>;tag=1
          To: <tel:+447700900002>;tag=$_
          Call-ID: c1
          CSeq: 1 INVITE
          Warning: 399 scscf-a "+447700900002 is not registered"
      trail: [scscf-a ask SAR (success), scscf-a reply 480 (callee_not_registered)]
