groups:
- name: reprise
  rules:
  - alert: RepriseConsoleAway
    expr: absent(reprise_bus_up)  # which every scrape has, whatever its job is named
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
  - alert: RepriseBearersFailing
    expr: sum(rate(reprise_policy_requests_total{outcome=~"refused|unanswered"}[5m]))
      / sum(rate(reprise_policy_requests_total{outcome=~"granted|refused|unanswered"}[5m])) > 0.05
    for: 1m
    labels:
      severity: critical
    annotations:
      summary: Over 5% of the requests for a bearer are refused or unanswered; see `reprise trace`.
  - alert: RepriseMrfFull
    expr: sum(reprise_mrf_calls_live) >= sum(reprise_mrf_max_calls)
    for: 2m
    labels:
      severity: warning
    annotations:
      summary: The MRF has as many calls as it may, and refuses more.
  - alert: RepriseMrfSkipping
    expr: max(increase(reprise_mrf_skipped_ticks_total[5m])) > 50
    labels:
      severity: warning
    annotations:
      summary: An MRF worker is short of CPU, and its calls have had over a second of gaps.
  - alert: RepriseMrfCallsLost
    expr: sum(increase(reprise_mrf_calls_lost_total[5m])) > 0
    labels:
      severity: warning
    annotations:
      summary: Calls were ended because their MRF worker was lost.
  - alert: RepriseProcessCrashed
    expr: max by (process) (reprise_process_restarts > 0
      and time() - reprise_process_start_time_seconds < 900)
    labels:
      severity: warning
    annotations:
      summary: The process {{ $labels.process }} has crashed, and was started again.
  - alert: RepriseEdgeTakenOver
    expr: max by (worker) (changes(reprise_process_start_time_seconds[15m]) > 0
      and reprise_standing_by)
    labels:
      severity: info
    annotations:
      summary: A new process has taken over the edge {{ $labels.worker }}, after a crash or for an upgrade.
  - alert: RepriseEdgeRecordsUnkept
    expr: sum by (worker) (increase(reprise_unkept_records_total[5m])) > 0
    labels:
      severity: warning
    annotations:
      summary: The edge {{ $labels.worker }} has no room for some records, so a take-over would lose them.
  - alert: RepriseAddressMoved
    expr: max by (process) (changes(reprise_standing_by[15m])) > 0
    labels:
      severity: warning
    annotations:
      summary: The floating address of {{ $labels.process }} has moved between servers.
  - alert: RepriseAddressUnserved
    expr: min by (process) (reprise_standing_by) == 1
    for: 1m
    labels:
      severity: critical
    annotations:
      summary: No server has the floating address of {{ $labels.process }}, so phones cannot reach it.
  - alert: RepriseBackupOld
    expr: time() - max(reprise_backup_last_good_timestamp_seconds)
      > 2 * max(reprise_backup_interval_seconds)
    for: 15m
    labels:
      severity: critical
    annotations:
      summary: The last good backup is more than two intervals old, or there is none.
  - alert: RepriseBackupFailing
    expr: max(reprise_backup_failing) == 1
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: Scheduled backups fail; the console's log says why.
