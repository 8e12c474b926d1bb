package httpcache

// Reason says why a request was answered as it was. The same value is the
// detail in Cache-Status, the reason in the access log and what Inspect reports.
type Reason string

// Where a hit came from, and why a stale response was used.
const (
	reasonMemory               Reason = "memory"
	reasonRedis                Reason = "redis"
	reasonStaleWhileRevalidate Reason = "stale-while-revalidate"
	reasonStaleIfError         Reason = "stale-if-error"
	reasonMaxStale             Reason = "max-stale"
)

// Why a response was not stored.
const (
	reasonNoStore       Reason = "no-store"         // the response says no-store
	reasonPrivate       Reason = "private"          // the response says private
	reasonSetCookie     Reason = "set-cookie"       // it sets a cookie, and SET_COOKIE is bypass
	reasonAuthorization Reason = "authorization"    // it answers Authorization without public, s-maxage or must-revalidate
	reasonCredentials   Reason = "credentials"      // it answers Cookie or Authorization and states no lifetime
	reasonNoFreshness   Reason = "no-freshness"     // it has no lifetime, stale window or validator
	reasonStatus        Reason = "status"           // its status needs explicit freshness, or is never stored
	reasonVary          Reason = "vary"             // it varies on *, on the client's address or on too many fields
	reasonTooLarge      Reason = "too-large"        // its body is over MAX_OBJECT_SIZE
	reasonLargeHeader   Reason = "header-too-large" // its header is over 64 KiB
	reasonTooManyTags   Reason = "too-many-tags"    // it has over 1,024 tags
	reasonEventStream   Reason = "event-stream"     // it is a stream without an end
	reasonTrailers      Reason = "trailers"         // it announces trailers
	reasonBusy          Reason = "busy"             // fills under way hold all the memory they may
	reasonPurged        Reason = "purged"           // a purge overtook the fetch
)

// Why a request went past the cache.
const (
	reasonMethod         Reason = "method"           // neither GET nor HEAD
	reasonUpgrade        Reason = "upgrade"          // a WebSocket or another protocol switch
	reasonRequestBody    Reason = "request-body"     // a GET or HEAD with a body
	reasonRequestNoStore Reason = "request-no-store" // the request says no-store
	reasonPrecondition   Reason = "precondition"     // If-Match or If-Unmodified-Since, which only the origin may judge
	reasonReload         Reason = "reload"           // the request asks for validation, and CLIENT_RELOAD is honor
)

// reasonUnconfirmed marks the response to a write whose invalidation some replica may not have yet.
const reasonUnconfirmed Reason = "unconfirmed"

// Why the proxy answered with an error of its own, or the origin's error was passed on.
const (
	reasonOriginError       Reason = "origin-error" // 500, 502, 503 or 504
	reasonOriginUnreachable Reason = "origin-unreachable"
	reasonOriginTimeout     Reason = "origin-timeout"
	reasonOriginBusy        Reason = "origin-busy" // the queue behind ORIGIN_CONCURRENCY is full
	reasonWaitTimeout       Reason = "wait-timeout"
	reasonTooManyWaiters    Reason = "too-many-waiters"
	reasonOnlyIfCached      Reason = "only-if-cached"
	reasonURLTooLong        Reason = "url-too-long"
	reasonBadRequest        Reason = "bad-request"
	reasonLoop              Reason = "loop"
	reasonClientGone        Reason = "client-gone"
)
