# WordPress, with or without WooCommerce.

compress: on

# WordPress redirects any other Host to its own, which would never end.
preserve-host: true

# Pages state no lifetime, and WordPress sends no purges without a plug-in.
default-ttl: 1m
default-swr: 1m
default-sie: 10m

# Besides analytics, the cookies that stay after signing out. Public pages read none of them.
# WooCommerce's script copies woocommerce_geo_hash to ?v=, so the URL already tells the regions apart.
cookie-ignore: [tracking, wordpress_test_cookie, wp-settings-*, wp_lang, woocommerce_geo_hash]
# Any other cookie may be a plug-in's session, or a renamed sign-in cookie.
cookie-requests: bypass
# These stay safe whatever is added to cookie-ignore.
cookie-bypass:
  - wordpress_logged_in_*
  - wordpress_sec_*
  - wordpress_rec_* # recovery mode
  - wp-postpass_* # has opened a protected post
  - comment_author_* # the comment form shows their name and address
  - wp_woocommerce_session_*
  - woocommerce_cart_*
  - woocommerce_items_in_cart
  - woocommerce_recently_viewed

# A site behind HTTP authentication must not be shared with those who have none.
header-key: [Authorization]

# Only scripts in the browser read these.
query-ignore: [campaigns]

routes:
  # The leading * allows for an installation in a sub-folder.
  - match:
      path:
        - "*/wp-admin/*"
        - "*/wp-*.php" # sign-in, sign-up, activation and cron
        - "*/wp-*.php/*"
        - "*/wp-json"
        - "*/xmlrpc.php"
        - "*/wp-json/*" # plug-ins know API callers by fields of their own
        - "*/wc-api/*" # payment callbacks
        # WooCommerce also marks these three no-cache, which covers translated names.
        - "*/cart/*"
        - "*/checkout/*"
        - "*/my-account/*"
        - "*/cart"
        - "*/checkout"
        - "*/my-account"
    cache: off
  # The REST API without permalinks, and WooCommerce's calls. Its Store API gives each shopper a Cart-Token.
  - match: {query: [rest_route, wc-ajax, wc-api]}
    cache: off
