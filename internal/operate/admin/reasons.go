package admin

import "github.com/herdgate/herdgate/httpcache"

// adviceByReason never suggests SET_COOKIE=strip, which shares a page whose form needs the cookie that it removes.
var adviceByReason = map[httpcache.Reason]advice{
	"no-store": {
		"The response says no-store, in Cache-Control or CDN-Cache-Control.",
		"If that is not intended, have the origin send s-maxage=60 instead, to requests without a cookie or token only." + targetedWins,
	},
	"private": {
		"The response says private, in Cache-Control or CDN-Cache-Control.",
		"If that is not intended, have the origin send s-maxage=60 instead, to requests without a cookie or token only." + targetedWins,
	},
	"set-cookie": {
		"The response sets a cookie. One that changes a cookie of HERDGATE_COOKIE_KEY is not stored under any setting.",
		"If the page does not need the cookie, have the origin leave Set-Cookie off this URL. A page with a form or a session needs it, and must stay uncached.",
	},
	"authorization": {
		"The request had Authorization, and the response does not allow sharing.",
		"To cache a copy for each user, have the origin send s-maxage=60 together with Vary: Authorization." + targetedWins,
	},
	"credentials": {
		"The request had a cookie or a token, and the response refuses it or states no lifetime above zero.",
		"HERDGATE_DEFAULT_TTL and HERDGATE_FORCE_TTL never apply to such requests. " + ignoringCookies,
	},
	"cookie": {
		"The request had a cookie, so the response may be for that visitor alone.",
		"Nothing needs changing if the page can be cached without the cookie: a fetch without it fills the entry. " + ignoringCookies,
	},
	"self-redirect": {
		"The origin redirects this URL to itself, so a browser that follows it may loop.",
		"If the origin demands HTTPS, have it read X-Forwarded-Proto, and put any balancer that ends TLS in HERDGATE_TRUSTED_PROXIES. " +
			"If it only adds or reorders parameters, check HERDGATE_QUERY_IGNORE and HERDGATE_QUERY_SORT.",
	},
	"no-freshness": {
		"The response's lifetime is missing, zero or unreadable, and it has no stale window or validator.",
		"Have the origin send Cache-Control: max-age=60, in seconds with no unit, and without no-cache or s-maxage=0." + targetedWins,
	},
	"status": {
		"The response's status is not stored by default.",
		"If it should be, have the origin state a lifetime with Cache-Control: max-age=60." + targetedWins,
	},
	"vary": {
		"The response varies on *, on the client's address or on too many fields.",
		"Have the origin list in Vary the request fields that change the response, and no others.",
	},
	"too-large": {
		"The body is larger than the limit for one object.",
		"To store it in slices, have the origin send Content-Length and a strong ETag (or no ETag and a Last-Modified in the past), without Accept-Ranges: none. " +
			"Slices also need HERDGATE_SLICE_SIZE above 0, which is the default with HERDGATE_DISK_PATH. " +
			"To store it whole, raise HERDGATE_MAX_OBJECT_SIZE, and HERDGATE_MEMORY_SIZE with it.",
	},
	"sliced": {
		"The body is stored in slices, and some were not stored yet.",
		"Each slice is fetched when it is first wanted. Warm the URL to fetch them all.",
	},
	"fragments": {
		"The page's template was stored, and at least one of its fragments had to be fetched.",
		"Explain the page's URL to see each fragment's result.",
	},
	"esi-failed": {
		"A fragment failed and had no alt or onerror, or the page is past a limit of ESI.",
		"The proxy's log names the fragment and the cause.",
	},
	"changed": {
		"The origin kept answering the request for a slice with another version of the object.",
		"Have all of the origin's servers send the same ETag and Last-Modified for the same bytes.",
	},
	"bad-range": {
		"The origin answered the request for a slice with other bytes, or with an invalid Content-Range.",
		"If the origin limits the size of a range, lower HERDGATE_SLICE_SIZE. Otherwise set it to 0 for this route.",
	},
	"header-too-large": {
		"The response's header is over 64 KiB.",
		"Have the origin send fewer or shorter header fields.",
	},
	"too-many-tags": {
		"The response has too many tags: over 1,024, unless HERDGATE_PURGE_FROM is set.",
		"Have the origin send fewer, broader tags in Surrogate-Key and Cache-Tag.",
	},
	"event-stream": {
		"The response is a stream without an end.",
		"Streams are passed through. If this is not one, have the origin correct its Content-Type.",
	},
	"trailers": {
		"The response announces trailers, which are not stored.",
		"Have the origin send those fields in the header, and leave out Trailer.",
	},
	"busy": {
		"Other large bodies held all the memory set aside for them.",
		"A later request can store it. If this is common, raise HERDGATE_MEMORY_SIZE or lower HERDGATE_MAX_OBJECT_SIZE.",
	},
	"no-room": {
		"The memory tier had no room for it, and no other tier took it.",
		"Raise HERDGATE_MEMORY_SIZE.",
	},
	"streaming": {
		"The body's length was not known at its start, and it may not fit in the memory tier.",
		"It is stored if it fits. To rule out the doubt, keep HERDGATE_MAX_OBJECT_SIZE well below HERDGATE_MEMORY_SIZE.",
	},
	"purged": {
		"A purge or a write overtook the fetch.",
		"Nothing needs changing: the next request stores it.",
	},

	"method": {
		"The method is not GET, HEAD or QUERY.",
		"Such requests always go to the origin. Use GET for reads that should be cached, or set HERDGATE_GRAPHQL=on for the route of a GraphQL API.",
	},
	"query-too-large": {
		"The request's body is over 64 KiB.",
		"Have the client send a shorter query. For GraphQL, a persisted query sends only a hash.",
	},
	"graphql-off": {
		"It is a POST to a GraphQL path, and GraphQL caching is off.",
		"To cache its queries, set HERDGATE_GRAPHQL=on, or graphql: on for that route. Mutations are still passed.",
	},
	"graphql-mutation": {
		"The selected GraphQL operation is a mutation or a subscription.",
		"Nothing needs changing: each one goes to the origin, once.",
	},
	"graphql-unclear": {
		"It is a batch, or it does not parse, or servers could disagree on the operation that it selects.",
		"Send one operation as application/json, with no members but query, operationName, variables and extensions, and with none of them in a POST's URL.",
	},
	"graphql-unknown-hash": {
		"It is a persisted query whose document herdgate has not seen, so it may be a mutation.",
		"It is cached once a client has sent the document with its hash. By GET it is also cached if the origin states a lifetime.",
	},
	"graphql-registration": {
		"It has both a document and its hash, so the origin must see it to register the persisted query.",
		"Nothing needs changing: requests with the hash alone are cached.",
	},
	"graphql-errors": {
		"The GraphQL answer has errors, or is not one JSON object with data.",
		"Such an answer is never stored. Send the query to the origin to see its errors.",
	},
	"cache-off": {
		"Caching is off for this URL.",
		"If that is not intended, look for cache: off in herdgate config show. A preset turns it off for pages that are personal.",
	},
	"ambiguous-path": {
		"The path has dot segments, doubled slashes or escapes, and would match another route if it were read literally.",
		"Have the client use the plain spelling of the path.",
	},
	"cookie-bypass": {
		"The request had a cookie that bypasses the cache, by HERDGATE_COOKIE_BYPASS, a preset or HERDGATE_COOKIE_REQUESTS=bypass.",
		"That is intended for visitors who are signed in. If other visitors carry the cookie too, have the origin stop setting it for them.",
	},
	"token-bypass": {
		"The request had a token, such as Authorization or an API key, and HERDGATE_TOKEN_REQUESTS is bypass.",
		"HERDGATE_TOKEN_REQUESTS=key would store a copy for each token.",
	},
	"as-sent": {
		"The origin refused the cache's fetch, which is a GET with the key's query and without the client's range.",
		"Nothing needs changing: such a request goes to the origin as the client sent it. For signed URLs, check HERDGATE_QUERY_IGNORE and HERDGATE_QUERY_SORT.",
	},
	"redirect-query": {
		"The answer is a redirect, which may repeat parameters that the key leaves out.",
		"Nothing needs changing: each client is redirected with its own parameters. Link to the final URL to save the redirect.",
	},
	"long-poll": {
		"Other URLs with this path and these parameter names were slow and could not be shared, as long polls are.",
		"Nothing needs changing: such requests go to the origin without waiting for each other.",
	},
	"upgrade": {
		"The request switches protocol, as a WebSocket does.",
		"Nothing needs changing: such connections are passed through.",
	},
	"request-body": {
		"The request is a GET or HEAD with a body.",
		"Have the client put its parameters in the URL and send no body.",
	},
	"request-no-store": {
		"The request says no-store.",
		"Have the client leave no-store out of its Cache-Control.",
	},
	"precondition": {
		"The request has If-Match or If-Unmodified-Since, which only the origin may judge.",
		"Have the client leave them off reads, or use If-None-Match.",
	},
	"reload": {
		"The request asked for validation with the origin.",
		"Set HERDGATE_CLIENT_RELOAD=ignore to answer such requests from the cache.",
	},
	"unconfirmed": {
		"A write went through, but some replica may not have dropped the old copy yet.",
		"Check Redis and each replica's herdgate_redis_up. A replica that missed the write catches up when it reaches Redis.",
	},
	"purge": {
		"The request was a PURGE, BAN or PURGEKEYS, which herdgate answered itself.",
		"Nothing needs changing. If it got 403, add the sender to HERDGATE_PURGE_FROM.",
	},

	"origin-error": {
		"The origin answered 408, 429, 500, 502, 503 or 504.",
		"See the origin's log.",
	},
	"origin-unreachable": {
		"The origin could not be reached, or broke the connection.",
		"Check that it is up at HERDGATE_ORIGIN, and HERDGATE_ORIGIN_CA if it uses a private certificate.",
	},
	"origin-timeout": {
		"The origin did not answer in time.",
		"Find what slows the origin, or raise HERDGATE_ORIGIN_TIMEOUT.",
	},
	"origin-busy": {
		"The queue in front of the origin was full.",
		"Raise HERDGATE_ORIGIN_CONCURRENCY if the origin can take more, or lengthen max-age so that it is asked less.",
	},
	"wait-timeout": {
		"The request waited too long for another's fetch.",
		"Find what slows the origin, or raise HERDGATE_WAIT_TIMEOUT.",
	},
	"too-many-waiters": {
		"Too many requests were already waiting on the origin.",
		"Add stale-while-revalidate to the origin's Cache-Control so that clients need not wait, or add replicas.",
	},
	"only-if-cached": {
		"The request says only-if-cached, and nothing usable was stored.",
		"Request the URL once without only-if-cached, or list it in HERDGATE_WARM_FILE.",
	},
	"url-too-long": {
		"The URL is too long.",
		"Have the client shorten it.",
	},
	"bad-request": {
		"The request was malformed.",
		"Check the client's URL and Host header.",
	},
	"redirect": {"Its route has redirect, so the origin is not asked.", "Explain the URL that it leads to."},
	"respond":  {"Its route has respond, so the origin is not asked.", "To let the request through, put a route for it before that one."},
	"no-route": {
		"No route matches the request, and there is no top-level origin.",
		"Add a route for this host and path to the file in HERDGATE_CONFIG, or set a top-level origin.",
	},
	"loop": {
		"The request had already passed through this proxy.",
		"Point HERDGATE_ORIGIN at the application, not at an address that leads back here.",
	},
	"client-gone": {
		"The client left before the answer.",
		"If this is common, clients time out sooner than the origin answers: add stale-while-revalidate to its Cache-Control.",
	},
}
