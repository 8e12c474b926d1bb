package policy

import (
	"time"

	"github.com/herdgate/herdgate/store"
)

// Verdict is whether an entry may answer a request without the origin.
type Verdict uint8

// The verdicts.
const (
	MustValidate Verdict = iota
	Fresh
	StaleWhileRevalidate
	StaleByRequest // inside the request's max-stale
)

// Freshness is an entry's expiry and stale windows under the present rules, which may be stricter than those it was stored under.
type Freshness struct {
	Born, Expires store.Instant
	// The stale windows count from Expires.
	WhileRevalidate, IfError, IfUnreachable time.Duration
	noStale                                 bool
}

// FreshnessOf works it out. expires is the response's own, or a soft purge's.
func FreshnessOf(rules *Rules, r *store.Response, expires store.Instant) Freshness {
	lifetime := rules.capped(expires.Sub(r.Born))
	switch sourceOf(r) {
	case sourceDefault:
		lifetime = min(lifetime, max(rules.DefaultTTL, rules.AdaptiveTTLMax))
	case sourceNegative:
		lifetime = min(lifetime, rules.NegativeTTL)
	case sourceStatus:
		lifetime = min(lifetime, rules.StatusTTL[int(r.Status)])
	}
	f := Freshness{r.Born, r.Born.Add(lifetime), r.StaleWhileRevalidate, r.StaleIfError, r.StaleIfUnreachable, r.Flags&flagNoStale != 0}
	if r.Flags&flagDefaultWhileRevalidate != 0 {
		f.WhileRevalidate = min(f.WhileRevalidate, rules.DefaultStaleWhileRevalidate)
	}
	if r.Flags&flagDefaultIfError != 0 {
		f.IfError, f.IfUnreachable = min(f.IfError, rules.DefaultStaleIfError), min(f.IfUnreachable, rules.StaleIfUnreachable)
	}
	whileRevalidate, ifError := rules.forcedWindows(r)
	f.WhileRevalidate, f.IfError = max(f.WhileRevalidate, whileRevalidate), max(f.IfError, ifError)
	return f
}

// forcedWindows returns the least stale windows of a response. They are not stored with it, so a reload can take them back.
func (r *Rules) forcedWindows(stored *store.Response) (whileRevalidate, ifError time.Duration) {
	if AlwaysValidate(stored) || IsFailure(int(stored.Status)) {
		return 0, 0
	}
	return r.ForceStaleWhileRevalidate, r.ForceStaleIfError
}

// Judge is RFC 9111 §4.2 and RFC 5861 §3.
func (f *Freshness) Judge(d *RequestDirectives, now store.Instant) Verdict {
	staleness := now.Sub(f.Expires)
	switch {
	case d.NoCache,
		d.maxAge.given && now.Sub(f.Born) > d.maxAge.value,
		d.minFresh.given && -staleness < d.minFresh.value:
		return MustValidate
	case staleness < 0:
		return Fresh
	case staleness < f.WhileRevalidate && (!d.maxAge.given || d.maxStale.given) && (!d.maxStale.given || staleness <= d.maxStale.value):
		return StaleWhileRevalidate
	case d.maxStale.given && staleness <= d.maxStale.value && !f.noStale:
		return StaleByRequest
	}
	return MustValidate
}

// ErrorDeadline is when the entry stops standing in for a failing origin (RFC 5861 §4, RFC 9111 §4.2.4).
// unreachable means that the origin gave no response at all.
func (f *Freshness) ErrorDeadline(d *RequestDirectives, unreachable bool) store.Instant {
	window := max(f.IfError, f.WhileRevalidate)
	if unreachable {
		window = max(window, f.IfUnreachable)
	}
	if !f.noStale {
		window = max(window, d.staleIfError.value)
	}
	return f.Expires.Add(window)
}
