groups:
- name: reprise
  rules:
  - alert: RepriseConsoleAway
    expr: absent(up{job="reprise"} == 1)
    for: 1m
    labels:
      severity: critical
    annotations:
      summary: The console cannot be scraped, so no other alert can fire.
  - alert: RepriseLogAway
    expr: max(reprise_log_up) == 0
    for: 1m
    labels:
      severity: critical
    annotations:
      summary: The log or the bus is away; registrations fail.
  - alert: RepriseWorkersMissing
    expr: count(reprise_instances_up < reprise_instances_configured) > 0
    for: 1m
    labels:
      severity: warning
    annotations:
      summary: Fewer workers answer than are configured; see `reprise status`.
  - alert: RepriseCallsFailing
    expr: sum(rate(reprise_calls_total{outcome="failed"}[5m])) / sum(rate(reprise_calls_total{outcome!="challenged"}[5m]))
      > 0.05
    for: 1m
    labels:
      severity: critical
    annotations:
      summary: The network fails over 5% of calls; see `reprise trace`.
  - alert: RepriseRegistrationsFailing
    expr: sum(rate(reprise_registrations_total{outcome="failed"}[5m])) / sum(rate(reprise_registrations_total{outcome!="challenged"}[5m]))
      > 0.05
    for: 1m
    labels:
      severity: critical
    annotations:
      summary: The network fails over 5% of registrations; see `reprise trace`.
  - alert: RepriseLogLagging
    expr: max(reprise_log_waiting_seconds) > 30
    for: 1m
    labels:
      severity: warning
    annotations:
      summary: Work beside calls has waited over 30 s for the log.
  - alert: RepriseEmergencyCallFailed
    expr: sum(increase(reprise_emergency_calls_total{outcome="failed"}[5m])) > 0
    labels:
      severity: critical
    annotations:
      summary: An emergency call reached no PSAP.
  - alert: RepriseControlRoomEmpty
    expr: min by (psap) (reprise_control_room_phones) == 0
    for: 1m
    labels:
      severity: critical
    annotations:
      summary: The control room {{ $labels.psap }} has no registered phone for emergency calls.
  - alert: RepriseEmergencyBypass
    expr: sum(increase(reprise_emergency_bypasses_total[5m])) > 0
    labels:
      severity: critical
    annotations:
      summary: An edge routed an emergency call by itself, without location.
  - alert: RepriseEmergencyFlood
    expr: sum(increase(reprise_emergency_refusals_total[5m])) > 0
    labels:
      severity: critical
    annotations:
      summary: A caller is past its share of emergency calls, and is being refused.
  - alert: RepriseEmergencyTextFailed
    expr: sum(increase(reprise_emergency_texts_failed_total[5m])) > 0
    labels:
      severity: critical
    annotations:
      summary: A text to an emergency number was not taken, and its sender was told to call.
  - alert: RepriseScscfFailed
    expr: sum(increase(reprise_scscf_failures_total[5m])) > 0
    labels:
      severity: warning
    annotations:
      summary: An S-CSCF has failed, and its users are being restored.
  - alert: RepriseAppendsDropped
    expr: sum(increase(reprise_dropped_appends_total[5m])) > 0
    labels:
      severity: critical
    annotations:
      summary: Audit or emergency records have been lost.
  - alert: RepriseCallRecordsLost
    expr: sum(increase(reprise_call_records_total{outcome="lost"}[5m])) > 0
    labels:
      severity: critical
    annotations:
      summary: Call records have been lost, since their stream was away for too long.
  - alert: RepriseCallRecordsWaiting
    expr: max(reprise_call_records_waiting) > 0
      and sum(increase(reprise_call_records_total{outcome="written"}[5m])) == 0
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: Call records are not being written, and wait at the edge.
  - alert: RepriseOutsideHssAway
    expr: max(reprise_hss_links) == 0
    for: 1m
    labels:
      severity: critical
    annotations:
      summary: No outside HSS can be reached, so nobody can register.
  - alert: ReprisePeerDown
    expr: min by (peer) (reprise_peer_up) == 0
    for: 1m
    labels:
      severity: critical
    annotations:
      summary: The peer {{ $labels.peer }} does not answer pings, and calls pass it over.
  - alert: ReprisePeerUnregistered
    expr: min by (peer) (reprise_peer_registered) == 0
    for: 2m
    labels:
      severity: critical
    annotations:
      summary: We are not registered with the peer {{ $labels.peer }}, so its calls may not come in.
  - alert: ReprisePeerFull
    expr: sum by (peer) (reprise_peer_calls) >= max by (peer) (reprise_peer_max_calls)
    for: 2m
    labels:
      severity: warning
    annotations:
      summary: The peer {{ $labels.peer }} has as many calls as it may.
  - alert: RepriseMediaRelayAway
    expr: max by (relay) (reprise_media_relay_up) == 0
    for: 1m
    labels:
      severity: critical
    annotations:
      summary: The rtpengine at {{ $labels.relay }} does not answer.
  - alert: RepriseMediaNotRelayed
    expr: sum(rate(reprise_media_offers_total{outcome="direct"}[5m])) / sum(rate(reprise_media_offers_total[5m]))
      > 0.05
    for: 1m
    labels:
      severity: warning
    annotations:
      summary: Over 5% of the calls that need the media relay go direct, and may have no sound.
