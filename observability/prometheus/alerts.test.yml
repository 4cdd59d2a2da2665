rule_files:
- alerts.yml
tests:
- name: ConsoleAway stays quiet
  interval: 1m
  input_series:
  - series: up{job="reprise"}
    values: 1x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseConsoleAway
    exp_alerts: []
- name: ConsoleAway fires
  interval: 1m
  input_series:
  - series: up{job="reprise"}
    values: '0x20'
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseConsoleAway
    exp_alerts:
    - exp_labels:
        severity: critical
      exp_annotations:
        summary: The console cannot be scraped, so no other alert can fire.
- name: LogAway stays quiet
  interval: 1m
  input_series:
  - series: reprise_log_up
    values: 1x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseLogAway
    exp_alerts: []
- name: LogAway fires
  interval: 1m
  input_series:
  - series: reprise_log_up
    values: '0x20'
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseLogAway
    exp_alerts:
    - exp_labels:
        severity: critical
      exp_annotations:
        summary: The log or the bus is away; registrations fail.
- name: WorkersMissing stays quiet
  interval: 1m
  input_series:
  - series: reprise_instances_up
    values: 2x20
  - series: reprise_instances_configured
    values: 2x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseWorkersMissing
    exp_alerts: []
- name: WorkersMissing fires
  interval: 1m
  input_series:
  - series: reprise_instances_up
    values: 1x20
  - series: reprise_instances_configured
    values: 2x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseWorkersMissing
    exp_alerts:
    - exp_labels:
        severity: warning
      exp_annotations:
        summary: Fewer workers answer than are configured; see `reprise status`.
- name: CallsFailing stays quiet
  interval: 1m
  input_series:
  - series: reprise_calls_total{outcome="failed"}
    values: '0x20'
  - series: reprise_calls_total{outcome="busy"}
    values: 0+10x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseCallsFailing
    exp_alerts: []
- name: CallsFailing fires
  interval: 1m
  input_series:
  - series: reprise_calls_total{outcome="failed"}
    values: 0+10x20
  - series: reprise_calls_total{outcome="busy"}
    values: 0+10x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseCallsFailing
    exp_alerts:
    - exp_labels:
        severity: critical
      exp_annotations:
        summary: The network fails over 5% of calls; see `reprise trace`.
- name: RegistrationsFailing stays quiet
  interval: 1m
  input_series:
  - series: reprise_registrations_total{outcome="failed"}
    values: '0x20'
  - series: reprise_registrations_total{outcome="succeeded"}
    values: 0+10x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseRegistrationsFailing
    exp_alerts: []
- name: RegistrationsFailing fires
  interval: 1m
  input_series:
  - series: reprise_registrations_total{outcome="failed"}
    values: 0+10x20
  - series: reprise_registrations_total{outcome="succeeded"}
    values: 0+10x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseRegistrationsFailing
    exp_alerts:
    - exp_labels:
        severity: critical
      exp_annotations:
        summary: The network fails over 5% of registrations; see `reprise trace`.
- name: LogLagging stays quiet
  interval: 1m
  input_series:
  - series: reprise_log_waiting_seconds
    values: '0x20'
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseLogLagging
    exp_alerts: []
- name: LogLagging fires
  interval: 1m
  input_series:
  - series: reprise_log_waiting_seconds
    values: 60x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseLogLagging
    exp_alerts:
    - exp_labels:
        severity: warning
      exp_annotations:
        summary: Work beside calls has waited over 30 s for the log.
- name: EmergencyCallFailed stays quiet
  interval: 1m
  input_series:
  - series: reprise_emergency_calls_total{outcome="failed"}
    values: '0x20'
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseEmergencyCallFailed
    exp_alerts: []
- name: EmergencyCallFailed fires
  interval: 1m
  input_series:
  - series: reprise_emergency_calls_total{outcome="failed"}
    values: 0+10x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseEmergencyCallFailed
    exp_alerts:
    - exp_labels:
        severity: critical
      exp_annotations:
        summary: An emergency call reached no PSAP.
- name: ControlRoomEmpty stays quiet
  interval: 1m
  input_series:
  - series: reprise_control_room_phones{psap="control"}
    values: '2x20'
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseControlRoomEmpty
    exp_alerts: []
- name: ControlRoomEmpty fires
  interval: 1m
  input_series:
  - series: reprise_control_room_phones{psap="control"}
    values: '0x20'
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseControlRoomEmpty
    exp_alerts:
    - exp_labels:
        severity: critical
        psap: control
      exp_annotations:
        summary: The control room control has no registered phone for emergency calls.
- name: EmergencyBypass stays quiet
  interval: 1m
  input_series:
  - series: reprise_emergency_bypasses_total
    values: '0x20'
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseEmergencyBypass
    exp_alerts: []
- name: EmergencyBypass fires
  interval: 1m
  input_series:
  - series: reprise_emergency_bypasses_total
    values: 0+10x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseEmergencyBypass
    exp_alerts:
    - exp_labels:
        severity: critical
      exp_annotations:
        summary: An edge routed an emergency call by itself, without location.
- name: EmergencyFlood stays quiet
  interval: 1m
  input_series:
  - series: reprise_emergency_refusals_total
    values: '0x20'
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseEmergencyFlood
    exp_alerts: []
- name: EmergencyFlood fires
  interval: 1m
  input_series:
  - series: reprise_emergency_refusals_total
    values: 0+10x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseEmergencyFlood
    exp_alerts:
    - exp_labels:
        severity: critical
      exp_annotations:
        summary: A caller is past its share of emergency calls, and is being refused.
- name: EmergencyTextFailed stays quiet
  interval: 1m
  input_series:
  - series: reprise_emergency_texts_failed_total
    values: '0x20'
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseEmergencyTextFailed
    exp_alerts: []
- name: EmergencyTextFailed fires
  interval: 1m
  input_series:
  - series: reprise_emergency_texts_failed_total
    values: 0+10x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseEmergencyTextFailed
    exp_alerts:
    - exp_labels:
        severity: critical
      exp_annotations:
        summary: A text to an emergency number was not taken, and its sender was told to call.
- name: ScscfFailed stays quiet
  interval: 1m
  input_series:
  - series: reprise_scscf_failures_total
    values: '0x20'
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseScscfFailed
    exp_alerts: []
- name: ScscfFailed fires
  interval: 1m
  input_series:
  - series: reprise_scscf_failures_total
    values: 0+10x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseScscfFailed
    exp_alerts:
    - exp_labels:
        severity: warning
      exp_annotations:
        summary: An S-CSCF has failed, and its users are being restored.
- name: AppendsDropped stays quiet
  interval: 1m
  input_series:
  - series: reprise_dropped_appends_total
    values: '0x20'
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseAppendsDropped
    exp_alerts: []
- name: AppendsDropped fires
  interval: 1m
  input_series:
  - series: reprise_dropped_appends_total
    values: 0+10x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseAppendsDropped
    exp_alerts:
    - exp_labels:
        severity: critical
      exp_annotations:
        summary: Audit or emergency records have been lost.
- name: MediaRelayAway fires for the relay that is away
  interval: 1m
  input_series:
  - series: reprise_media_relay_up{relay="192.0.2.1:2223"}
    values: 1x20
  - series: reprise_media_relay_up{relay="192.0.2.2:2223"}
    values: '0x20'
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseMediaRelayAway
    exp_alerts:
    - exp_labels:
        severity: critical
        relay: 192.0.2.2:2223
      exp_annotations:
        summary: The rtpengine at 192.0.2.2:2223 does not answer.
- name: OutsideHssAway stays quiet
  interval: 1m
  input_series:
  - series: reprise_hss_links
    values: 1x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseOutsideHssAway
    exp_alerts: []
- name: OutsideHssAway fires
  interval: 1m
  input_series:
  - series: reprise_hss_links
    values: 1 0x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseOutsideHssAway
    exp_alerts:
    - exp_labels:
        severity: critical
      exp_annotations:
        summary: No outside HSS can be reached, so nobody can register.
- name: PeerDown stays quiet
  interval: 1m
  input_series:
  - series: reprise_peer_up{peer="carrier"}
    values: 1x8 0 1x10
  alert_rule_test:
  - eval_time: 9m
    alertname: ReprisePeerDown
    exp_alerts: []
- name: PeerDown fires
  interval: 1m
  input_series:
  - series: reprise_peer_up{peer="carrier"}
    values: '0x20'
  alert_rule_test:
  - eval_time: 10m
    alertname: ReprisePeerDown
    exp_alerts:
    - exp_labels:
        severity: critical
        peer: carrier
      exp_annotations:
        summary: The peer carrier does not answer pings, and calls pass it over.
- name: PeerUnregistered stays quiet
  interval: 1m
  input_series:
  - series: reprise_peer_registered{peer="carrier"}
    values: 1x8 0 1x10
  alert_rule_test:
  - eval_time: 9m
    alertname: ReprisePeerUnregistered
    exp_alerts: []
- name: PeerUnregistered fires
  interval: 1m
  input_series:
  - series: reprise_peer_registered{peer="carrier"}
    values: '0x20'
  alert_rule_test:
  - eval_time: 10m
    alertname: ReprisePeerUnregistered
    exp_alerts:
    - exp_labels:
        severity: critical
        peer: carrier
      exp_annotations:
        summary: We are not registered with the peer carrier, so its calls may not come in.
- name: PeerFull stays quiet
  interval: 1m
  input_series:
  - series: reprise_peer_calls{peer="carrier",worker="east"}
    values: 5x20
  - series: reprise_peer_calls{peer="carrier",worker="west"}
    values: 4x20
  - series: reprise_peer_max_calls{peer="carrier",worker="east"}
    values: 10x20
  alert_rule_test:
  - eval_time: 10m
    alertname: ReprisePeerFull
    exp_alerts: []
- name: PeerFull fires
  interval: 1m
  input_series:
  - series: reprise_peer_calls{peer="carrier",worker="east"}
    values: 5x20
  - series: reprise_peer_calls{peer="carrier",worker="west"}
    values: 5x20
  - series: reprise_peer_max_calls{peer="carrier",worker="east"}
    values: 10x20
  alert_rule_test:
  - eval_time: 10m
    alertname: ReprisePeerFull
    exp_alerts:
    - exp_labels:
        severity: warning
        peer: carrier
      exp_annotations:
        summary: The peer carrier has as many calls as it may.
- name: MediaNotRelayed stays quiet
  interval: 1m
  input_series:
  - series: reprise_media_offers_total{outcome="direct"}
    values: 0+1x20
  - series: reprise_media_offers_total{outcome="relayed"}
    values: 0+100x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseMediaNotRelayed
    exp_alerts: []
- name: CallRecordsLost and CallRecordsWaiting fire
  interval: 1m
  input_series:
  - series: reprise_call_records_total{outcome="lost"}
    values: 0+1x20
  - series: reprise_call_records_total{outcome="written"}
    values: 5+0x20
  - series: reprise_call_records_waiting
    values: 9+0x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseCallRecordsLost
    exp_alerts:
    - exp_labels:
        severity: critical
      exp_annotations:
        summary: Call records have been lost, since their stream was away for too long.
  - eval_time: 10m
    alertname: RepriseCallRecordsWaiting
    exp_alerts:
    - exp_labels:
        severity: warning
      exp_annotations:
        summary: Call records are not being written, and wait at the edge.
- name: MediaNotRelayed fires
  interval: 1m
  input_series:
  - series: reprise_media_offers_total{outcome="direct"}
    values: 0+10x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseMediaNotRelayed
    exp_alerts:
    - exp_labels:
        severity: warning
      exp_annotations:
        summary: Over 5% of the calls that need the media relay go direct, and may have no sound.
