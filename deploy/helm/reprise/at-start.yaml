# The settings that a process takes only at its start, as in runtime/settings/changes.py.
# A change of one of these replaces the pods. Any other change is reloaded.
settings:
  - domain
  - country
  - listen
  - edge
  - ipsec
  - media.relays
  - diameter
  - hss
  - bus
  - log
  - journal
  - scscf
  - workers
  - console
  - restoration.silence
  - restoration.edge_silence
  - limits.cache_entries
  - limits.diameter_bytes
  - limits.diameter_depth
  - limits.diameter_connections
  - limits.diameter_source_connections
