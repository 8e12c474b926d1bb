package httpcache

import (
	"maps"
	"net/http"

	"github.com/herdgate/herdgate/internal/cache/obtain"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/text/wire"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/revalidate"
)

// fetchView is the request as the cache's fetch sends it.
func (x *exchange) fetchView() *request.View {
	if x.miss.withoutCookies {
		return x.view.WithoutCookies()
	}
	return &x.view
}

// Job names the flight for the request's variant.
func (x *exchange) Job(h *obtain.History) obtain.Job {
	v := x.fetchView()
	vary := policy.RequiredVary(v.Rules, v.Facts, h.Vary)
	job := revalidate.Job{Key: v.Key, Vary: vary, Variant: keying.Variant(vary, v), Stale: x.found.entry, Alone: x.validatesAlone()}
	if x.miss.anonymous {
		job.Group = obtain.GroupAnonymous
	}
	return obtain.Job{Job: job}
}

// validatesAlone reports whether only a validation that began after the request arrived may answer it.
func (x *exchange) validatesAlone() bool {
	stale := x.found.usable()
	return stale != nil && (policy.AlwaysValidate(&stale.Response) || x.miss.forward == forwardRequest)
}

// NewFetcher makes the fetch from this request, which becomes the flight's leader.
func (x *exchange) NewFetcher(h *obtain.History) revalidate.Fetcher {
	m, v, stale := x.miss, x.fetchView(), x.found.usable()
	x.handler.sites.count(v.Target)
	outbound, cause := v.Fetch, causeMiss
	if x.validatesAlone() && v.Directives.Reloads() {
		outbound = v.Reload
	}
	if stale != nil {
		cause = causeRevalidate
	}
	m.fetch = x.handler.newFetch(x.route, outbound(), stale, cause)
	if size := v.Rules.SliceSize; size > 0 && !v.Facts.IsQuery() && (stale == nil || policy.Sliced(&stale.Response)) {
		conditions := v.Conditions()
		m.fetch.byteRange = conditions.SliceRange(size)
	}
	m.reader = m.fetch.body.Open()
	if !m.withoutCookies { // a response that was fetched without this client's cookies must not be relayed to it
		m.inbox = newInbox(x.sendInterim)
		m.fetch.inbox, h.Events = m.inbox, m.inbox.interims
	}
	return m.fetch
}

// sendInterim forwards a 1xx response.
func (x *exchange) sendInterim(status int, interim http.Header) {
	if !x.in.ProtoAtLeast(1, 1) {
		return
	}
	header := x.writer.Header()
	before := header.Clone()
	wire.RemoveHopByHop(interim)
	policy.TakeTags(&x.route.rules, interim)
	maps.Copy(header, interim)
	x.writer.WriteHeader(status)
	clear(header)
	maps.Copy(header, before)
}
