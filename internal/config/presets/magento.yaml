# Magento 2 and Adobe Commerce, with Varnish chosen as the caching application.

compress: on

# Magento chooses the store by the Host, and redirects any other to its base URL.
preserve-host: true

# A block with a ttl, such as the top menu, becomes an ESI tag without any Surrogate-Control.
esi: always

force-swr: 5m
force-sie: 3d

# Pages say max-age=86400 and rely on purges, which reach no browser.
browser-ttl: 0
# Magento purges by tag whatever has changed.
write-mode: none

cookie-ignore: [tracking]
# It stands for the customer group, the store, the currency and being signed in.
cookie-key: [X-Magento-Vary]
# A group's prices come from the session. Magento takes all else that is personal out of a page that it marks public.
cookie-requests: share
# Public pages renew the session cookie. One that changes X-Magento-Vary is still not stored.
set-cookie: strip

query-ignore: [campaigns]
query-sort: true

routes:
  # The leading * allows for a store code.
  - match: {path: ["*/checkout*", "*/rest/*/carts/*", "*/rest/*/guest-carts*", "*/paypal/*"]}
    cache: off
    priority: high
  - match: {path: ["*/customer*", "*/rest/*", "*/soap/*", "*/health_check.php"]}
    cache: off
  # No purge covers these files.
  - match: {path: [/media/*, /static/*, /pub/media/*, /pub/static/*]}
    cache: off
    esi: off
    browser-ttl: ""
  - match: {path: "*/graphql*"}
    header-key: [Store, Content-Currency]
    routes:
      # Such an answer may be stored only if it repeats the request's ID, which no setting can check.
      - match: {header: [X-Magento-Cache-Id, Authorization]}
        cache: off
