package httpcache

import (
	"net/http"

	"go.opentelemetry.io/otel/trace"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/store"
)

// step does one part of a request's work and returns the next, or nil once the client is answered.
// ServeHTTP drives them. Each is in the file of its name.
//
//	admit      build the view, find the route          → lookUp, pass, purge, refuse
//	lookUp     fresh, or inside stale-while-revalidate → deliver, with a background refresh if one is due
//	           absent, or too stale                    → miss
//	miss       the origin is known to be failing       → deliver (stale-if-error)
//	           hit-for-miss, or not for this request   → pass
//	           otherwise                               → wait
//	wait       join the one fetch, or start it         → follow
//	follow     the fetch stored an entry               → deliver, or stream while its body arrives
//	           its response may not be shared          → relay for the leader, pass for the waiters
//	           it failed                               → deliver (stale-if-error), relay, refuse
//	           it was for another variant, or purged   → lookUp
//	deliver    the entry is a sliced object's index    → deliverSlices (slices.go), which waits for each slice in turn
//
// The fetch runs on a goroutine of its own: see fetch.go. policy.Cacheable says why a response is not stored.
type step func(*exchange) step

// exchange is one request on its way through the steps.
type exchange struct {
	handler *Handler
	writer  http.ResponseWriter
	// in gives the connection and the body. Only pass reads its header; the other steps read view.
	in      *http.Request
	view    request.View
	routing *routing
	route   *route
	began   store.Instant
	// cacheable says that the route's rules let this request use the cache, whatever its method.
	cacheable bool
	// uselessIndexes counts how often deliverSlices has sent the request back to lookUp.
	uselessIndexes uint8

	// found is what lookUp last found.
	found finding
	// search is nil until the request has missed.
	search *search
	// entry is what deliver sends, and ownFields what only this client gets with it.
	entry     *store.Entry
	ownFields http.Header
	// coding is what the request is to get of entry. deliver and stream set it.
	coding policy.Choice
	// reason is why the request goes to pass, relay or refuse.
	reason policy.Reason
	report report
}

// then returns next, for this reason.
func (x *exchange) then(next step, reason policy.Reason) step {
	x.reason = reason
	return next
}

// endSearch lets go of the flights and entries that the request has met, before it sends a body that may take long.
func (x *exchange) endSearch() {
	if x.found = (finding{}); x.search != nil {
		x.search.leave()
		x.search = nil
	}
}

func (x *exchange) finish() {
	x.endSearch()
	x.handler.observe(&x.view, x.route, &x.report, x.began)
	if x.handler.tracer != nil {
		endRequestSpan(trace.SpanFromContext(x.in.Context()), &x.view, x.route, &x.report)
	}
}
