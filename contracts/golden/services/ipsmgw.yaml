a text to an absent phone waits in the log:
  - whenever: reprise.cx.sar
    event: {type: cx.sar.v1, user: "+447700900002", scscf: ipsmgw, assignment: no_assignment}
    answer: {type: cx.saa.v1, result: success, profile: {number: "+447700900002"}}
  - send: reprise.sip.ipsmgw
    event: &given1
      type: sip.envelope.v1
      id: t1
      edge: edge
      round: 1
      attempt: 1
      address: 127.0.0.1:5060
      source: [[edge, udp, 127.0.0.1, 5070]]
      request: |
        MESSAGE tel:+447700900002 SIP/2.0
        Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1
        From: <tel:+447700900001>;tag=1
        To: <tel:+447700900002>
        Call-ID: c1
        CSeq: 1 MESSAGE
        P-Asserted-Identity: <sip:+447700900001@ims.example.net>, <tel:+447700900001>
        Content-Type: text/plain

        Hello
      serving: {name: "+447700900002", user: "+447700900002", scscf: scscf-a, assigned: scscf-a, done: 1, profile: {number: "+447700900002"}}
  - logged: texts
    key: "+447700900002"
    events:
      - {type: texts.queued.v1, text: {id: $_, sender: "+447700900001", sealed: $_, at: TIME, valid_until: TIME}}
  - expect: reprise.edge.edge
    event:
      type: sip.outcome.v1
      id: t1
      round: 1
      attempt: 1
      source: [[edge, udp, 127.0.0.1, 5070]]
      responses:
        - |
          SIP/2.0 202 Accepted
          Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1
          From: <tel:+447700900001>;tag=1
          To: <tel:+447700900002>;tag=$_
          Call-ID: c1
          CSeq: 1 MESSAGE
      trail: [ipsmgw reply 202 (queued)]

a message with no text in it is not taken, but handed back:
  - send: reprise.sip.ipsmgw
    event: &given2
      type: sip.envelope.v1
      id: t2
      edge: edge
      round: 1
      attempt: 1
      address: 127.0.0.1:5060
      source: [[edge, udp, 127.0.0.1, 5070]]
      request: |
        MESSAGE tel:112 SIP/2.0
        Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1
        From: <tel:+447700900001>;tag=1
        To: <tel:112>
        Call-ID: c1
        CSeq: 1 MESSAGE
        P-Asserted-Identity: <sip:+447700900001@ims.example.net>, <tel:+447700900001>
        Content-Type: text/plain
      serving: {name: "+447700900001", user: "+447700900001", originating: true, scscf: scscf-a, done: 2, profile: {number: "+447700900001"}}
  - expect: reprise.sip.scscf-a
    event:
      <<: *given2
      trail: [ipsmgw forward scscf-a (not_for_the_gateway)]
