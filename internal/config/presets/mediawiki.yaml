# MediaWiki. It marks every page private unless $wgUseCdn is set, and then states its own lifetimes.
# Do not add default-ttl or force-ttl: Special:MyTalk shows the visitor's address and has no Cache-Control.

compress: on

# A wiki farm chooses the wiki by Host.
preserve-host: true

# Besides analytics, the name kept for the sign-in form, and what only scripts in the browser use.
cookie-ignore: [tracking, "*UserName", "*mwuser-sessionId"]
# Pages vary on Cookie, so any other cookie would store a copy for one visitor.
cookie-requests: bypass
# These stay safe whatever is added to cookie-ignore. Most start with $wgCookiePrefix.
cookie-bypass:
  - "*_session"
  - "*Token" # stays signed in
  - "*LoggedOut"
  - UseCDNCache # has just made a change

# Pages say s-maxage, which would let a wiki behind HTTP authentication be shared with anyone.
header-key: [Authorization]

# MediaWiki does not read these, and would not purge a URL that has them.
query-ignore: [campaigns]

routes:
  # Views such as ?oldid= say they last an hour, and most are never purged, even when the page is deleted.
  - match: {path: "*/index.php"}
    max-ttl: 1m
