package policy

import (
	"maps"
	"net/http"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/herdgate/herdgate/internal/text/fieldlist"
)

const (
	// A heuristic lifetime is a tenth of the time since Last-Modified (RFC 9111 §4.2.2), up to a day.
	heuristicDivisor = 10
	maxHeuristic     = 24 * time.Hour
	// clockTolerance is how far behind this clock a Date may be and still be taken for skew rather than age.
	clockTolerance = 10 * time.Second
)

func (r *Response) date() time.Time {
	if date, valid := dateField(r.Header["Date"], r.Date); valid {
		return date
	}
	return r.Date
}

// lifetime applies FORCE_TTL and MAX_TTL to the response's own lifetime. If it forces one, it clears d's no-cache.
func lifetime(rules *Rules, request Request, r *Response, d *directives) (time.Duration, source) {
	own, from := ownLifetime(rules, r, d)
	if rules.ForceTTL > 0 && !request.Credentials() && !d.noStore && len(r.Header["Set-Cookie"]) == 0 && mayForce(r.Status, own, from) {
		d.noCache = false
		return rules.capped(rules.ForceTTL), sourceForced
	}
	return rules.capped(own), from
}

// mayForce leaves out errors, and statuses such as a redirect to sign in unless the origin gave them a lifetime.
func mayForce(status int, own time.Duration, from source) bool {
	if status < http.StatusBadRequest && cacheableByDefault(status) {
		return true
	}
	return from.stated() && !IsFailure(status) && (own > 0 || IsNegative(status))
}

// capped applies the operator's upper bounds to a lifetime.
func (r *Rules) capped(lifetime time.Duration) time.Duration {
	if r.MaxTTL > 0 {
		lifetime = min(lifetime, r.MaxTTL)
	}
	if r.ForceTTL > 0 {
		lifetime = min(lifetime, r.ForceTTL)
	}
	return lifetime
}

// forcesNoMoreThan is the part of NoLooserThan for FORCE_SWR, FORCE_SIE, STATUS_TTL and BROWSER_TTL.
func (r *Rules) forcesNoMoreThan(other *Rules) bool {
	return r.ForceStaleWhileRevalidate <= other.ForceStaleWhileRevalidate && r.ForceStaleIfError <= other.ForceStaleIfError &&
		maps.EqualFunc(r.StatusTTL, other.StatusTTL, func(own, others time.Duration) bool { return own <= others }) &&
		(r.BrowserTTL == nil) == (other.BrowserTTL == nil) && (r.BrowserTTL == nil || *r.BrowserTTL <= *other.BrowserTTL)
}

// ownLifetime is RFC 9111 §4.2.1, then the operator's defaults. It is negative for an Expires before Date.
func ownLifetime(rules *Rules, r *Response, d *directives) (time.Duration, source) {
	stated := func(lifetime time.Duration, from source) (time.Duration, source) {
		if d.noCache {
			lifetime = 0
		}
		if d.targeted {
			from = sourceTargeted
		}
		return lifetime, from
	}
	byStatus, listed := rules.StatusTTL[r.Status]
	switch expires := r.Header["Expires"]; {
	case d.sharedMaxAge.given:
		return stated(d.sharedMaxAge.value, sourceSharedMaxAge)
	case d.maxAge.given:
		return stated(d.maxAge.value, sourceMaxAge)
	case len(expires) > 0 && !d.targeted:
		if at, valid := dateField(expires, r.Date); valid {
			return stated(between(r.date(), at), sourceExpires)
		}
		return stated(0, sourceExpires) // an invalid date is in the past (§5.3)
	case d.noCache:
		return 0, sourceNoCache
	case !d.targeted && len(r.Header["Cache-Control"]) == 0 && httpguts.HeaderValuesContainsToken(r.Header["Pragma"], "no-cache"):
		return 0, sourceNoCache // the RFC does not require this, but the origin's intent is plain
	case listed && byStatus == 0:
		return 0, sourceNone
	case listed:
		return byStatus, sourceStatus
	case IsNegative(r.Status) && rules.NegativeTTL > 0:
		return rules.NegativeTTL, sourceNegative
	case r.Status < 400 && rules.DefaultTTL > 0:
		return rules.DefaultTTL, sourceDefault
	}
	if modified, valid := dateField(r.Header["Last-Modified"], r.Date); valid {
		if lifetime := min(between(modified, r.date())/heuristicDivisor, maxHeuristic); lifetime >= time.Second {
			return lifetime, sourceHeuristic
		}
	}
	return 0, sourceNone
}

// initialAge is RFC 9111 §4.2.3. Of several Age values the first counts, and an invalid one is ignored (§5.1).
func initialAge(r *Response, from source) time.Duration {
	if from == sourceForced { // the operator's lifetime starts when the response arrives
		return 0
	}
	age := r.Arrived.Sub(r.Asked)
	for first := range fieldlist.Members(r.Header["Age"]) {
		upstream, _ := parseSeconds(first)
		age += upstream
		break
	}
	// The RFC makes the apparent age optional. If it always counted, Date's rounding and a
	// clock a few seconds fast would use up a short max-age. With Expires it must count.
	if apparent := between(r.date(), r.Date); apparent > clockTolerance || from == sourceExpires {
		age = max(age, apparent)
	}
	return age
}
