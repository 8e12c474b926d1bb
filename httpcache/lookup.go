package httpcache

import (
	"errors"

	"github.com/herdgate/herdgate/internal/cache/obtain"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

// lookUp runs the loop of package obtain, which calls LookUp, Job, NewFetcher and Follow until one of them has chosen the next step.
func lookUp(x *exchange) step {
	x.arrival = x.handler.store.Stamp()
	err := x.route.obtain.Obtain(x.in.Context(), x, &x.history)
	x.miss.leaveFetch()
	switch {
	case err == nil:
		return x.next
	case errors.Is(err, obtain.ErrTooManyRounds):
		return x.then(pass, policy.ReasonPurged)
	}
	return x.then(refuse, policy.ReasonClientGone)
}

// LookUp finds the request's entry in memory or on disk, or takes the one that the last flight found.
func (x *exchange) LookUp(h *obtain.History) obtain.Next {
	x.miss.leaveFetch()
	now := x.handler.store.Now()
	x.found = findOrOffered(x.handler.store, &x.view, h, now)
	if !x.found.isHit() {
		return x.afterMiss(h, now)
	}
	x.handler.noteHit(x.route, &x.view, &x.found, now)
	x.report = hitReport(&x.found, now)
	if h.Waited {
		x.report = report{CacheStatus: cacheStatus{Forward: x.miss.forward, Collapsed: true}, result: ResultCoalesced}
	}
	return x.deliver(x.found.entry, nil)
}

// finding is an entry as it stands for one request.
type finding struct {
	// entry is nil if there is none, or none that a purge has left.
	entry *store.Entry
	// vary is the key's, as far as it is known.
	vary      string
	tier      policy.Reason
	standing  store.Standing
	access    policy.Access
	freshness policy.Freshness
	verdict   policy.Verdict
	// ownAnswer is why the request needs an answer of its own from the origin, if it does: see needsOwnAnswer.
	ownAnswer policy.Reason
}

func (f *finding) isHit() bool { return f.verdict != policy.MustValidate }

// usable returns the entry if this request may use it, now or after validation, and otherwise nil.
func (f *finding) usable() *store.Entry {
	if f.access != policy.Allowed || f.ownAnswer != "" {
		return nil
	}
	return f.entry
}

// find is the whole decision on a hit from memory or disk.
func find(s *store.Store, v *request.View, now store.Instant) finding {
	entry, vary, onDisk := s.Find(v.Key, v)
	if entry == nil && vary != "" && v.NormalizeListSpaces(vary) {
		entry, vary, onDisk = s.Find(v.Key, v)
	}
	if entry == nil {
		return finding{vary: vary}
	}
	found := assess(s, entry, v, now)
	found.tier = policy.ReasonMemory
	if onDisk {
		found.tier = policy.ReasonDisk
	}
	return found
}

// findOrOffered is find, but prefers the entry that h offers unless that is older.
func findOrOffered(s *store.Store, v *request.View, h *obtain.History, now store.Instant) finding {
	found := find(s, v, now)
	if h.Offered != nil && (found.entry == nil || found.entry.Fetched <= h.Offered.Fetched) {
		if offered := assess(s, h.Offered, v, now); offered.entry != nil {
			offered.tier = h.OfferedTier
			return offered
		}
	}
	return found
}

// assess judges an entry of the request's variant.
func assess(s *store.Store, entry *store.Entry, v *request.View, now store.Instant) finding {
	found := finding{vary: entry.Vary, standing: s.Check(entry)}
	if found.standing.Purged {
		return found
	}
	found.entry, found.ownAnswer = entry, needsOwnAnswer(v, entry)
	found.access = policy.AccessTo(v.Rules, v.Facts, &entry.Response, entry.Size())
	found.freshness = policy.FreshnessOf(v.Rules, &entry.Response, found.standing.Expires)
	if found.usable() != nil && !found.standing.Unverified {
		found.verdict = found.freshness.Judge(&v.Directives, now)
	}
	return found
}

// needsOwnAnswer returns why an entry may be wrong for a request that differs from the entry's fetch, if it may.
func needsOwnAnswer(v *request.View, entry *store.Entry) policy.Reason {
	switch status := int(entry.Status); {
	case policy.IsRedirect(status) && v.Reduced(): // the origin may copy the query to Location
		return policy.ReasonRedirectQuery
	case policy.BlamesRequest(status) && v.ChangedByFetch():
		return policy.ReasonAsSent
	}
	return ""
}

// noteHit moves an entry from disk to memory, and starts a background refresh if one is due.
func (h *Handler) noteHit(r *route, v *request.View, found *finding, now store.Instant) {
	entry := found.entry
	if found.tier == policy.ReasonDisk {
		h.store.Promote(entry)
	}
	switch found.verdict {
	case policy.Fresh:
		if h.auditor.Wants() && found.standing.Deadline == 0 {
			h.offerForAudit(r, v, entry)
		}
		if found.standing.Deadline != 0 || r.coordinator.Due(entry, now) {
			h.refresh(r, v, entry)
		}
	case policy.StaleWhileRevalidate:
		// An expiry that a purge or a reload has brought forward overrides the entry's own schedule.
		if found.freshness.Expires < entry.Expires || found.standing.Touched || now >= entry.NoRefreshBefore {
			h.refresh(r, v, entry)
		}
	case policy.StaleByRequest, policy.MustValidate:
	}
}

// refresh revalidates entry in the background, with a fetch made from the request that it has just served.
func (h *Handler) refresh(r *route, v *request.View, entry *store.Entry) {
	job := revalidate.Job{Key: entry.Key, Vary: entry.Vary, Variant: entry.Variant, Stale: entry, Chunked: true}
	r.coordinator.Refresh(job, func() revalidate.Fetcher {
		return h.newFetch(r, v.Fetch().ForEveryone(&entry.Response), entry, causeRefresh)
	})
}
