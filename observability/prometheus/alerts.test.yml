rule_files:
- alerts.yml
tests:
- name: ConsoleAway stays quiet
  interval: 1m
  input_series:
  - series: reprise_bus_up{job="kubernetes-pods"}
    values: '0x20'
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseConsoleAway
    exp_alerts: []
- name: ConsoleAway fires
  interval: 1m
  input_series:
  - series: reprise_bus_up{job="kubernetes-pods"}
    values: 1x5 stale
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
- name: BearersFailing stays quiet
  interval: 1m
  input_series:
  - series: reprise_policy_requests_total{outcome="granted"}
    values: 0+99x20
  - series: reprise_policy_requests_total{outcome="refused"}
    values: 0+1x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseBearersFailing
    exp_alerts: []
- name: BearersFailing fires
  interval: 1m
  input_series:
  - series: reprise_policy_requests_total{outcome="granted"}
    values: 0+90x20
  - series: reprise_policy_requests_total{outcome="unanswered"}
    values: 0+10x20
  - series: reprise_policy_requests_total{outcome="ended"}
    values: 0+900x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseBearersFailing
    exp_alerts:
    - exp_labels:
        severity: critical
      exp_annotations:
        summary: Over 5% of the requests for a bearer are refused or unanswered; see `reprise trace`.
- name: MrfFull stays quiet
  interval: 1m
  input_series:
  - series: reprise_mrf_calls_live
    values: 99x20
  - series: reprise_mrf_max_calls
    values: 100x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseMrfFull
    exp_alerts: []
- name: MrfFull fires
  interval: 1m
  input_series:
  - series: reprise_mrf_calls_live
    values: 100x20
  - series: reprise_mrf_max_calls
    values: 100x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseMrfFull
    exp_alerts:
    - exp_labels:
        severity: warning
      exp_annotations:
        summary: The MRF has as many calls as it may, and refuses more.
- name: MrfSkipping stays quiet
  interval: 1m
  input_series:
  - series: reprise_mrf_skipped_ticks_total
    values: 0+2x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseMrfSkipping
    exp_alerts: []
- name: MrfSkipping fires
  interval: 1m
  input_series:
  - series: reprise_mrf_skipped_ticks_total
    values: 0+20x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseMrfSkipping
    exp_alerts:
    - exp_labels:
        severity: warning
      exp_annotations:
        summary: An MRF worker is short of CPU, and its calls have had over a second of gaps.
- name: MrfCallsLost stays quiet
  interval: 1m
  input_series:
  - series: reprise_mrf_calls_lost_total
    values: 3x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseMrfCallsLost
    exp_alerts: []
- name: MrfCallsLost fires
  interval: 1m
  input_series:
  - series: reprise_mrf_calls_lost_total
    values: 0+0x7 3x5
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseMrfCallsLost
    exp_alerts:
    - exp_labels:
        severity: warning
      exp_annotations:
        summary: Calls were ended because their MRF worker was lost.
- name: ProcessCrashed stays quiet
  interval: 1m
  input_series:
  - series: reprise_process_restarts{process="hss",worker="a"}
    values: 1x30
  - series: reprise_process_start_time_seconds{process="hss",worker="a"}
    values: 60x30
  alert_rule_test:
  - eval_time: 20m
    alertname: RepriseProcessCrashed
    exp_alerts: []
- name: ProcessCrashed fires
  interval: 1m
  input_series:
  - series: reprise_process_restarts{process="hss",worker="a"}
    values: 1x30
  - series: reprise_process_start_time_seconds{process="hss",worker="a"}
    values: 600x30
  alert_rule_test:
  - eval_time: 20m
    alertname: RepriseProcessCrashed
    exp_alerts:
    - exp_labels:
        severity: warning
        process: hss
      exp_annotations:
        summary: The process hss has crashed, and was started again.
- name: EdgeTakenOver stays quiet
  interval: 1m
  input_series:
  - series: reprise_process_start_time_seconds{process="north",worker="north"}
    values: 1x20
  - series: reprise_standing_by{process="north",worker="north"}
    values: 0+0x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseEdgeTakenOver
    exp_alerts: []
- name: EdgeTakenOver fires
  interval: 1m
  input_series:
  - series: reprise_process_start_time_seconds{process="north",worker="north"}
    values: 1x5 330x10
  - series: reprise_standing_by{process="north",worker="north"}
    values: 0+0x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseEdgeTakenOver
    exp_alerts:
    - exp_labels:
        severity: info
        worker: north
      exp_annotations:
        summary: A new process has taken over the edge north, after a crash or for an upgrade.
- name: EdgeRecordsUnkept stays quiet
  interval: 1m
  input_series:
  - series: reprise_unkept_records_total{worker="north"}
    values: 5x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseEdgeRecordsUnkept
    exp_alerts: []
- name: EdgeRecordsUnkept fires
  interval: 1m
  input_series:
  - series: reprise_unkept_records_total{worker="north"}
    values: 0+5x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseEdgeRecordsUnkept
    exp_alerts:
    - exp_labels:
        severity: warning
        worker: north
      exp_annotations:
        summary: The edge north has no room for some records, so a take-over would lose them.
- name: AddressMoved stays quiet
  interval: 1m
  input_series:
  - series: reprise_standing_by{process="north",worker="north@a"}
    values: 0+0x20
  - series: reprise_standing_by{process="north",worker="north@b"}
    values: 1x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseAddressMoved
    exp_alerts: []
- name: AddressMoved fires
  interval: 1m
  input_series:
  - series: reprise_standing_by{process="north",worker="north@b"}
    values: 1x5 0+0x10
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseAddressMoved
    exp_alerts:
    - exp_labels:
        severity: warning
        process: north
      exp_annotations:
        summary: The floating address of north has moved between servers.
- name: AddressUnserved stays quiet
  interval: 1m
  input_series:
  - series: reprise_standing_by{process="north",worker="north@a"}
    values: 0+0x20
  - series: reprise_standing_by{process="north",worker="north@b"}
    values: 1x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseAddressUnserved
    exp_alerts: []
- name: AddressUnserved fires
  interval: 1m
  input_series:
  - series: reprise_standing_by{process="north",worker="north@a"}
    values: 1x20
  - series: reprise_standing_by{process="north",worker="north@b"}
    values: 1x20
  alert_rule_test:
  - eval_time: 10m
    alertname: RepriseAddressUnserved
    exp_alerts:
    - exp_labels:
        severity: critical
        process: north
      exp_annotations:
        summary: No server has the floating address of north, so phones cannot reach it.
- name: BackupOld stays quiet
  interval: 1m
  input_series:
  - series: reprise_backup_last_good_timestamp_seconds
    values: 0+60x60
  - series: reprise_backup_interval_seconds
    values: 600x60
  alert_rule_test:
  - eval_time: 50m
    alertname: RepriseBackupOld
    exp_alerts: []
- name: BackupOld fires
  interval: 1m
  input_series:
  - series: reprise_backup_last_good_timestamp_seconds
    values: 60x60
  - series: reprise_backup_interval_seconds
    values: 600x60
  alert_rule_test:
  - eval_time: 50m
    alertname: RepriseBackupOld
    exp_alerts:
    - exp_labels:
        severity: critical
      exp_annotations:
        summary: The last good backup is more than two intervals old, or there is none.
- name: BackupFailing stays quiet
  interval: 1m
  input_series:
  - series: reprise_backup_failing
    values: 1x10 0+0x20
  alert_rule_test:
  - eval_time: 20m
    alertname: RepriseBackupFailing
    exp_alerts: []
- name: BackupFailing fires
  interval: 1m
  input_series:
  - series: reprise_backup_failing
    values: 1x30
  alert_rule_test:
  - eval_time: 20m
    alertname: RepriseBackupFailing
    exp_alerts:
    - exp_labels:
        severity: warning
      exp_annotations:
        summary: Scheduled backups fail; the console's log says why.
