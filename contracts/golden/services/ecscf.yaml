a new call goes to the EATF to be anchored:
  - send: reprise.sip.ecscf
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
        P-Asserted-Identity: <sip:+447700900001@ims.example.net>, <tel:+447700900001>
      emergency: sos
      serving: {name: "+447700900001", originating: true}
  - expect: reprise.sip.eatf
    event:
      <<: *given1
      anchors: [[ecscf, "+447700900001 / t1", 0, false]]
      trail: [ecscf forward eatf (to_anchor)]

an anchored call goes to the PSAP that the LRF chooses, and on record:
  - send: reprise.sip.ecscf
    event: &given2
      type: sip.envelope.v1
      id: t2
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
        P-Asserted-Identity: <sip:+447700900001@ims.example.net>, <tel:+447700900001>
        P-Access-Network-Info: 3GPP-E-UTRAN-FDD; utran-cell-id-3gpp=2341500010000001
      emergency: sos
      serving: {name: "+447700900001", originating: true}
      anchors: [[eatf, "352099001761480 / t2"], [ecscf, "+447700900001 / t2", 0, false]]
  - expect: reprise.emergency.locate
    event:
      type: emergency.locate.v1
      key: "+447700900001 / t2"
      service: sos
      request: |
        INVITE urn:service:sos SIP/2.0
        Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1
        From: <tel:+447700900001>;tag=1
        To: <urn:service:sos>
        Call-ID: c1
        CSeq: 1 INVITE
        P-Asserted-Identity: <sip:+447700900001@ims.example.net>, <tel:+447700900001>
        P-Access-Network-Info: 3GPP-E-UTRAN-FDD; utran-cell-id-3gpp=2341500010000001
    answer: {type: emergency.routing.v1, choices: [{psap: london, why: its cell, local: true}]}
  - expect: reprise.edge.edge
    event:
      type: sip.outcome.v1
      id: t2
      round: 1
      attempt: 1
      source: [[edge, udp, 127.0.0.1, 5070]]
      anchors: [[eatf, "352099001761480 / t2"], [ecscf, "+447700900001 / t2", 0, false]]
      targets:
        request: $_
        why: next_in_turn
        groups:
          - members:
              - party: [[edge, udp, 127.0.0.32, 5060, 0, true], "", "", "", london, true, london]
                replaced: [[Route, $_]]
                added:
                  - [Call-Info, "<urn:emergency:uid:callid:$call:ims.example.net>;purpose=emergency-CallId"]
                  - [Call-Info, "<urn:emergency:uid:incidentid:$incident:ims.example.net>;purpose=emergency-IncidentId"]
            statuses: [3, 4, 5, 6]
            silence: $_
            no_progress: $_
            no_answer: $_
      branches:
        - party: [[edge, udp, 127.0.0.32, 5060, 0, true], "", "", "", london, true, london]
          request: |
            INVITE urn:service:sos SIP/2.0
            Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1
            From: <tel:+447700900001>;tag=1
            To: <urn:service:sos>
            Call-ID: c1
            CSeq: 1 INVITE
            P-Asserted-Identity: <sip:+447700900001@ims.example.net>, <tel:+447700900001>
            P-Access-Network-Info: 3GPP-E-UTRAN-FDD; utran-cell-id-3gpp=2341500010000001
            Route: <sip:sos@127.0.0.32:5060;lr>
            Call-Info: <urn:emergency:uid:callid:$call:ims.example.net>;purpose=emergency-CallId
            Call-Info: <urn:emergency:uid:incidentid:$incident:ims.example.net>;purpose=emergency-IncidentId
      trail: [ecscf ask lrf (to_locate), lrf answer (located), ecscf fork (to_psap)]
  - logged: emergency
    key: "+447700900001 / t2"
    events:
      - {type: emergency.placed.v1, call_id: c1, caller: "tel:+447700900001", verified: true, service: sos, location: "", psap: london, why: its cell, routed_by: ecscf, at: TIME, kept_until: TIME}

a text dialog gets 488 where no PSAP takes text:
  - send: reprise.sip.ecscf
    event: &given3
      type: sip.envelope.v1
      id: t3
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
        P-Asserted-Identity: <sip:+447700900001@ims.example.net>, <tel:+447700900001>
        Priority: emergency-sms
      emergency: sos
      serving: {name: "+447700900001", originating: true}
      anchors: [[eatf, "352099001761480 / t3"], [ecscf, "+447700900001 / t3", 0, false]]
  - expect: reprise.emergency.locate
    event:
      type: emergency.locate.v1
      key: "+447700900001 / t3"
      service: sos
      request: |
        INVITE urn:service:sos SIP/2.0
        Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1
        From: <tel:+447700900001>;tag=1
        To: <urn:service:sos>
        Call-ID: c1
        CSeq: 1 INVITE
        P-Asserted-Identity: <sip:+447700900001@ims.example.net>, <tel:+447700900001>
        Priority: emergency-sms
    answer: {type: emergency.routing.v1, choices: [{psap: london, why: its cell, local: true}]}
  - expect: reprise.edge.edge
    event:
      type: sip.outcome.v1
      id: t3
      round: 1
      attempt: 1
      source: [[edge, udp, 127.0.0.1, 5070]]
      anchors: [[eatf, "352099001761480 / t3"], [ecscf, "+447700900001 / t3", 0, false]]
      responses:
        - |
          SIP/2.0 488 Not Acceptable Here
          Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1
          From: <tel:+447700900001>;tag=1
          To: <urn:service:sos>;tag=$_
          Call-ID: c1
          CSeq: 1 INVITE
          Warning: 399 ecscf "no PSAP for this place takes text; call instead"
      trail: [ecscf ask lrf (to_locate), lrf answer (located), ecscf reply 488 (no_text_psap)]
