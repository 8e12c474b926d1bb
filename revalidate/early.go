package revalidate

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/herdgate/herdgate/store"
)

const (
	// minDelta keeps XFetch ahead of expiry for a quick origin: at r requests a
	// second it fires in time only if r·delta is well above 1.
	minDelta = 100 * time.Millisecond
	// Beyond this many deltas the chance of firing is below 2⁻⁵³, so no number is drawn.
	horizon = 37
)

// Schedule fills in Delta, RefreshAt and NoRefreshBefore for a response that
// took so long to fetch. previous is the entry that it replaces, or nil.
func (c *Coordinator) Schedule(response *store.Response, previous *store.Entry, took time.Duration) {
	schedule(response, previous, took, c.options.Jitter*rand.Float64())
}

func schedule(r *store.Response, previous *store.Entry, took time.Duration, cut float64) {
	lifetime := r.Expires.Sub(r.Born)
	r.Delta = took
	r.NoRefreshBefore = min(r.Fetched.Add(r.Expires.Sub(r.Fetched)/2), r.Expires)
	r.RefreshAt = max(r.Expires.Add(-time.Duration(cut*float64(max(lifetime, 0)))), r.NoRefreshBefore)
	if previous == nil {
		return
	}
	// A slow fetch raises delta at once; it sinks a tenth at a time.
	r.Delta = max(took, previous.Delta-previous.Delta/10)

	// A fixed Expires, or an upstream cache's Age: asking again soon would only get the same.
	moved := r.Expires.Sub(previous.Expires).Abs()
	if lifetime != 0 && moved < min(time.Second, lifetime.Abs()/4) && r.Fetched >= previous.NoRefreshBefore {
		rest := time.Second
		if previous.Fetched >= previous.Expires {
			rest = min(max(rest, 2*previous.NoRefreshBefore.Sub(previous.Fetched)), longestPause)
		}
		r.RefreshAt, r.NoRefreshBefore = r.Expires, max(r.Expires, r.Fetched.Add(rest))
	}
}

// Due reports whether a request that e serves at now should start a background refresh.
func (c *Coordinator) Due(e *store.Entry, now store.Instant) bool {
	return due(&e.Response, now, c.options.Beta, rand.Float64)
}

// due is XFetch: now − delta·β·ln(U) ≥ logical expiry. ln U is negative, so the term moves now forward.
func due(r *store.Response, now store.Instant, beta float64, random func() float64) bool {
	if now < r.NoRefreshBefore {
		return false
	}
	gap, scale := float64(r.RefreshAt.Sub(now)), float64(max(r.Delta, minDelta))*beta
	return gap <= 0 || gap < horizon*scale && -scale*math.Log(1-random()) >= gap
}

// DueAt is when to refresh e if no traffic will: far enough ahead of expiry for a slow fetch.
func DueAt(e *store.Entry) store.Instant {
	return max(e.NoRefreshBefore, min(e.RefreshAt, e.Expires.Add(-4*max(e.Delta, minDelta))))
}
