global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  # One job for each fleet: the alerts group by job. /metrics needs no token.
  - job_name: herdgate
    static_configs:
      - targets: ["herdgate-1:9180", "herdgate-2:9180"]

  - job_name: stub
    static_configs:
      - targets: ["stub:8000"]
