package httpcache

import (
	"bytes"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/herdgate/herdgate/internal/fieldlist"
	"github.com/herdgate/herdgate/store"
)

const (
	// A heuristic lifetime is a tenth of the time since Last-Modified (RFC 9111 §4.2.2), up to a day.
	heuristicDivisor = 10
	maxHeuristic     = 24 * time.Hour
	// clockTolerance is how far behind this clock a Date may be and still pass for skew rather than age.
	clockTolerance = 10 * time.Second
)

func (a *answer) date() time.Time {
	if date, valid := dateField(a.header["Date"], a.wall); valid {
		return date
	}
	return a.wall
}

// lifetime is RFC 9111 §4.2.1, then the operator's defaults. It is negative for an Expires before Date.
func (h *Handler) lifetime(a *answer, d directives) (time.Duration, source) {
	stated := func(lifetime time.Duration, from source) (time.Duration, source) {
		if d.noCache {
			lifetime = 0
		}
		if d.targeted {
			from = sourceTargeted
		}
		return lifetime, from
	}
	switch expires := a.header["Expires"]; {
	case d.sharedMaxAge.given:
		return stated(d.sharedMaxAge.value, sourceSharedMaxAge)
	case d.maxAge.given:
		return stated(d.maxAge.value, sourceMaxAge)
	case len(expires) > 0 && !d.targeted:
		if at, valid := dateField(expires, a.wall); valid {
			return stated(between(a.date(), at), sourceExpires)
		}
		return stated(0, sourceExpires) // an invalid date is in the past (§5.3)
	case d.noCache:
		return 0, sourceNoCache
	case !d.targeted && len(a.header["Cache-Control"]) == 0 && httpguts.HeaderValuesContainsToken(a.header["Pragma"], "no-cache"):
		return 0, sourceNoCache // no rule binds a cache to this, but it is no invitation to guess
	case isNegative(a.status) && h.options.NegativeTTL > 0:
		return h.options.NegativeTTL, sourceNegative
	case a.status < 400 && h.options.DefaultTTL > 0:
		return h.options.DefaultTTL, sourceDefault
	}
	if modified, valid := dateField(a.header["Last-Modified"], a.wall); valid {
		if lifetime := min(between(modified, a.date())/heuristicDivisor, maxHeuristic); lifetime >= time.Second {
			return lifetime, sourceHeuristic
		}
	}
	return 0, sourceNone
}

// initialAge is RFC 9111 §4.2.3. Of several Age values the first counts, and an invalid one is ignored (§5.1).
func initialAge(a *answer, from source) time.Duration {
	age := a.arrived.Sub(a.asked)
	for first := range fieldlist.Members(a.header["Age"]) {
		upstream, _ := parseSeconds(first)
		age += upstream
		break
	}
	// The RFC makes the apparent age optional. Taken always, Date's rounding and a
	// clock a few seconds fast would eat a short max-age. Expires is a date itself.
	if apparent := between(a.date(), a.wall); apparent > clockTolerance || from == sourceExpires {
		age = max(age, apparent)
	}
	return age
}

// setWindows sets Expires and all that counts from it.
func (h *Handler) setWindows(r *store.Response, t terms, validator bool) {
	r.Expires = r.Born.Add(t.lifetime)
	if !t.noCache && !t.mustRevalidate && !t.proxyRevalidate {
		r.StaleWhileRevalidate, r.StaleIfError = t.staleWhileRevalidate.value, t.staleIfError.value
	}
	if t.flags&flagNoStale == 0 && t.lifetime > 0 {
		r.StaleWhileRevalidate = t.staleWhileRevalidate.or(h.options.DefaultStaleWhileRevalidate)
		r.StaleIfError = t.staleIfError.or(h.options.DefaultStaleIfError)
		r.StaleIfUnreachable = t.staleIfError.or(h.options.StaleIfUnreachable)
	}
	r.Discard = r.Expires.Add(max(r.StaleWhileRevalidate, r.StaleIfError, r.StaleIfUnreachable))
	if validator {
		r.Discard = max(r.Discard, r.Fetched).Add(h.options.Keep)
	}
}

// adapt doubles a default lifetime if the object is hot and has not changed.
// Hot means wanted again no later than one lifetime after it expired.
func (h *Handler) adapt(r *store.Response, previous *store.Entry) {
	if h.options.AdaptiveTTLMax <= 0 || previous == nil || sourceOf(r) != sourceDefault || sourceOf(&previous.Response) != sourceDefault {
		return
	}
	before := previous.Expires.Sub(previous.Born)
	if r.Fetched.Sub(previous.Expires) > before || r.Status != previous.Status || !bytes.Equal(r.Body, previous.Body) {
		return
	}
	gain := max(min(2*before, h.options.AdaptiveTTLMax)-h.options.DefaultTTL, 0)
	r.Expires, r.Discard = r.Expires.Add(gain), r.Discard.Add(gain)
}
