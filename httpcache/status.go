package httpcache

import (
	"strconv"
	"time"

	"github.com/herdgate/herdgate/store"
)

// Why a request went towards the origin: the fwd parameter of RFC 9211.
const (
	forwardMiss     = "uri-miss"
	forwardVaryMiss = "vary-miss"
	forwardStale    = "stale"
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
	ttl               optional
	reason            Reason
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
	if s.ttl.given {
		seconds := int64(s.ttl.value / time.Second)
		if s.ttl.value <= 0 {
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
	tier   Reason
	status int
	bytes  int64
}

func hitReport(found finding, tier Reason, now store.Instant) report {
	r := report{
		cacheStatus: cacheStatus{hit: true, ttl: optional{found.standing.Expires.Sub(now), true}, reason: tier},
		result:      ResultHit,
		tier:        tier,
	}
	switch {
	case found.verdict == staleWhileRevalidate:
		r.result, r.reason = ResultStale, reasonStaleWhileRevalidate
	case found.verdict == staleByRequest:
		r.result, r.reason = ResultStale, reasonMaxStale
	case isNegative(int(found.entry.Status)):
		r.result = ResultNegativeHit
	}
	return r
}

func appendAge(dst []byte, e *store.Entry, now store.Instant) []byte {
	return strconv.AppendInt(dst, min(max(int64(now.Sub(e.Born)/time.Second), 0), maxSeconds), 10)
}
