package httpcache

import (
	"strconv"
	"time"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/store"
)

const name = "herdgate"

// Why a request went towards the origin: the fwd parameter of RFC 9211.
const (
	forwardMiss     = "uri-miss"
	forwardVaryMiss = "vary-miss"
	forwardStale    = "stale"
	forwardPartial  = "partial"
	forwardRequest  = "request"
	forwardMethod   = "method"
	forwardBypass   = "bypass"
)

// cacheStatus is this cache's member of the Cache-Status field.
type cacheStatus struct {
	hit     bool
	forward string
	// forwardStatus is the origin's status, where the client gets another.
	forwardStatus     int
	stored, collapsed bool
	// ttl is the time left until expiry, if hasTTL is set.
	ttl    time.Duration
	hasTTL bool
	reason policy.Reason
}

func (s cacheStatus) appendTo(dst []byte, upstream string) []byte {
	if upstream != "" {
		dst = append(append(dst, upstream...), ", "...)
	}
	dst = append(dst, name...)
	if s.hit {
		dst = append(dst, "; hit"...)
	}
	if s.forward != "" {
		dst = append(append(dst, "; fwd="...), s.forward...)
	}
	if s.forwardStatus != 0 {
		dst = strconv.AppendInt(append(dst, "; fwd-status="...), int64(s.forwardStatus), 10)
	}
	if s.stored {
		dst = append(dst, "; stored"...)
	}
	if s.collapsed {
		dst = append(dst, "; collapsed"...)
	}
	if s.hasTTL {
		seconds := int64(s.ttl / time.Second)
		if s.ttl <= 0 {
			seconds-- // rounded down, so that stale is always negative
		}
		dst = strconv.AppendInt(append(dst, "; ttl="...), seconds, 10)
	}
	if s.reason != "" {
		dst = append(append(dst, "; detail="...), s.reason...)
	}
	return dst
}

func (s cacheStatus) String() string {
	var space [96]byte
	return string(s.appendTo(space[:0], ""))
}

// report is what became of a request, for the client and the Observer alike.
type report struct {
	cacheStatus
	result Result
	tier   policy.Reason
	status int
	bytes  int64
	// alwaysValidate is true of an entry that no request may use without asking the origin.
	alwaysValidate bool
}

func hitReport(found *finding, tier policy.Reason, now store.Instant) report {
	r := report{
		cacheStatus: cacheStatus{hit: true, ttl: found.freshness.Expires.Sub(now), hasTTL: true, reason: tier},
		result:      ResultHit,
		tier:        tier,
	}
	switch {
	case found.verdict == policy.StaleWhileRevalidate:
		r.result, r.reason = ResultStale, policy.ReasonStaleWhileRevalidate
	case found.verdict == policy.StaleByRequest:
		r.result, r.reason = ResultStale, policy.ReasonMaxStale
	case policy.IsNegative(int(found.entry.Status)):
		r.result = ResultNegativeHit
	}
	return r
}

func appendAge(dst []byte, e *store.Entry, now store.Instant) []byte {
	return strconv.AppendInt(dst, min(max(int64(now.Sub(e.Born)/time.Second), 0), policy.MaxSeconds), 10)
}
