package httpcache

import (
	"cmp"
	"context"
	"net/http"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/obtain"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/internal/text/fieldlist"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

// miss is the state of a request that the cache could not answer at once.
type miss struct {
	// forward is why, as Cache-Status says it.
	forward string
	// anonymous says that the request waits only for fetches without credentials.
	anonymous bool
	// withoutCookies says that the cookie guard has the request's fetch go without the cookies that count.
	withoutCookies bool
	// errorPage is the last page of a failed fetch that this request may be given.
	errorPage *store.Entry

	// fetch is set if this request started its last flight, and inbox if that fetch is this very request.
	fetch *fetch
	inbox *inbox
	// reader is open from the start of such a fetch, so that the request loses no byte of a body that is not kept.
	reader object.Reader
}

// leaveFetch lets go of what the last flight has for this request. m may be nil.
func (m *miss) leaveFetch() {
	if m != nil {
		m.inbox.close()
		m.reader.Close()
		m.fetch, m.inbox, m.reader = nil, nil, object.Reader{}
	}
}

// afterMiss decides whether a shared fetch can help.
func (x *exchange) afterMiss(h *obtain.History, now store.Instant) obtain.Next {
	if x.miss == nil {
		x.miss = &miss{}
	}
	h.Vary = cmp.Or(x.found.vary, h.Vary)
	x.miss.forward = x.whyForwarded(now)
	x.report = report{CacheStatus: cacheStatus{Forward: x.miss.forward}}

	reason, directives := x.whyNotToWait(now), &x.view.Directives
	if (directives.OnlyIfCached || reason == policy.ReasonRequestNoStore) && h.Count(obtain.Offered) == 0 {
		entry := x.lookInRedis(h.Vary)
		if entry != nil {
			return h.Offer(&revalidate.Outcome{Entry: entry})
		}
	}
	switch stale := x.found.usable(); {
	case directives.OnlyIfCached:
		return x.goTo(refuse, policy.ReasonOnlyIfCached)
	case reason != "":
		return x.goTo(pass, reason)
	case stale != nil && !directives.Reloads() && x.route.coordinator.Failing(stale):
		if standIn := x.staleFor(policy.ReasonOriginError); standIn != nil {
			x.handler.refresh(x.route, &x.view, stale) // the retries are left to the background
			return x.deliverStale(standIn, 0)
		}
	}
	return obtain.Fetch
}

func (x *exchange) whyForwarded(now store.Instant) string {
	switch found := &x.found; {
	case found.entry != nil && found.access == policy.OtherRules:
		return forwardMiss
	case found.entry != nil && x.view.Directives.Reloads() && now < found.freshness.Expires:
		return forwardRequest
	case found.entry != nil:
		return forwardStale
	case found.vary != "" && !found.standing.Purged:
		return forwardVaryMiss
	}
	return forwardMiss
}

// whyNotToWait returns the reason to pass the request, if there is one.
func (x *exchange) whyNotToWait(now store.Instant) policy.Reason {
	found, v := &x.found, &x.view
	fresh := found.entry != nil && now < found.freshness.Expires
	switch {
	case fresh && found.access == policy.NotForCredentials:
		return policy.ReasonCredentials
	case fresh && found.access == policy.NotForCookies:
		return policy.ReasonCookie
	case fresh && found.ownAnswer != "":
		return found.ownAnswer
	case v.Directives.NoStore:
		return policy.ReasonRequestNoStore
	case acceptsEventStream(v):
		return policy.ReasonEventStream
	case found.usable() == nil && prefersToWait(v):
		return policy.ReasonLongPoll
	case found.usable() == nil:
		return x.hitForMissReason()
	case v.Method == http.MethodHead && v.Directives.Reloads() && !policy.Sliced(&found.entry.Response):
		return policy.ReasonReload
	case x.guarded() && !policy.SuitsCookies(v.Rules, &found.entry.Response):
		x.miss.withoutCookies = true // an answer to this request's cookies could not replace the entry
	case v.Facts.Credentials():
		return x.hitForMissReason()
	}
	return ""
}

// hitForMissReason returns why recent responses to such requests were not shared, if this one is to be passed for it.
// If the cause was the cookie guard, it has the request fill the entry without its cookies instead.
func (x *exchange) hitForMissReason() policy.Reason {
	table, m, key := x.handler.hitForMiss, x.miss, x.view.Key
	personal, _ := table.Live(key, true, &x.view)
	if x.view.Facts.Credentials() && !m.withoutCookies && (personal != policy.ReasonCookie || !x.guarded()) {
		return cmp.Or(personal, table.LongPoll(key, true))
	}
	asStranger := &x.view
	if x.view.Facts.Cookie {
		asStranger = x.view.WithoutCookies()
	}
	anonymous, vary := table.Live(key, false, asStranger)
	if anonymous == "" {
		anonymous, x.history.Vary = table.LongPoll(key, false), cmp.Or(x.history.Vary, vary)
	}
	switch {
	case anonymous != "" && x.view.Facts.Credentials():
		return policy.ReasonCookie
	case anonymous != "":
		return anonymous
	case personal == policy.ReasonCookie:
		m.anonymous, m.withoutCookies = true, x.view.Facts.Cookie
	}
	return ""
}

// guarded reports whether the cookie guard applies, and the request is anonymous but for its cookies.
func (x *exchange) guarded() bool {
	return x.view.Facts.Cookie && !x.view.Facts.Token && x.route.rules.Cookies.Requests.Guards()
}

// lookInRedis is for a request that must not cause a fetch. Equal ones share one round trip.
func (x *exchange) lookInRedis(vary string) *store.Entry {
	v := &x.view
	query := store.Query{Key: v.Key, Fields: v, Vary: vary, Stale: x.found.entry, Chunked: true}
	asked := false
	claim := func() (any, error) {
		asked = true
		return x.handler.store.Claim(context.WithoutCancel(x.in.Context()), query).Entry, nil
	}
	ownVariant := func(shared any) *store.Entry {
		if entry, _ := shared.(*store.Entry); entry != nil && keying.Variant(entry.Vary, v) == entry.Variant {
			return entry
		}
		return nil
	}
	shared, _, _ := x.handler.redisLookups.Do(v.Key+"\n"+keying.Variant(vary, v), claim)
	// While the key's Vary was unknown, the request that asked may have wanted another variant.
	if !asked && ownVariant(shared) == nil && vary == "" {
		shared, _ = claim()
	}
	return ownVariant(shared)
}

// acceptsEventStream knows a browser's EventSource, which accepts nothing else.
func acceptsEventStream(v *request.View) bool {
	accept := v.EndToEnd("Accept")
	return len(accept) == 1 && accept[0] == "text/event-stream"
}

// prefersToWait knows a long poll that says so (RFC 7240 §4.3).
func prefersToWait(v *request.View) bool {
	for preference := range fieldlist.Members(v.EndToEnd("Prefer")) {
		if name, _, _ := strings.Cut(preference, "="); strings.EqualFold(fieldlist.Trim(name), "wait") {
			return true
		}
	}
	return false
}
