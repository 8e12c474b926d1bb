# Django.

compress: on

# ALLOWED_HOSTS and the CSRF check need the visitor's Host.
preserve-host: true

# Views state no lifetime unless told to, and Django sends no purges. This is enough to stop a herd.
default-ttl: 10s
default-swr: 10s

cookie-ignore: [tracking]
# LocaleMiddleware reads it, and does not add Vary: Cookie.
cookie-key: [django_language]
# A view may read any cookie without saying so, and Django's own can be renamed.
cookie-requests: bypass
# These stay safe whatever is added to cookie-ignore. Without csrftoken, each form would replace the last one's token.
cookie-bypass: ["*sessionid", "*csrftoken", messages]

header-key:
  # A site behind HTTP authentication must not be shared with those who have none.
  - Authorization
  # Views answer htmx and jQuery with a fragment, and seldom say so in Vary. Every preset
  # also keys on htmx's other fields; these two are for replicas of an earlier release.
  - HX-Request
  - X-Requested-With

# Only scripts in the browser read these.
query-ignore: [campaigns]

routes:
  # An API may know its callers by a field of its own, so it is cached only if it states a lifetime.
  - match: {path: ["*/api/*", "*/graphql*"]}
    default-ttl: 0
    default-swr: 0
