# Symfony, with or without framework.esi.

compress: on

# The signature of a /_fragment URL covers the visitor's Host.
preserve-host: true

# render_esi() writes a tag only for a proxy that announces ESI. Otherwise it puts the price into the page, for the page's lifetime.
esi: announced

# Symfony states every lifetime, and an expired price must not be shown. So there is no grace, except while the origin fails.
force-sie: 1m

cookie-ignore: [tracking]
# setSharedMaxAge() adds public whoever asked, so only what a stranger was given is stored. Visitors with a session
# get those pages too. Symfony marks a response private once the session is used, which keeps a cart fragment its owner's.
cookie-requests: guard

# Only scripts in the browser read these.
query-ignore: [campaigns]

routes:
  # The leading * allows for a locale or a sub-folder.
  - match: {path: ["*/checkout", "*/checkout/*"]}
    cache: off
    priority: high
  - match: {path: ["*/admin", "*/admin/*", "*/_profiler*", "*/_wdt/*"]}
    cache: off
  # FOSHttpCache expects the proxy to look up a hash of the user's roles. herdgate does not, so no client may claim one.
  - match: {header: X-User-Context-Hash}
    cache: off
  - match: {header: {Accept: "*application/vnd.fos.user-context-hash*"}}
    cache: off
