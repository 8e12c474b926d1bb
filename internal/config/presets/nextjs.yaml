# Next.js. It states its own lifetimes, and its Vary keeps React payloads apart from pages.
# Do not add _rsc to query-ignore: Next.js redirects a payload request that lacks it.

compress: on

# Middleware may choose a site by Host.
preserve-host: true

# Static pages say they last a year, and neither a deployment nor revalidatePath sends a purge.
max-ttl: 1m

cookie-ignore: [tracking]
# Middleware may guard or rewrite a static page by any cookie, and the page still says s-maxage.
cookie-requests: bypass
# Draft mode. These stay safe whatever is added to cookie-ignore.
cookie-bypass: [__prerender_bypass, __next_preview_data]

# Middleware may guard a static page by this too.
header-key: [Authorization]

# Only scripts in the browser read these.
query-ignore: [campaigns]

# The router loads a page's payload from the page's URL with this added.
purge-parameters: [_rsc]
