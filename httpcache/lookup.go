package httpcache

import (
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

// lookUp finds the request's entry in memory or on disk, or takes the one that the last flight found.
func lookUp(x *exchange) step {
	h, now, tier := x.handler, x.handler.store.Now(), policy.ReasonMemory
	x.found = find(h.store, &x.view, now)
	s := x.search
	if s != nil && s.offered != nil && (x.found.entry == nil || x.found.entry.Fetched <= s.offered.Fetched) {
		if offered := assess(h.store, s.offered, &x.view, now); offered.entry != nil {
			x.found, tier = offered, s.offeredTier
		}
	}
	if !x.found.isHit() {
		return miss
	}
	x.entry = x.found.entry
	if x.report = h.hit(x.route, &x.view, &x.found, tier, now); s != nil && s.waited {
		x.report = report{cacheStatus: cacheStatus{forward: s.forward, collapsed: true}, result: ResultCoalesced}
	}
	return deliver
}

// finding is an entry as it stands for one request.
type finding struct {
	// entry is nil if there is none, or none that a purge has left.
	entry *store.Entry
	// vary is the key's, as far as it is known.
	vary      string
	onDisk    bool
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
	if entry == nil && vary != "" && v.Tighten(vary) {
		entry, vary, onDisk = s.Find(v.Key, v)
	}
	if entry == nil {
		return finding{vary: vary}
	}
	found := assess(s, entry, v, now)
	found.onDisk = onDisk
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

// hit starts a background refresh if one is due, and returns the report. The hit lane calls it too.
func (h *Handler) hit(r *route, v *request.View, found *finding, tier policy.Reason, now store.Instant) report {
	entry := found.entry
	if found.onDisk {
		h.store.Promote(entry)
		tier = policy.ReasonDisk
	}
	switch found.verdict {
	case policy.Fresh:
		if r.coordinator.Due(entry, now) {
			h.refresh(r, v, entry)
		}
	case policy.StaleWhileRevalidate:
		// An expiry that a purge or a reload has brought forward overrides the entry's own schedule.
		if found.freshness.Expires < entry.Expires || found.standing.Touched || now >= entry.NoRefreshBefore {
			h.refresh(r, v, entry)
		}
	case policy.StaleByRequest, policy.MustValidate:
	}
	return hitReport(found, tier, now)
}

// refresh revalidates entry in the background, with a fetch made from the request that it has just served.
func (h *Handler) refresh(r *route, v *request.View, entry *store.Entry) {
	job := revalidate.Job{Key: entry.Key, Vary: entry.Vary, Variant: entry.Variant, Stale: entry, Chunked: true}
	r.coordinator.Refresh(job, func() revalidate.Fetcher {
		return h.newFetch(r, v.Fetch().ForEveryone(&entry.Response), entry, causeRefresh)
	})
}
