a call is anchored by its IMEI and handed back:
  - send: reprise.sip.eatf
    event: &given1
      type: sip.envelope.v1
      id: t1
      edge: edge
      round: 1
      attempt: 1
      address: 127.0.0.1:5060
      source: [[edge, udp, 127.0.0.1, 5070]]
      request: |
        INVITE urn:service:sos SIP/2.0
        Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1
        From: <tel:+447700900001>;tag=1
        To: <urn:service:sos>
        Call-ID: c1
        CSeq: 1 INVITE
        Contact: <sip:alice@127.0.0.1:5070>;+sip.instance="<urn:gsma:imei:35209900-176148-0>"
      emergency: sos
  - expect: reprise.sip.ecscf
    event:
      <<: *given1
      anchors: [[eatf, "35209900176148 / t1"]]
      trail: [eatf forward ecscf (anchored)]

a handover of no known call gets 480:
  - send: reprise.sip.eatf
    event: &given2
      type: sip.envelope.v1
      id: t2
      edge: edge
      round: 1
      attempt: 1
      address: 127.0.0.1:5060
      source: [[edge, udp, 127.0.0.1, 5070, 0, true], "", "", "", msc, true]
      request: |
        INVITE tel:+447700900002 SIP/2.0
        Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1
        From: <tel:+447700900001>;tag=1
        To: <tel:+447700900002>
        Call-ID: c1
        CSeq: 1 INVITE
        Contact: <sip:msc@127.0.0.1:5070>;+sip.instance="<urn:gsma:imei:35209900-176148-0>"
  - expect: reprise.edge.edge
    event:
      type: sip.outcome.v1
      id: t2
      round: 1
      attempt: 1
      source: [[edge, udp, 127.0.0.1, 5070, 0, true], "", "", "", msc, true]
      responses:
        - |
          SIP/2.0 480 Temporarily Unavailable
          Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1
          From: <tel:+447700900001>;tag=1
          To: <tel:+447700900002>;tag=$_
          Call-ID: c1
          CSeq: 1 INVITE
          Warning: 399 eatf "no emergency call from that IMEI can be handed over"
      trail: [eatf reply 480 (no_such_call)]
