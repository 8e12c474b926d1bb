# Two origins behind one proxy.
redis-url: redis://cache:6379
namespace: example
purge-from: [10.0.0.0/24]
origins:
  blog:
    servers: [10.0.0.5:8000, 10.0.0.6:8000]
    health-path: /healthz
    health-interval: 2s
  api:
    servers: ["unix:/run/api.sock"]
    origin-concurrency: 32
routes:
  - match: {host: blog.example.com}
    origin: blog
    app: wordpress
  - match: {path: [/api/prices/*, /api/stock/*]}
    origin: api
    force-ttl: 5s
  - match: {path: /api/*}
    origin: api
    cache: off
