a call to a callee who is free goes back to the S-CSCF:
  - send: reprise.sip.mmtel
    event: &given1
      type: sip.envelope.v1
      id: t1
      edge: edge
      round: 1
      attempt: 1
      address: 127.0.0.1:5060
      source: [[edge, udp, 127.0.0.1, 5070]]
      request: &invite1 |
        INVITE tel:+447700900002 SIP/2.0
        Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1
        From: <tel:+447700900001>;tag=1
        To: <tel:+447700900002>
        Call-ID: c1
        CSeq: 1 INVITE
        P-Asserted-Identity: <sip:+447700900001@ims.example.net>, <tel:+447700900001>
      serving: {name: "+447700900002", user: "+447700900002", scscf: scscf-a, assigned: scscf-a, done: 1, profile: {number: "+447700900002"}}
  - expect: reprise.sip.scscf-a
    event:
      <<: *given1
      watches: [{function: mmtel, statuses: [302], request: *invite1, serving: {name: "+447700900002", user: "+447700900002", assigned: scscf-a, done: 1, profile: {number: "+447700900002"}}, note: BUSY}]
      trail: [mmtel forward scscf-a (callee_available)]

do not disturb gives 486:
  - send: reprise.sip.mmtel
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
        P-Asserted-Identity: <sip:+447700900001@ims.example.net>, <tel:+447700900001>
      serving: {name: "+447700900002", user: "+447700900002", scscf: scscf-a, assigned: scscf-a, done: 1, profile: {number: "+447700900002", dnd: true}}
  - expect: reprise.edge.edge
    event:
      type: sip.outcome.v1
      id: t2
      round: 1
      attempt: 1
      source: [[edge, udp, 127.0.0.1, 5070]]
      responses:
        - |
          SIP/2.0 486 Busy Here
          Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1
          From: <tel:+447700900001>;tag=1
          To: <tel:+447700900002>;tag=$_
          Call-ID: c1
          CSeq: 1 INVITE
          Warning: 399 mmtel "+447700900002 has do-not-disturb on"
      trail: [mmtel reply 486 (do_not_disturb)]

an override passes do not disturb, and loses its header:
  - send: reprise.sip.mmtel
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
        P-Asserted-Identity: <sip:+447700900001@ims.example.net>, <tel:+447700900001>
        P-Asserted-Service: urn:3gpp:mmtel.eco.version1
      serving: {name: "+447700900002", user: "+447700900002", scscf: scscf-a, assigned: scscf-a, done: 1, profile: {number: "+447700900002", dnd: true}}
  - expect: reprise.sip.scscf-a
    event:
      <<: *given3
      request: |
        INVITE tel:+447700900002 SIP/2.0
        Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1
        From: <tel:+447700900001>;tag=1
        To: <tel:+447700900002>
        Call-ID: c1
        CSeq: 1 INVITE
        P-Asserted-Identity: <sip:+447700900001@ims.example.net>, <tel:+447700900001>
      overrides: true
      trail: [mmtel forward scscf-a (override)]
