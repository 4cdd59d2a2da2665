a subscriber is provisioned, challenged, registered and found:
  - ask: {type: provisioning.provision.v1, edits: [{fields: {number: "+447700900001", user: alice, password: correct horse}}]}
    answer: {type: provisioning.provisioned.v1, added: 1}
  - ask: {type: cx.uar.v1, impu: alice, impi: alice}
    answer: {type: cx.location.v1, result: success, user: "+447700900001", version: $first}
  - ask: {type: cx.mar.v1, impu: alice, impi: alice, scscf: scscf-a}
    answer: {type: cx.maa.v1, result: success, generation: $_, ha1: {MD5: b01ad5334a40ed59777bd4fca12446f1, SHA-256: 85f11c419b2427fadd2d76c509b99732e9a01374d50056a5c47ef495f7f60308}}
  - ask: {type: cx.sar.v1, user: "+447700900001", scscf: scscf-a, assignment: registration, version: $first, backup: opaque, expires_at: TIME}
    answer: {type: cx.saa.v1, result: success, profile: {number: "+447700900001", user: alice}, registered: true, backup: opaque, generation: $_, since: TIME, version: $second}
  - logged: registration
    key: "+447700900001"
    events:
      - {type: registration.registered.v1, scscf: scscf-a, generation: $_, backup: opaque, expires_at: TIME}
  - ask: {type: cx.lir.v1, impu: "+447700900001"}
    answer: {type: cx.location.v1, result: success, user: "+447700900001", scscf: scscf-a, epoch: 1, version: $second}

a stranger is unknown:
  - ask: {type: cx.uar.v1, impu: mallory}
    answer: {type: cx.location.v1, result: user_unknown}
  - ask: {type: cx.mar.v1, impu: mallory, impi: mallory, scscf: scscf-a}
    answer: {type: cx.maa.v1, result: user_unknown}
