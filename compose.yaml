# Two replicas that share a Redis, behind one balancer and in front of the
# origin stub. Every port is published on 127.0.0.1 only.
#
#   docker compose up --build
#   curl -i http://127.0.0.1:8080/product/42
#
# `docker compose --profile monitoring up --build` adds Prometheus and Grafana.
name: herdgate

x-replica: &replica
  build:
    context: .
    target: herdgate
  environment:
    HERDGATE_ORIGIN: http://stub:8000
    HERDGATE_REDIS_URL: redis://redis:6379
    HERDGATE_LISTEN: ":8080"
    HERDGATE_ADMIN_LISTEN: ":9180"
    # Taken from your shell. Without it only health and metrics answer.
    HERDGATE_ADMIN_TOKEN:
  read_only: true
  cap_drop: [ALL]
  stop_grace_period: 40s
  healthcheck:
    test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9180/readyz"]
    interval: 2s
    retries: 15
  depends_on:
    redis:
      condition: service_healthy
    stub:
      condition: service_healthy

services:
  balancer:
    image: haproxy:3.2-alpine
    ports: ["127.0.0.1:8080:8080"]
    volumes:
      - ./deploy/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro
    depends_on:
      herdgate-1:
        condition: service_healthy
      herdgate-2:
        condition: service_healthy

  herdgate-1:
    <<: *replica
    ports: ["127.0.0.1:9180:9180"]

  herdgate-2:
    <<: *replica
    ports: ["127.0.0.1:9181:9180"]

  redis:
    image: redis:7.4.2-alpine
    command: [redis-server, --save, "", --maxmemory, 256mb, --maxmemory-policy, allkeys-lru]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s
      retries: 15

  stub:
    build:
      context: .
      target: stub
    command: [-listen, ":8000", -latency, 50ms-200ms, -concurrency, "32"]
    ports: ["127.0.0.1:8000:8000"]
    read_only: true
    cap_drop: [ALL]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8000/_stub/stats"]
      interval: 2s
      retries: 15

  prometheus:
    profiles: [monitoring]
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro

  grafana:
    profiles: [monitoring]
    image: grafana/grafana:12.3.1
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /var/lib/grafana/dashboards/herdgate.json
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/var/lib/grafana/dashboards:ro
    depends_on: [prometheus]
