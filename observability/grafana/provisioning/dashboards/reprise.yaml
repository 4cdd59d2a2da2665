apiVersion: 1
providers:
- name: reprise
  folder: Reprise
  type: file
  options:
    path: /var/lib/grafana/dashboards
