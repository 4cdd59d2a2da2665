a request is published, and its outcome goes to the phone:
  - phone sends: |
      REGISTER sip:ims.example.net SIP/2.0
      Via: SIP/2.0/UDP 127.0.0.1:$port;branch=z9hG4bK1
      From: <tel:+447700900001>;tag=1
      To: <sip:+447700900001@ims.example.net>
      Call-ID: c1
      CSeq: 1 REGISTER
      Max-Forwards: 70
  - expect: reprise.sip.pcscf
    event:
      type: sip.envelope.v1
      id: $id
      edge: edge
      round: 1
      attempt: 1
      address: $edge
      source: [[edge, udp, 127.0.0.1, $port]]
      request: |
        REGISTER sip:ims.example.net SIP/2.0
        Via: SIP/2.0/UDP 127.0.0.1:$port;branch=z9hG4bK1
        From: <tel:+447700900001>;tag=1
        To: <sip:+447700900001@ims.example.net>
        Call-ID: c1
        CSeq: 1 REGISTER
        Max-Forwards: 69
  - send: reprise.edge.edge
    event:
      type: sip.outcome.v1
      id: $id
      round: 1
      attempt: 1
      source: [[edge, udp, 127.0.0.1, $port]]
      responses:
        - |
          SIP/2.0 200 OK
          Via: SIP/2.0/UDP 127.0.0.1:$port;branch=z9hG4bK1
          From: <tel:+447700900001>;tag=1
          To: <sip:+447700900001@ims.example.net>;tag=2
          Call-ID: c1
          CSeq: 1 REGISTER
  - phone gets: |
      SIP/2.0 200 OK
      Via: SIP/2.0/UDP 127.0.0.1:$port;branch=z9hG4bK1
      From: <tel:+447700900001>;tag=1
      To: <sip:+447700900001@ims.example.net>;tag=2
      Call-ID: c1
      CSeq: 1 REGISTER

a request that has run out of hops gets 483:
  - phone sends: |
      REGISTER sip:ims.example.net SIP/2.0
      Via: SIP/2.0/UDP 127.0.0.1:$port;branch=z9hG4bK1
      From: <tel:+447700900001>;tag=1
      To: <sip:+447700900001@ims.example.net>
      Call-ID: c1
      CSeq: 1 REGISTER
      Max-Forwards: 0
  - phone gets: |
      SIP/2.0 483 Too Many Hops
      Via: SIP/2.0/UDP 127.0.0.1:$port;branch=z9hG4bK1
      From: <tel:+447700900001>;tag=1
      To: <sip:+447700900001@ims.example.net>;tag=$_
      Call-ID: c1
      CSeq: 1 REGISTER
      Warning: 399 edge "$_"
