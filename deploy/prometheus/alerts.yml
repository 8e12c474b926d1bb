# docs/monitoring.md has the runbook for each alert.
groups:
  - name: herdgate
    rules:
      # Compared with the fleet's own last hour, since a normal share of misses differs by site.
      - alert: HerdgateMissSpike
        expr: |
          sum by (job) (rate(herdgate_requests_total{result=~"miss|bypass"}[5m]))
            / sum by (job) (rate(herdgate_requests_total[5m]))
          > 0.2 +
          sum by (job) (rate(herdgate_requests_total{result=~"miss|bypass"}[1h] offset 10m))
            / sum by (job) (rate(herdgate_requests_total[1h] offset 10m))
          and sum by (job) (rate(herdgate_requests_total[5m])) > 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests go to the origin, far more than in the last hour."

      - alert: HerdgateOriginSaturated
        expr: |
          sum by (job) (rate(herdgate_requests_total{result="shed"}[1m])) > 0
          or histogram_quantile(0.9, sum by (job, le) (rate(herdgate_origin_queue_wait_seconds_bucket[1m]))) > 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Requests are being shed, or queue for over a second in front of the origin.

      # Refusing low priorities is what the limit is for.
      - alert: HerdgateOverCapacity
        expr: sum by (job, origin) (rate(herdgate_origin_refused_total{priority!="low"}[1m])) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "Requests of high or normal priority get no place at {{ $labels.origin }}."

      - alert: HerdgateStaleOnError
        expr: sum by (job) (rate(herdgate_requests_total{result="stale_if_error"}[1m])) > 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: The origin is failing, and clients get stale copies for as long as stale-if-error allows.

      - alert: HerdgateOriginFailing
        expr: |
          sum by (job) (rate(herdgate_origin_requests_total{code=~"5..|none"}[5m]))
            / sum by (job) (rate(herdgate_origin_requests_total[5m]))
          > 0.05
        for: 6m # longer than the window, so that one failure on a quiet origin does not fire
        labels:
          severity: critical
        annotations:
          summary: "{{ $value | humanizePercentage }} of calls to the origin fail."

      - alert: HerdgateWrongPage
        expr: max by (job) (herdgate_audit_findings{kind="differs-by-visitor"}) > 0
        for: 2m # so that a finding which the next checks withdraw does not fire
        labels:
          severity: critical
        annotations:
          summary: Some visitors get a page that is meant for others. herdgate audit names the URLs and the cause.

      - alert: HerdgateRedisDown
        expr: herdgate_redis_up == 0 and herdgate_redis_configured == 1
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} is without Redis: it fetches for itself, and purges do not pass between it and the fleet."

      # HerdgateRedisDown covers the time-outs and refused connections of an outage.
      - alert: HerdgateRedisErrors
        expr: |
          rate(herdgate_redis_errors_total{kind!~"timeout|connection"}[2m]) > 0
          or rate(herdgate_redis_errors_total{kind=~"timeout|connection"}[2m]) > 0.1 and ignoring (kind) herdgate_redis_up == 1
        for: 3m # longer than the window, so that one failover does not fire
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} keeps getting {{ $labels.kind }} errors from Redis. Its log and status page give the remedy."

      - alert: HerdgateDiskErrors
        expr: increase(herdgate_disk_errors_total[10m]) > 0
        for: 15m # longer than the window, so that one torn record after a crash does not fire
        labels:
          severity: warning
        annotations:
          summary: "The disk tier of {{ $labels.instance }} keeps meeting errors of the kind {{ $labels.kind }}. Its log has the cause."

      - alert: HerdgateDiskBehind
        expr: increase(herdgate_disk_skipped_total[5m]) > 0
        for: 15m # longer than the window, so that one burst does not fire
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} keeps skipping writes to its disk, so a restart would miss those entries."

      - alert: HerdgateWarmingFailing
        expr: sum by (job) (increase(herdgate_warm_failures_total[10m])) > 0
        for: 15m # longer than the window, so that one failure does not fire
        labels:
          severity: warning
        annotations:
          summary: URLs in the warm file keep failing to be cached.

      - alert: HerdgateReplicaDown
        expr: up{job="herdgate"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} does not answer on its admin port."
