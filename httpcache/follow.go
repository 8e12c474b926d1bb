package httpcache

import (
	"cmp"
	"maps"
	"net/http"

	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/revalidate"
)

// follow is the one switch from a flight's outcome to what a request does.
// It reports false if the request has to go round again.
func (x *exchange) follow(s *seat, outcome revalidate.Outcome) bool {
	switch outcome.Kind {
	case revalidate.Stored, revalidate.Found:
		return x.followEntry(s, outcome)
	case revalidate.Unshareable:
		return x.followUnshareable(s, outcome)
	case revalidate.Failed:
		return x.followFailure(s, outcome)
	case revalidate.Shed:
		return x.serveStale(reasonOriginBusy, 0) || x.refuse(reasonOriginBusy)
	case revalidate.Skipped:
	}
	return false
}

func (x *exchange) followEntry(s *seat, outcome revalidate.Outcome) bool {
	h, entry := x.handler, outcome.Entry
	fetched := outcome.Kind == revalidate.Stored || outcome.Awaited
	x.waited, x.vary = x.waited || fetched, entry.Vary
	standing := h.store.Check(entry)

	if !s.leads() {
		if keying.Variant(entry.Vary, x.seen()) != entry.Variant {
			return false // those who want another variant coalesce among themselves
		}
		// A purge before this request's arrival rules the fetch out. One after it does not.
		fenced := (standing.Touched || outcome.Unkept) && entry.Predates(x.arrival)
		barred := x.personal && entry.Flags&flagAnonymousOnly != 0
		if !fetched || fenced || barred || entry.Flags&flagAlwaysValidate != 0 || x.wishes.noCache {
			switch {
			case barred && outcome.Kind == revalidate.Stored:
				x.pass(reasonCredentials)
				return true
			case outcome.Body == nil && !outcome.Unkept:
				x.offered, x.report.tier = entry, reasonRedis
				if outcome.InMemory {
					x.report.tier = reasonMemory
				}
			case !fenced: // the body is still arriving, so there is no entry to validate yet
				x.pass(reasonNoFreshness)
				return true
			}
			return false
		}
	}

	x.report = report{cacheStatus: cacheStatus{forward: x.report.forward, collapsed: true}, result: ResultCoalesced}
	if s.leads() {
		x.report.collapsed, x.report.result = false, ResultMiss
		if x.report.stored = !outcome.Unkept && !standing.Touched; !x.report.stored {
			x.report.reason = reasonPurged
		}
	}
	if outcome.Status == http.StatusNotModified {
		x.report.forwardStatus = outcome.Status
		if s.leads() {
			x.report.result = ResultRevalidated
		}
	}
	if outcome.Body != nil {
		return x.stream(s, outcome)
	}
	x.setEntryHeader(s, outcome)
	x.report.status, x.report.bytes = sendWhole(x.writer, x.in, int(entry.Status), entry.Body)
	return true
}

func (x *exchange) setEntryHeader(s *seat, outcome revalidate.Outcome) {
	setHeader(x.writer.Header(), outcome.Entry.Header, outcome.Entry, x.report.cacheStatus, x.handler.store.Now())
	if s.leads() {
		_, own := s.courier().take()
		maps.Copy(x.writer.Header(), own)
	}
}

// followUnshareable sends every waiter to the origin at once, each for its own response.
func (x *exchange) followUnshareable(s *seat, outcome revalidate.Outcome) bool {
	reason := Reason(outcome.Reason)
	if response, _ := s.courier().take(); response != nil {
		if outcome.Status != response.StatusCode {
			x.report.forwardStatus = outcome.Status
		}
		x.relay(response, reason)
		return true
	}
	if outcome.Personal && !x.personal {
		x.group = max(x.group, groupAnonymous)
		return false
	}
	x.handler.mark(x.key, x.personal, reason, outcome.Status)
	x.pass(reason)
	return true
}

// followFailure serves stale if it may. Otherwise the client that caused the
// fetch gets the error, and the others follow one new leader.
func (x *exchange) followFailure(s *seat, outcome revalidate.Outcome) bool {
	reason := cmp.Or(Reason(outcome.Reason), reasonOriginUnreachable)
	if x.serveStale(reason, outcome.Status) {
		return true
	}
	if response, _ := s.courier().take(); response != nil {
		x.relay(response, reason)
		return true
	}
	if x.failures++; !s.leads() && x.failures <= maxRetries {
		return false
	}
	x.report.forwardStatus, x.report.collapsed = outcome.Status, !s.leads()
	return x.refuse(reason)
}

// staleFor returns the entry that may stand in after a failure, as it stands now.
func (x *exchange) staleFor(failure Reason) (finding, bool) {
	if x.found.entry == nil || x.found.barred {
		return finding{}, false
	}
	now := x.handler.store.Now()
	found := x.handler.assess(x.found.entry, x.seen(), x.wishes, now)
	return found, found.entry != nil && survivesError(&found.entry.Response, found.standing.Expires, x.wishes, now, failure != reasonOriginError)
}

func (x *exchange) serveStale(failure Reason, originStatus int) bool {
	found, allowed := x.staleFor(failure)
	if !allowed {
		return false
	}
	now := x.handler.store.Now()
	x.report = report{result: ResultStaleIfError, cacheStatus: cacheStatus{
		forward: forwardStale, forwardStatus: originStatus, reason: reasonStaleIfError,
		ttl: optional{found.standing.Expires.Sub(now), true},
	}}
	x.report.status, x.report.bytes = respond(x.writer, x.in, found.entry, x.report.cacheStatus, now)
	return true
}
