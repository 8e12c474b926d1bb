package httpcache

import (
	"cmp"
	"net/http"

	"github.com/herdgate/herdgate/internal/cache/hitformiss"
	"github.com/herdgate/herdgate/internal/cache/obtain"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/revalidate"
)

// Follow is the one switch from a flight's outcome to what becomes of the request.
func (x *exchange) Follow(h *obtain.History, o *revalidate.Outcome) obtain.Next {
	switch o.Kind {
	case revalidate.Stored, revalidate.Found:
		return x.followEntry(h, o)
	case revalidate.Unshareable:
		return x.followUnshareable(h, o)
	case revalidate.Failed, revalidate.Shed:
		return x.followFailure(h, o)
	case revalidate.Skipped:
	}
	return obtain.Skipped
}

func (x *exchange) followEntry(h *obtain.History, o *revalidate.Outcome) obtain.Next {
	m, entry := x.miss, o.Entry
	if keying.Variant(entry.Vary, &x.view) != entry.Variant {
		m.withoutCookies = m.withoutCookies && !policy.Varies(entry.Vary, "Cookie")
		return obtain.OtherVariant
	}
	own, ownFields := m.inbox.take()
	touched := x.handler.store.Check(entry).Touched
	switch {
	case own != nil:
		return x.relayOwn(own, policy.ReasonStatus)
	case needsOwnAnswer(&x.view, entry) != "" && len(ownFields["Set-Cookie"]) == 0:
		return x.goTo(pass, needsOwnAnswer(&x.view, entry))
	case (!h.Leads() || m.withoutCookies) && !x.mayHaveAtOnce(h, o, touched):
		return x.withoutOthersEntry(h, o, touched)
	}

	x.report = report{CacheStatus: cacheStatus{Forward: m.forward, Collapsed: true}, result: ResultCoalesced}
	if h.Leads() {
		x.report = leaderReport(m.forward, o, touched)
	}
	x.report.alwaysValidate = policy.AlwaysValidate(&entry.Response)
	if o.Status == http.StatusNotModified {
		x.report.ForwardStatus = o.Status
	}
	if o.Body != nil {
		return x.stream(h, o, ownFields)
	}
	return x.deliver(entry, ownFields)
}

// isFenced reports whether a purge before this request's arrival rules out the fetch of an entry. One after it does not.
func (x *exchange) isFenced(o *revalidate.Outcome, touched bool) bool {
	return (touched || o.Unkept) && o.Entry.Predates(x.arrival)
}

// mayHaveAtOnce reports whether an entry that was fetched for another request can go straight to this one.
func (x *exchange) mayHaveAtOnce(h *obtain.History, o *revalidate.Outcome, touched bool) bool {
	v, entry := &x.view, o.Entry
	unvalidated := !h.Leads() && (policy.AlwaysValidate(&entry.Response) || v.Directives.NoCache)
	return obtain.Fetched(o) && !x.isFenced(o, touched) && !unvalidated &&
		policy.AccessTo(v.Rules, v.Facts, &entry.Response, entry.Size()) == policy.Allowed
}

// withoutOthersEntry is for an entry that mayHaveAtOnce has refused.
func (x *exchange) withoutOthersEntry(h *obtain.History, o *revalidate.Outcome, touched bool) obtain.Next {
	switch access := policy.AccessTo(x.view.Rules, x.view.Facts, &o.Entry.Response, o.Entry.Size()); {
	case o.Kind == revalidate.Stored && access == policy.NotForCredentials:
		return x.goTo(pass, policy.ReasonCredentials)
	case o.Kind == revalidate.Stored && access == policy.NotForCookies:
		return x.goTo(pass, policy.ReasonCookie)
	case o.Body == nil && !o.Unkept:
		return h.Offer(o)
	case x.isFenced(o, touched):
		return obtain.Purged
	}
	return x.goTo(pass, policy.ReasonNoFreshness) // the body is still arriving, so there is no entry to validate yet
}

// followUnshareable gives the leader its response. The waiters go to the origin at
// once, each for its own, unless a fetch of theirs may yet give one that they can share.
func (x *exchange) followUnshareable(h *obtain.History, o *revalidate.Outcome) obtain.Next {
	m, reason := x.miss, policy.Reason(o.Reason)
	own, _ := m.inbox.take()
	switch {
	case own != nil:
		if o.Status != own.StatusCode && o.Status == http.StatusNotModified {
			x.report.ForwardStatus = o.Status
		}
		return x.relayOwn(own, reason)
	case o.Personal && reason == policy.ReasonCookie && x.guarded() && !m.withoutCookies:
		m.anonymous, m.withoutCookies = true, true
		return obtain.Personal
	case o.Personal && !x.fetchView().Facts.Credentials():
		m.anonymous = true
		return obtain.Personal
	case policy.BlamesRequest(o.Status) && h.Failures()+h.Count(obtain.TimedOut) == 0 && !h.Leads():
		return obtain.Refused
	case m.fetch != nil && !h.Leads(): // the fetch was another replica's
		x.handler.hitForMiss.Note(x.view.Key, o.Personal, hitformiss.Record{Reason: reason, Status: o.Status})
	}
	if m.withoutCookies {
		reason = policy.ReasonCookie
	}
	return x.goTo(pass, reason)
}

// followFailure serves stale if it may. Otherwise the leader gets the origin's response. The waiters follow a new leader,
// and in the end get the origin's status and Retry-After, with its page unless that may be personal.
func (x *exchange) followFailure(h *obtain.History, o *revalidate.Outcome) obtain.Next {
	m, reason := x.miss, reasonOf(o)
	if stale := x.staleFor(reason); stale != nil {
		return x.deliverStale(stale, o.Status)
	}
	own, _ := m.inbox.take()
	if own != nil {
		return x.relayOwn(own, reason)
	}
	if page := o.ErrorPage; page != nil && keying.Variant(page.Vary, &x.view) == page.Variant {
		m.errorPage = page
	}
	page := m.errorPage // from an earlier fetch, if this one was another replica's
	if page != nil && int(page.Status) != o.Status {
		page = nil
	}
	retries := obtain.MaxRetries
	switch {
	case h.Leads(), o.RetryAfter > 0 && page != nil && policy.IsServerError(o.Status):
		retries = 0
	case o.RetryAfter > 0: // one retry may bring a page that this request can have, or show that a 429 was meant for the leader alone
		retries = 1
	}
	next := h.Retry(o, retries)
	if next != obtain.Done {
		m.anonymous = m.anonymous || o.Personal && !x.fetchView().Facts.Credentials()
		return next
	}
	x.report.Collapsed = o.Kind == revalidate.Failed && !h.Leads()
	if page == nil {
		return x.refuseAfter(o)
	}
	x.report.result, x.report.Reason = ResultError, reason
	return x.deliver(page, nil)
}

// reasonOf says why a flight brought nothing.
func reasonOf(o *revalidate.Outcome) policy.Reason {
	if o.Kind == revalidate.Shed {
		return cmp.Or(policy.Reason(o.Reason), policy.ReasonOriginBusy)
	}
	return cmp.Or(policy.Reason(o.Reason), policy.ReasonOriginUnreachable)
}
