package httpcache

import (
	"cmp"
	"net/http"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/revalidate"
)

// follow is the one switch from a flight's outcome to the request's next step.
func follow(x *exchange) step {
	switch w := x.search.waiter; w.outcome.Kind {
	case revalidate.Stored, revalidate.Found:
		return x.followEntry(w)
	case revalidate.Unshareable:
		return x.followUnshareable(w)
	case revalidate.Failed:
		return x.followFailure(w)
	case revalidate.Shed:
		return x.staleOrRefuse(policy.ReasonOriginBusy)
	case revalidate.Skipped:
	}
	return lookUp
}

func (x *exchange) followEntry(w *waiter) step {
	s, outcome, entry := x.search, &w.outcome, w.outcome.Entry
	fetched := outcome.Kind == revalidate.Stored || outcome.Awaited
	s.waited, s.vary = s.waited || fetched, entry.Vary
	if keying.Variant(entry.Vary, &x.view) != entry.Variant {
		s.withoutCookies = s.withoutCookies && !policy.Varies(entry.Vary, "Cookie")
		return lookUp // those who want another variant coalesce among themselves
	}
	own, ownFields := w.inbox().take()
	touched := x.handler.store.Check(entry).Touched
	switch {
	case own != nil:
		return x.relayOwn(own, policy.ReasonStatus)
	case needsOwnAnswer(&x.view, entry) != "" && len(ownFields["Set-Cookie"]) == 0:
		return x.then(pass, needsOwnAnswer(&x.view, entry))
	case !w.leads() || s.withoutCookies:
		if next := x.checkOthersEntry(w, fetched, touched); next != nil {
			return next
		}
	}

	x.entry, x.ownFields = entry, ownFields
	x.report = report{cacheStatus: cacheStatus{forward: s.forward, collapsed: true}, result: ResultCoalesced}
	x.report.alwaysValidate = policy.AlwaysValidate(&entry.Response)
	if w.leads() {
		x.report.collapsed, x.report.result, x.report.reason = false, ResultMiss, policy.Reason(outcome.Reason)
		if touched {
			x.report.reason = policy.ReasonPurged
		}
		if x.report.stored = x.report.reason == ""; x.report.reason.ConcernsTheObject() {
			x.report.result = ResultBypass
		}
	}
	if outcome.Status == http.StatusNotModified {
		if x.report.forwardStatus = outcome.Status; w.leads() {
			x.report.result = ResultRevalidated
		}
	}
	if outcome.Body != nil {
		return stream
	}
	return deliver
}

// checkOthersEntry returns the next step if an entry that was fetched for another request cannot go straight to this one.
func (x *exchange) checkOthersEntry(w *waiter, fetched, touched bool) step {
	s, v, outcome, entry := x.search, &x.view, &w.outcome, w.outcome.Entry
	access := policy.AccessTo(v.Rules, v.Facts, &entry.Response, entry.Size())
	// A purge before this request's arrival rules the fetch out. One after it does not.
	fenced := (touched || outcome.Unkept) && entry.Predates(s.arrival)
	unvalidated := !w.leads() && (policy.AlwaysValidate(&entry.Response) || v.Directives.NoCache)
	switch {
	case fetched && !fenced && access == policy.Allowed && !unvalidated:
		return nil
	case outcome.Kind == revalidate.Stored && access == policy.NotForCredentials:
		return x.then(pass, policy.ReasonCredentials)
	case outcome.Kind == revalidate.Stored && access == policy.NotForCookies:
		return x.then(pass, policy.ReasonCookie)
	case outcome.Body == nil && !outcome.Unkept:
		if s.offered, s.offeredTier = entry, policy.ReasonRedis; outcome.InMemory {
			s.offeredTier = policy.ReasonMemory
		} else if outcome.OnDisk {
			s.offeredTier = policy.ReasonDisk
		}
	case !fenced: // the body is still arriving, so there is no entry to validate yet
		return x.then(pass, policy.ReasonNoFreshness)
	}
	return lookUp
}

// followUnshareable gives the leader its response. The waiters go to the origin at
// once, each for its own, unless a fetch of theirs may yet give one that they can share.
func (x *exchange) followUnshareable(w *waiter) step {
	s, outcome := x.search, &w.outcome
	reason := policy.Reason(outcome.Reason)
	if own, _ := w.inbox().take(); own != nil {
		if outcome.Status != own.StatusCode && outcome.Status == http.StatusNotModified {
			x.report.forwardStatus = outcome.Status
		}
		return x.relayOwn(own, reason)
	}
	switch {
	case outcome.Personal && reason == policy.ReasonCookie && x.guarded() && !s.withoutCookies:
		s.group, s.withoutCookies = max(s.group, groupAnonymous), true
		return lookUp
	case outcome.Personal && !x.fetchView().Facts.Credentials():
		s.group = max(s.group, groupAnonymous)
		return lookUp
	case policy.BlamesRequest(outcome.Status) && s.failures == 0 && !w.leads():
		s.failures++ // the cause may be a field of the leader's request
		return lookUp
	case w.fetch != nil && !w.leads(): // the fetch was another replica's
		x.handler.hitForMiss.note(x.view.Key, outcome.Personal, refusal{reason: reason, status: outcome.Status})
	}
	if s.withoutCookies {
		reason = policy.ReasonCookie
	}
	return x.then(pass, reason)
}

// followFailure serves stale if it may. Otherwise the leader gets the origin's response. The waiters follow a new leader,
// and in the end get the origin's status and Retry-After, with its page unless that may be personal.
func (x *exchange) followFailure(w *waiter) step {
	s, outcome := x.search, &w.outcome
	reason := cmp.Or(policy.Reason(outcome.Reason), policy.ReasonOriginUnreachable)
	if x.useStale(reason, outcome.Status) {
		return deliver
	}
	if own, _ := w.inbox().take(); own != nil {
		return x.relayOwn(own, reason)
	}
	if page := outcome.ErrorPage; page != nil && keying.Variant(page.Vary, &x.view) == page.Variant {
		s.errorPage = page
	}
	page := s.errorPage // from an earlier fetch, if this one was another replica's
	if page != nil && int(page.Status) != outcome.Status {
		page = nil
	}
	retries := maxRetries
	if outcome.RetryAfter > 0 {
		// One retry may bring a page that this request can have, or show that a 429 was meant for the leader alone.
		if retries = 1; page != nil && policy.IsServerError(outcome.Status) {
			retries = 0
		}
	}
	if s.failures++; !w.leads() && s.failures <= retries {
		if outcome.Personal && !x.fetchView().Facts.Credentials() {
			s.group = max(s.group, groupAnonymous)
		}
		return lookUp
	}
	x.report.collapsed = !w.leads()
	if page != nil {
		x.entry, x.report.result, x.report.reason = page, ResultError, reason
		return deliver
	}
	x.sendRefusal(reason, outcome.Status, outcome.RetryAfter)
	return nil
}
