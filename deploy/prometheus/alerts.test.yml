# Run with: promtool test rules alerts.test.yml
# Each case has a fleet that must fire, and fleets that come close and must not.
rule_files:
  - alerts.yml
evaluation_interval: 30s

tests:
  - name: miss spike
    interval: 1m
    input_series:
      - {series: 'herdgate_requests_total{job="spiking",result="hit"}', values: 0+5700x70 402000+3000x20}
      - {series: 'herdgate_requests_total{job="spiking",result="miss"}', values: 0+300x70 24000+3000x20}
      - {series: 'herdgate_requests_total{job="always-half",result="hit"}', values: 0+3000x91}
      - {series: 'herdgate_requests_total{job="always-half",result="miss"}', values: 0+3000x91}
      - {series: 'herdgate_requests_total{job="nearly-idle",result="hit"}', values: 0+10x70 700+0x20}
      - {series: 'herdgate_requests_total{job="nearly-idle",result="miss"}', values: 0+0x70 10+10x20}
    alert_rule_test:
      - {eval_time: 70m, alertname: HerdgateMissSpike, exp_alerts: []}
      - eval_time: 80m
        alertname: HerdgateMissSpike
        exp_alerts:
          - exp_labels: {job: spiking, severity: warning}
            exp_annotations:
              summary: 50% of requests go to the origin, far more than in the last hour.

  - name: origin saturated
    interval: 15s
    input_series:
      - {series: 'herdgate_requests_total{job="shedding",result="shed"}', values: 0+10x20}
      - {series: 'herdgate_requests_total{job="quick",result="shed"}', values: 0+0x20}
      - {series: 'herdgate_origin_queue_wait_seconds_bucket{job="queueing",le="1"}', values: 0+50x20}
      - {series: 'herdgate_origin_queue_wait_seconds_bucket{job="queueing",le="2.5"}', values: 0+100x20}
      - {series: 'herdgate_origin_queue_wait_seconds_bucket{job="queueing",le="+Inf"}', values: 0+100x20}
      - {series: 'herdgate_origin_queue_wait_seconds_bucket{job="quick",le="1"}', values: 0+95x20}
      - {series: 'herdgate_origin_queue_wait_seconds_bucket{job="quick",le="2.5"}', values: 0+100x20}
      - {series: 'herdgate_origin_queue_wait_seconds_bucket{job="quick",le="+Inf"}', values: 0+100x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: HerdgateOriginSaturated, exp_alerts: []}
      - eval_time: 4m
        alertname: HerdgateOriginSaturated
        exp_alerts:
          - exp_labels: {job: shedding, severity: critical}
            exp_annotations: &saturated
              summary: Requests are being shed, or queue for over a second in front of the origin.
          - exp_labels: {job: queueing, severity: critical}
            exp_annotations: *saturated

  - name: over capacity
    interval: 15s
    input_series:
      - {series: 'herdgate_origin_refused_total{job="herdgate",origin="shop",priority="normal"}', values: 0+10x20}
      - {series: 'herdgate_origin_refused_total{job="herdgate",origin="search",priority="low"}', values: 0+10x20}
      - {series: 'herdgate_origin_refused_total{job="herdgate",origin="one-burst",priority="high"}', values: 0x13 50x6}
    alert_rule_test:
      - eval_time: 4m
        alertname: HerdgateOverCapacity
        exp_alerts:
          - exp_labels: {job: herdgate, origin: shop, severity: critical}
            exp_annotations:
              summary: Requests of high or normal priority get no place at shop.

  - name: wrong page
    interval: 30s
    input_series:
      - {series: 'herdgate_audit_findings{job="wrong",instance="a",kind="differs-by-visitor"}', values: 0 2x10}
      - {series: 'herdgate_audit_findings{job="wrong",instance="b",kind="differs-by-visitor"}', values: 0x11}
      - {series: 'herdgate_audit_findings{job="withdrawn",instance="a",kind="differs-by-visitor"}', values: 0x6 1 0x4}
      - {series: 'herdgate_audit_findings{job="old",instance="a",kind="changed-without-purge"}', values: 5x11}
    alert_rule_test:
      - eval_time: 3m30s
        alertname: HerdgateWrongPage
        exp_alerts:
          - exp_labels: {job: wrong, severity: critical}
            exp_annotations:
              summary: Some visitors get a page that is meant for others. herdgate audit names the URLs and the cause.

  - name: stale on error
    interval: 15s
    input_series:
      - {series: 'herdgate_requests_total{job="failing",result="stale_if_error"}', values: 0+5x20 100+0x20}
      - {series: 'herdgate_requests_total{job="blip",result="stale_if_error"}', values: 0+0x8 50+0x30}
      - {series: 'herdgate_requests_total{job="revalidating",result="stale"}', values: 0+5x40}
    alert_rule_test:
      - eval_time: 3m
        alertname: HerdgateStaleOnError
        exp_alerts:
          - exp_labels: {job: failing, severity: warning}
            exp_annotations:
              summary: The origin is failing, and clients get stale copies for as long as stale-if-error allows.
      - {eval_time: 7m, alertname: HerdgateStaleOnError, exp_alerts: []}

  - name: origin failing
    interval: 1m
    input_series:
      - {series: 'herdgate_origin_requests_total{job="failing",code="200"}', values: 0+75x15}
      - {series: 'herdgate_origin_requests_total{job="failing",code="503"}', values: 0+15x15}
      - {series: 'herdgate_origin_requests_total{job="failing",code="none"}', values: 0+10x15}
      - {series: 'herdgate_origin_requests_total{job="not-found",code="404"}', values: 0+100x15}
      - {series: 'herdgate_origin_requests_total{job="not-found",code="503"}', values: 0+1x15}
      - {series: 'herdgate_origin_requests_total{job="once",code="503"}', values: 0 0 0 0 1+0x11}
    alert_rule_test:
      - eval_time: 8m
        alertname: HerdgateOriginFailing
        exp_alerts:
          - exp_labels: {job: failing, severity: critical}
            exp_annotations:
              summary: 25% of calls to the origin fail.

  - name: Redis down
    interval: 30s
    input_series:
      - {series: 'herdgate_redis_configured{instance="cut-off"}', values: 1+0x10}
      - {series: 'herdgate_redis_up{instance="cut-off"}', values: 1 1 0+0x8}
      - {series: 'herdgate_redis_configured{instance="connected"}', values: 1+0x10}
      - {series: 'herdgate_redis_up{instance="connected"}', values: 1+0x10}
      - {series: 'herdgate_redis_configured{instance="memory-only"}', values: 0+0x10}
      - {series: 'herdgate_redis_up{instance="memory-only"}', values: 0+0x10}
    alert_rule_test:
      - {eval_time: 90s, alertname: HerdgateRedisDown, exp_alerts: []}
      - eval_time: 3m
        alertname: HerdgateRedisDown
        exp_alerts:
          - exp_labels: {instance: cut-off, severity: warning}
            exp_annotations:
              summary: "cut-off is without Redis: it fetches for itself, and purges do not pass between it and the fleet."

  - name: Redis errors
    interval: 30s
    input_series:
      - {series: 'herdgate_redis_errors_total{instance="full",kind="oom"}', values: 0+1x12}
      - {series: 'herdgate_redis_errors_total{instance="failed-over",kind="readonly"}', values: 0+0x3 40+0x8}
      - {series: 'herdgate_redis_errors_total{instance="shard-frozen",kind="timeout"}', values: 0+30x12}
      - {series: 'herdgate_redis_up{instance="shard-frozen"}', values: 1+0x12}
      - {series: 'herdgate_redis_errors_total{instance="rarely-late",kind="timeout"}', values: 0+1x12}
      - {series: 'herdgate_redis_up{instance="rarely-late"}', values: 1+0x12}
      - {series: 'herdgate_redis_errors_total{instance="cut-off",kind="timeout"}', values: 0+30x12}
      - {series: 'herdgate_redis_up{instance="cut-off"}', values: 0+0x12}
    alert_rule_test:
      - {eval_time: 2m, alertname: HerdgateRedisErrors, exp_alerts: []}
      - eval_time: 5m
        alertname: HerdgateRedisErrors
        exp_alerts:
          - exp_labels: {instance: full, kind: oom, severity: warning}
            exp_annotations:
              summary: full keeps getting oom errors from Redis. Its log and status page give the remedy.
          - exp_labels: {instance: shard-frozen, kind: timeout, severity: warning}
            exp_annotations:
              summary: shard-frozen keeps getting timeout errors from Redis. Its log and status page give the remedy.

  - name: disk errors
    interval: 1m
    input_series:
      - {series: 'herdgate_disk_errors_total{instance="small",kind="full"}', values: 0+1x20}
      - {series: 'herdgate_disk_errors_total{instance="crashed",kind="damaged"}', values: 0 1+0x19}
    alert_rule_test:
      - eval_time: 17m
        alertname: HerdgateDiskErrors
        exp_alerts:
          - exp_labels: {instance: small, kind: full, severity: warning}
            exp_annotations:
              summary: The disk tier of small keeps meeting errors of the kind full. Its log has the cause.

  - name: disk behind
    interval: 1m
    input_series:
      - {series: 'herdgate_disk_skipped_total{instance="slow"}', values: 0+50x20}
      - {series: 'herdgate_disk_skipped_total{instance="burst"}', values: 0+0x13 900+0x6}
    alert_rule_test:
      - eval_time: 17m
        alertname: HerdgateDiskBehind
        exp_alerts:
          - exp_labels: {instance: slow, severity: warning}
            exp_annotations:
              summary: slow keeps skipping writes to its disk, so a restart would miss those entries.

  - name: warming failing
    interval: 1m
    input_series:
      - {series: 'herdgate_warm_failures_total{job="failing"}', values: 0+1x20}
      - {series: 'herdgate_warm_failures_total{job="once"}', values: 0+0x9 1+0x10}
    alert_rule_test:
      - eval_time: 17m
        alertname: HerdgateWarmingFailing
        exp_alerts:
          - exp_labels: {job: failing, severity: warning}
            exp_annotations:
              summary: URLs in the warm file keep failing to be cached.

  - name: replica down
    interval: 30s
    input_series:
      - {series: 'up{job="herdgate",instance="dead"}', values: 1 0+0x5}
      - {series: 'up{job="herdgate",instance="restarting"}', values: 1 1 1 1 0 1 1}
      - {series: 'up{job="stub",instance="stub"}', values: 0+0x6}
    alert_rule_test:
      - eval_time: 2m
        alertname: HerdgateReplicaDown
        exp_alerts:
          - exp_labels: {job: herdgate, instance: dead, severity: critical}
            exp_annotations:
              summary: dead does not answer on its admin port.
