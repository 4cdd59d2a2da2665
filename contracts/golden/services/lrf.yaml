the cell chooses the PSAP, and is kept:
  - ask:
      type: emergency.locate.v1
      key: call-1
      service: sos
      request: |
        INVITE urn:service:sos SIP/2.0
        Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1
        From: <tel:+447700900001>;tag=1
        To: <urn:service:sos>
        Call-ID: c1
        CSeq: 1 INVITE
        P-Access-Network-Info: 3GPP-E-UTRAN-FDD; utran-cell-id-3gpp=2341500010000001
    answer:
      type: emergency.routing.v1
      location: $_
      choices:
        - {psap: london, local: true, why: $_, reference: "http://127.0.0.1:$_/$_"}
        - {psap: national, why: $_, reference: "http://127.0.0.1:$_/$_"}
  - logged: location
    key: call-1
    events:
      - {type: location.located.v1, expires_at: TIME, cells: [{id: "2341500010000001", radio: LTE}]}

a reference to an unknown server is not followed, and the default PSAP is first:
  - ask:
      type: emergency.locate.v1
      key: call-2
      service: sos
      request: |
        INVITE urn:service:sos SIP/2.0
        Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1
        From: <tel:+447700900001>;tag=1
        To: <urn:service:sos>
        Call-ID: c1
        CSeq: 1 INVITE
        Geolocation: <http://127.0.0.1:$port/loc>
    answer:
      type: emergency.routing.v1
      choices:
        - {psap: national, why: $_, reference: "http://127.0.0.1:$_/$_"}
        - {psap: london, why: $_, reference: "http://127.0.0.1:$_/$_"}
