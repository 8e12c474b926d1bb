apiVersion: 1

providers:
  - name: herdgate
    type: file
    options:
      path: /var/lib/grafana/dashboards
