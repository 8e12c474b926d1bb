package policy

// Reason says why a request was answered as it was. The same value is the
// detail in Cache-Status, the metric's label and the reason in the access log.
type Reason string

// Where a hit came from, and why a stale response was used.
const (
	ReasonMemory               Reason = "memory"
	ReasonDisk                 Reason = "disk"
	ReasonRedis                Reason = "redis"
	ReasonStaleWhileRevalidate Reason = "stale-while-revalidate"
	ReasonStaleIfError         Reason = "stale-if-error"
	ReasonMaxStale             Reason = "max-stale"
	ReasonPurging              Reason = "purging" // a gradual purge has matched, and its time has not passed
)

// Why a response was not stored.
const (
	ReasonNoStore       Reason = "no-store"         // the response says no-store
	ReasonPrivate       Reason = "private"          // the response says private
	ReasonSetCookie     Reason = "set-cookie"       // it sets a cookie and SET_COOKIE is bypass, or it changes a cookie of COOKIE_KEY
	ReasonAuthorization Reason = "authorization"    // it answers Authorization without public, s-maxage or must-revalidate
	ReasonCredentials   Reason = "credentials"      // it answers a request with credentials and states no lifetime, or refuses them
	ReasonCookie        Reason = "cookie"           // it answers a request with a cookie, and does not vary on Cookie
	ReasonSelfRedirect  Reason = "self-redirect"    // it redirects to its own key
	ReasonNoFreshness   Reason = "no-freshness"     // it has no lifetime, stale window or validator
	ReasonStatus        Reason = "status"           // its status needs explicit freshness, or is never stored
	ReasonVary          Reason = "vary"             // it varies on *, on the client's address or on too many fields
	ReasonTooLarge      Reason = "too-large"        // its body is over MAX_OBJECT_SIZE
	ReasonLargeHeader   Reason = "header-too-large" // its header is over 64 KiB
	ReasonTooManyTags   Reason = "too-many-tags"    // it has too many tags
	ReasonEventStream   Reason = "event-stream"     // it is a stream without an end
	ReasonTrailers      Reason = "trailers"         // it announces trailers
	ReasonBusy          Reason = "busy"             // other large bodies held all the memory set aside for them
	ReasonNoRoom        Reason = "no-room"          // the memory tier could not take it, and there is no Redis to do so
	ReasonStreaming     Reason = "streaming"        // its length is not known yet, and the memory tier is smaller than MAX_OBJECT_SIZE
	ReasonPurged        Reason = "purged"           // a purge overtook the fetch
)

// Why a request went past the cache.
const (
	ReasonMethod         Reason = "method"           // not GET, HEAD or QUERY
	ReasonCacheOff       Reason = "cache-off"        // CACHE is off
	ReasonAmbiguousPath  Reason = "ambiguous-path"   // read literally or without letter case, the path belongs to a stricter route
	ReasonCookieBypass   Reason = "cookie-bypass"    // a cookie of COOKIE_BYPASS, or any that counts if COOKIE_REQUESTS is bypass
	ReasonTokenBypass    Reason = "token-bypass"     // a credential other than a cookie, and TOKEN_REQUESTS is bypass
	ReasonAsSent         Reason = "as-sent"          // the origin refused the cache's fetch, which had another method, range or query than the request
	ReasonRedirectQuery  Reason = "redirect-query"   // the answer is a redirect, which may carry the parameters that the key leaves out
	ReasonLongPoll       Reason = "long-poll"        // other URLs with this path and these parameter names were slow and could not be shared
	ReasonUpgrade        Reason = "upgrade"          // a WebSocket or another protocol switch
	ReasonRequestBody    Reason = "request-body"     // a GET or HEAD with a body
	ReasonRequestNoStore Reason = "request-no-store" // the request says no-store
	ReasonPrecondition   Reason = "precondition"     // If-Match or If-Unmodified-Since, which only the origin may judge
	ReasonReload         Reason = "reload"           // the request asks for validation, and CLIENT_RELOAD is honor
)

// Why a query went past the cache, or its answer was not stored.
const (
	ReasonQueryTooLarge       Reason = "query-too-large"      // the body of a QUERY, or of a POST on a GraphQL route, is over 64 KiB
	ReasonGraphQLOff          Reason = "graphql-off"          // a POST to a path with "graphql" in it, and GRAPHQL is off
	ReasonGraphQLMutation     Reason = "graphql-mutation"     // the selected operation is a mutation or a subscription
	ReasonGraphQLUnclear      Reason = "graphql-unclear"      // a batch, or a request that does not parse or that servers could read differently
	ReasonGraphQLUnknownHash  Reason = "graphql-unknown-hash" // a persisted query whose document has not been seen
	ReasonGraphQLRegistration Reason = "graphql-registration" // it registers a persisted query, which the origin must see
	ReasonGraphQLErrors       Reason = "graphql-errors"       // the answer has errors, or is not one JSON object with data
)

// What became of an object that is stored in slices.
const (
	ReasonSliced   Reason = "sliced"    // not every slice of the response was known to be stored when it began
	ReasonChanged  Reason = "changed"   // the origin keeps answering with slices of another version
	ReasonBadRange Reason = "bad-range" // the origin answered the request for a slice with other bytes
)

// What became of a page with Edge Side Includes.
const (
	ReasonFragments Reason = "fragments"  // the template was a hit, and some fragment was not
	ReasonESIFailed Reason = "esi-failed" // a fragment failed and had no fallback, or the page is past a limit
)

// ReasonUnconfirmed marks the response to a write whose invalidation some replica may not have yet.
const ReasonUnconfirmed Reason = "unconfirmed"

// Why the proxy answered with an error of its own, or the origin's error was passed on.
const (
	ReasonOriginError       Reason = "origin-error" // 408, 429, 500, 502, 503 or 504
	ReasonOriginUnreachable Reason = "origin-unreachable"
	ReasonOriginTimeout     Reason = "origin-timeout"
	ReasonOriginBusy        Reason = "origin-busy" // the queue behind ORIGIN_CONCURRENCY is full
	ReasonWaitTimeout       Reason = "wait-timeout"
	ReasonTooManyWaiters    Reason = "too-many-waiters"
	ReasonOnlyIfCached      Reason = "only-if-cached"
	ReasonURLTooLong        Reason = "url-too-long"
	ReasonBadRequest        Reason = "bad-request"
	ReasonNoRoute           Reason = "no-route" // no route matches, and there is no top-level origin
	ReasonLoop              Reason = "loop"
	ReasonClientGone        Reason = "client-gone"
)

// The route answered by itself.
const (
	ReasonRedirect Reason = "redirect"
	ReasonRespond  Reason = "respond"
)

// ReasonPurgeRequest marks the answer to a PURGE, BAN or PURGEKEYS that the cache itself handled.
const ReasonPurgeRequest Reason = "purge"

// ConcernsTheObject reports whether a refusal would have been the same whoever had asked.
func (r Reason) ConcernsTheObject() bool {
	return r == ReasonTooLarge || r == ReasonEventStream || r == ReasonBusy
}
