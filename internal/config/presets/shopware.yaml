# Shopware 6, with shopware.http_cache.reverse_proxy enabled.

compress: on

# Shopware chooses the sales channel by the Host.
preserve-host: true

# The header and the footer are fragments.
esi: announced

force-swr: 3d
force-sie: 3d

# A page changes when its visitor signs in or Shopware purges it, and neither reaches a browser's cache.
browser-ttl: 0
# Shopware purges by tag whatever has changed.
write-mode: none

cookie-ignore: [tracking]
# The hash stands for the price rules, the tax state, the currency and being signed in.
cookie-key: [sw-cache-hash, sw-currency]
# A headless client sends the hash as a field.
header-key: [sw-cache-hash]
# The prices for a hash come from the session.
cookie-requests: share
# Shopware 6.7 and earlier set it for a customer or a filled cart, and each page lists the states that it is wrong for.
# No setting can compare the two.
cookie-bypass: [sw-states]
# Public pages may start a session. One that changes a keyed cookie is still not stored.
set-cookie: strip
token-requests: bypass

query-ignore: [campaigns]
query-sort: true

routes:
  # Files are the same for every visitor, and browsers may keep them.
  - match: {path: [/media/*, /thumbnail/*, /theme/*, /bundles/*]}
    cookie-ignore: ["*"]
    cookie-key: []
    cookie-bypass: []
    browser-ttl: ""
    esi: off
  # The leading * allows for a language's sub-folder.
  - match: {path: ["*/checkout", "*/checkout/*", "*/payment/finalize-transaction"]}
    cache: off
    priority: high
  - match: {path: ["*/account", "*/account/*", /admin, /admin/*, /api, /api/*, /store-api/*]}
    cache: off
