# Drupal 8 and later, with or without Drupal Commerce.

compress: on

# trusted_host_patterns, multisite and the session cookie's name need the visitor's Host.
preserve-host: true

# Core sends no fragments. Modules that do can announce them.
esi: announced

force-swr: 1m
force-sie: 6h

# Drupal has one max-age for proxies and browsers, and a purge reaches no browser.
browser-ttl: 0

# Pages say Vary: Cookie, and only scripts in the browser read these.
cookie-ignore: [tracking, has_js, Drupal.*, Drupal_visitor_*, cookie-agreed*]
# Any other cookie may be a module's own sign-in.
cookie-requests: bypass
# Drupal renders the whole page for a visitor with a session, which a cart also starts.
cookie-bypass: [SESS*, SSESS*, NO_CACHE, big_pipe_nojs]

# Only scripts in the browser read these.
query-ignore: [campaigns]

routes:
  # The leading * allows for a language or a sub-folder.
  - match: {path: ["*/checkout", "*/checkout/*", "*/cart", "*/payment/notify/*"]}
    cache: off
    priority: high
  - match:
      path:
        - "*/admin"
        - "*/admin/*"
        - "*/user"
        - "*/user/*"
        - "*/batch"
        - "*/cron/*"
        - "*/system/files/*" # private downloads
        - "*/update.php*"
        - "*/install.php*"
        - "*/authorize.php*"
        - "*/rebuild.php*"
    cache: off
  # Browsers may keep files for as long as the web server says.
  - match: {path: [/sites/*/files/*, /core/*, /themes/*, /modules/*, /libraries/*]}
    browser-ttl: ""
