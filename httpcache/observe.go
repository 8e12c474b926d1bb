package httpcache

import (
	"time"

	"github.com/herdgate/herdgate/internal/cache/request"
)

// Result classes an answered request. Its String is the metric label.
type Result uint8

// The results, from best to worst.
const (
	ResultHit          Result = iota // served fresh from memory, disk or Redis
	ResultStale                      // served stale, inside stale-while-revalidate or max-stale
	ResultStaleIfError               // served stale because the origin failed or was too busy
	ResultNegativeHit                // a stored 404 or 410
	ResultCoalesced                  // waited for a fetch that another request caused
	ResultRevalidated                // caused a fetch that the origin answered with 304
	ResultMiss                       // caused a fetch
	ResultBypass                     // passed through, or its response could not be shared
	ResultShed                       // refused with 503 to protect the origin or the proxy
	ResultError                      // the origin failed, or the request was bad
)

var resultNames = [...]string{
	"hit", "stale", "stale_if_error", "negative_hit", "coalesced", "revalidated", "miss", "bypass", "shed", "error",
}

func (r Result) String() string { return resultNames[r] }

// Exchange describes one answered request. Its strings are valid only during
// the call to the Observer; use strings.Clone to keep one.
type Exchange struct {
	Method string
	// Key is the cache key, a full URL. It is empty if the request was too bad to have one.
	Key string
	// Remote is the peer's address and port.
	Remote string
	// Status is 499 if the client left before an answer.
	Status int
	// Bytes is the size of the body sent.
	Bytes  int64
	Result Result
	// Reason may be empty for a miss.
	Reason Reason
	// Tier is "memory", "disk" or "redis" if a stored entry answered without a wait on the origin, else empty.
	Tier     string
	Duration time.Duration
	// Route is the name of the request's route, or empty if it matched none.
	Route string
	// Operation is the name of the GraphQL operation, if the route has GraphQL set and the request names one.
	Operation string
	// AlwaysValidate is true if the response was stored without a lifetime, so that every request for it asks the origin.
	AlwaysValidate bool
	// Age is that of the stored response, or 0 if none was sent.
	Age time.Duration

	view *request.View
}

// Client returns the client's address as trusted proxies report it, or "" if their report cannot be read.
// It may be called only during the call to the Observer.
func (e Exchange) Client() string {
	client := request.PeerAddress(e.Remote)
	if e.view != nil {
		client = e.view.Client()
	}
	if !client.IsValid() {
		return ""
	}
	return client.String()
}

// OriginCall describes one request to the origin.
type OriginCall struct {
	// Origin is the origin's name, as in OriginStats.
	Origin string
	// Cause is "miss", "revalidate", "refresh", "warm", "audit" or "bypass".
	Cause string
	// Status is 0 if no response arrived.
	Status int
	// Duration runs until the response's header arrived.
	Duration time.Duration
	// QueueWait is the time spent behind OriginConcurrency and OriginCapacity.
	QueueWait time.Duration
	// Abandoned is true if no response arrived because the caller left, which is no fault of the origin's.
	Abandoned bool
}

// Observer is told what a Handler does. It is called on the request's
// goroutine, from many at once, and must not block.
type Observer interface {
	Served(Exchange)
	CalledOrigin(OriginCall)
}

type noObserver struct{}

func (noObserver) Served(Exchange)         {}
func (noObserver) CalledOrigin(OriginCall) {}
