package httpcache

import (
	"cmp"
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/text/fieldlist"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

// group says which other requests one may wait with: see revalidate.Job.
type group uint8

const (
	_ group = iota // all other requests
	// groupAnonymous fetches without credentials, after a request with them got an answer that was not for others.
	groupAnonymous
	// groupImpatient is for requests that have waited WaitTimeout, and fetch once among themselves.
	groupImpatient
)

// search is what a request has learnt since it first missed.
type search struct {
	// arrival tells the purges that came before this request from those after.
	arrival  store.Stamp
	deadline time.Time
	rounds   int
	forward  string
	// vary is the key's, as far as it is known.
	vary  string
	group group
	// withoutCookies says that the cookie guard has the request's fetch go without the cookies that count.
	withoutCookies bool
	// offered is an entry that a flight found in offeredTier. It need not be in memory.
	offered     *store.Entry
	offeredTier policy.Reason
	// waiter is the request's place on its last flight.
	waiter *waiter
	// waited says that the request has waited for a fetch, and failures how many of those brought it nothing.
	waited   bool
	failures int
	// errorPage is the last page of a failed fetch that this request may be given.
	errorPage *store.Entry
}

func (s *search) leave() {
	if s.waiter != nil {
		s.waiter.leave()
	}
}

// miss decides whether a shared fetch can help a request that the cache could not answer at once.
func miss(x *exchange) step {
	h, found, now := x.handler, &x.found, x.handler.store.Now()
	if x.search == nil {
		x.search = &search{arrival: h.store.Stamp()}
		return lookUp // so that no purge falls between the lookup and the stamp
	}
	s, directives := x.search, &x.view.Directives
	if s.leave(); found.vary != "" {
		s.vary = found.vary
	}
	s.forward = x.whyForwarded(now)
	x.report = report{cacheStatus: cacheStatus{forward: s.forward}}
	if s.rounds++; s.rounds > maxRounds {
		return x.then(pass, policy.ReasonPurged)
	}

	reason := x.whyNotToWait(now)
	if (directives.OnlyIfCached || reason == policy.ReasonRequestNoStore) && s.offered == nil && x.lookInRedis() {
		return lookUp
	}
	switch stale := found.usable(); {
	case directives.OnlyIfCached:
		return x.then(refuse, policy.ReasonOnlyIfCached)
	case reason != "":
		return x.then(pass, reason)
	case stale != nil && !directives.Reloads() && x.route.coordinator.Failing(stale) && x.useStale(policy.ReasonOriginError, 0):
		h.refresh(x.route, &x.view, stale) // the retries are left to the background
		return deliver
	}
	return wait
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
		x.search.withoutCookies = true // an answer to this request's cookies could not replace the entry
	case v.Facts.Credentials():
		return x.hitForMissReason()
	}
	return ""
}

// hitForMissReason returns why recent responses to such requests were not shared, if this one is to be passed for it.
// If the cause was the cookie guard, it has the request fill the entry without its cookies instead.
func (x *exchange) hitForMissReason() policy.Reason {
	table, s, key := x.handler.hitForMiss, x.search, x.view.Key
	personal, _ := table.live(key, true, &x.view)
	if x.view.Facts.Credentials() && !s.withoutCookies && (personal != policy.ReasonCookie || !x.guarded()) {
		return cmp.Or(personal, table.longPoll(key, true))
	}
	asStranger := &x.view
	if x.view.Facts.Cookie {
		asStranger = x.view.WithoutCookies()
	}
	anonymous, vary := table.live(key, false, asStranger)
	if anonymous == "" {
		anonymous, s.vary = table.longPoll(key, false), cmp.Or(s.vary, vary)
	}
	switch {
	case anonymous != "" && x.view.Facts.Credentials():
		return policy.ReasonCookie
	case anonymous != "":
		return anonymous
	case personal == policy.ReasonCookie:
		s.group, s.withoutCookies = max(s.group, groupAnonymous), x.view.Facts.Cookie
	}
	return ""
}

// guarded reports whether the cookie guard applies, and the request is anonymous but for its cookies.
func (x *exchange) guarded() bool {
	return x.view.Facts.Cookie && !x.view.Facts.Token && x.route.rules.Cookies.Requests.Guards()
}

// lookInRedis is for a request that must not cause a fetch. Equal ones share one round trip.
func (x *exchange) lookInRedis() bool {
	s, v := x.search, &x.view
	query := store.Query{Key: v.Key, Fields: v, Vary: s.vary, Stale: x.found.entry, Chunked: true}
	asked := false
	claim := func() (any, error) {
		asked = true
		return x.handler.store.Claim(context.WithoutCancel(x.in.Context()), query).Entry, nil
	}
	shared, _, _ := x.handler.redisLookups.Do(v.Key+"\n"+keying.Variant(s.vary, v), claim)
	entry, _ := shared.(*store.Entry)
	// While the key's Vary was unknown, the request that asked may have wanted another variant.
	if !asked && (entry == nil || keying.Variant(entry.Vary, v) != entry.Variant) && s.vary == "" {
		shared, _ = claim()
		entry, _ = shared.(*store.Entry)
	}
	if entry != nil && keying.Variant(entry.Vary, v) == entry.Variant {
		s.offered, s.offeredTier = entry, policy.ReasonRedis
	}
	return s.offered != nil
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

// staleFor returns the entry that may stand in after a failure, as it stands now. Its entry is nil if there is none.
func (x *exchange) staleFor(failure policy.Reason, now store.Instant) finding {
	if x.found.usable() == nil {
		return finding{}
	}
	found := assess(x.handler.store, x.found.entry, &x.view, now)
	if found.usable() == nil || now >= found.freshness.ErrorDeadline(&x.view.Directives, failure != policy.ReasonOriginError) {
		return finding{}
	}
	return found
}

// useStale prepares deliver to send the stale entry, and reports false if stale-if-error does not allow that.
func (x *exchange) useStale(failure policy.Reason, originStatus int) bool {
	now := x.handler.store.Now()
	found := x.staleFor(failure, now)
	if x.entry = found.entry; x.entry == nil {
		return false
	}
	x.report = report{result: ResultStaleIfError, cacheStatus: cacheStatus{
		forward: forwardStale, forwardStatus: originStatus, reason: policy.ReasonStaleIfError,
		ttl: found.freshness.Expires.Sub(now), hasTTL: true,
	}}
	return true
}

// staleOrRefuse is the step after a failure that leaves the request nothing from the origin.
func (x *exchange) staleOrRefuse(failure policy.Reason) step {
	if x.useStale(failure, 0) {
		return deliver
	}
	return x.then(refuse, failure)
}
