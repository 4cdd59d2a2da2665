# A console reports the whole network: scrape one address, or every sum counts twice.
global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files:
- alerts.yml
scrape_configs:
- job_name: reprise
  static_configs:
  - targets:
    - console:8080
