package httpcache

import (
	"net/http"

	"go.opentelemetry.io/otel/trace"

	"github.com/herdgate/herdgate/internal/cache/obtain"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/cache/respond"
	"github.com/herdgate/herdgate/store"
)

// step does one part of a request's work and returns the next, or nil once the client is answered.
//
//	admit    build the view, find the route                      → lookUp, query, pass, purge, refuse
//	query    read a QUERY or a GraphQL request, for its key      → lookUp, pass, refuse
//	lookUp   obtain an entry, and make the response from it      → send
//	         the fetch's answer is only for this client          → relay
//	         a shared fetch cannot help                          → pass, refuse
//	send     write a response that has been through the filters
//
// relay, pass, purge and refuse make a response too, and it goes through the same filters: see filters.go.
type step func(*exchange) step

// exchange is one request on its way through the steps. It is an obtain.Want.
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

	// arrival tells the purges that came before this request from those after.
	arrival store.Stamp
	history obtain.History
	// found is what the last lookup found, and miss is nil until one has missed.
	found finding
	miss  *miss

	// next is the step after lookUp, and reason why the request goes to pass, relay or refuse.
	next   step
	reason policy.Reason
	answer
}

// answer is a response, and what the filters and the Observer need with it. The hit lane reuses one.
type answer struct {
	request  respond.Request
	response respond.Response
	report   report
	// takeFragment is set if the request is for a fragment. It replaces the route's filters.
	takeFragment respond.Filter
}

// then returns next, for this reason.
func (x *exchange) then(next step, reason policy.Reason) step {
	x.reason = reason
	return next
}

// goTo ends the loop of lookUp, which then returns next.
func (x *exchange) goTo(next step, reason policy.Reason) obtain.Next {
	x.next, x.reason = next, reason
	return obtain.Done
}

// forgetEntries lets go of the flights and entries that the request has met, before it sends a body that may take long.
func (x *exchange) forgetEntries() { x.found, x.miss, x.history = finding{}, nil, obtain.History{} }

func (x *exchange) finish() {
	x.response.Close()
	x.handler.observe(&x.view, x.route, &x.report, x.began)
	if x.handler.tracer != nil {
		endRequestSpan(trace.SpanFromContext(x.in.Context()), &x.view, x.route, &x.report)
	}
}
