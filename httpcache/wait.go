package httpcache

import (
	"maps"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/internal/text/wire"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/revalidate"
)

// waiter is one request's place on a flight.
type waiter struct {
	flight  *revalidate.Flight
	outcome revalidate.Outcome
	// fetch is set if this request started the flight.
	fetch *fetch
	// reader is open from the start for that request, so that it misses no byte of a body that is not kept.
	reader object.Reader
	left   bool
}

// leads reports whether the origin is being asked on this request's account.
func (w *waiter) leads() bool { return w.fetch != nil && w.fetch.started.Load() }

// inbox is nil unless the fetch is this very request.
func (w *waiter) inbox() *inbox {
	if w.fetch == nil {
		return nil
	}
	return w.fetch.inbox
}

func (w *waiter) leave() {
	if !w.left {
		w.left = true
		w.flight.Leave()
		w.inbox().close()
		w.reader.Close()
	}
}

// wait joins the flight for the request's variant, or starts it, and waits for its outcome.
func wait(x *exchange) step {
	h, s := x.handler, x.search
	defer h.waiters.Add(-1)
	if h.waiters.Add(1) > maxWaiters {
		return x.staleOrRefuse(policy.ReasonTooManyWaiters)
	}
	span := h.startWaitSpan(x.in.Context())
	w := x.join(span)
	defer endWaitSpan(span, w.flight)
	if s.deadline.IsZero() {
		s.deadline = time.Now().Add(x.route.waitTimeout)
	}
	timer := time.NewTimer(time.Until(s.deadline))
	defer timer.Stop()
	var interims chan interim
	if inbox := w.inbox(); inbox != nil && x.in.ProtoAtLeast(1, 1) {
		interims = inbox.interims
	}
	for {
		select {
		case next := <-interims:
			x.sendInterim(next)
		case <-w.flight.Announced():
			for len(interims) > 0 {
				x.sendInterim(<-interims)
			}
			w.outcome = w.flight.Outcome()
			return follow
		case <-x.in.Context().Done():
			return x.then(refuse, policy.ReasonClientGone)
		case <-timer.C:
			if !w.leads() && s.group != groupImpatient { // for those, OriginTimeout is the bound
				return x.afterWaitTimeout()
			}
		}
	}
}

// fetchView is the request as the cache's fetch sends it.
func (x *exchange) fetchView() *request.View {
	if x.search.withoutCookies {
		return x.view.WithoutCookies()
	}
	return &x.view
}

func (x *exchange) join(span trace.Span) *waiter {
	h, s, v, stale := x.handler, x.search, x.fetchView(), x.found.usable()
	vary := policy.RequiredVary(v.Rules, v.Facts, s.vary)
	job := revalidate.Job{
		Key: v.Key, Vary: vary, Variant: keying.Variant(vary, v), Stale: x.found.entry, Chunked: true,
		Group: uint8(s.group), Unleased: s.group == groupImpatient, Parent: span,
		Alone: stale != nil && (policy.AlwaysValidate(&stale.Response) || s.forward == forwardRequest),
	}
	var last *revalidate.Flight
	if s.waiter != nil {
		last = s.waiter.flight
	}
	w := &waiter{}
	w.flight = x.route.coordinator.Join(job, last, func() revalidate.Fetcher {
		h.sites.count(v.Target)
		outbound, cause := v.Fetch, causeMiss
		if job.Alone && v.Directives.Reloads() {
			outbound = v.Reload
		}
		if stale != nil {
			cause = causeRevalidate
		}
		w.fetch = h.newFetch(x.route, outbound(), stale, cause)
		if size := v.Rules.SliceSize; size > 0 && (stale == nil || policy.Sliced(&stale.Response)) {
			conditions := v.Conditions()
			w.fetch.byteRange = conditions.SliceRange(size)
		}
		if w.reader = w.fetch.body.Open(); !s.withoutCookies { // an answer to a stranger is not this client's own
			w.fetch.inbox = newInbox()
		}
		return w.fetch
	})
	s.waiter = w
	return w
}

func (x *exchange) sendInterim(next interim) {
	header := x.writer.Header()
	before := header.Clone()
	wire.RemoveHopByHop(next.header)
	policy.TakeTags(&x.route.rules, next.header)
	maps.Copy(header, next.header)
	x.writer.WriteHeader(next.status)
	clear(header)
	maps.Copy(header, before)
}

func (x *exchange) afterWaitTimeout() step {
	switch s := x.search; {
	case x.useStale(policy.ReasonWaitTimeout, 0):
		return deliver
	case x.route.failOnWaitTimeout:
		return x.then(refuse, policy.ReasonWaitTimeout)
	case s.failures > 0: // the origin is known to be failing
		return x.then(refuse, policy.ReasonOriginTimeout)
	default:
		s.group, s.failures = groupImpatient, maxRetries
		return lookUp
	}
}
