package httpcache

import (
	"net/http"
	"time"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/respond"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

const name = respond.Name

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

type cacheStatus = respond.CacheStatus

// report is what became of a request, for the client and the Observer alike.
type report struct {
	respond.CacheStatus
	result Result
	tier   policy.Reason
	status int
	bytes  int64
	age    time.Duration
	// alwaysValidate is true of an entry that no request may use without asking the origin.
	alwaysValidate bool
}

func hitReport(found *finding, now store.Instant) report {
	r := report{
		CacheStatus: cacheStatus{Hit: true, TTL: found.freshness.Expires.Sub(now), HasTTL: true, Reason: found.tier},
		result:      ResultHit,
		tier:        found.tier,
	}
	switch {
	case found.verdict == policy.StaleWhileRevalidate:
		r.result, r.Reason = ResultStale, policy.ReasonStaleWhileRevalidate
	case found.verdict == policy.StaleByRequest:
		r.result, r.Reason = ResultStale, policy.ReasonMaxStale
	case policy.IsNegative(int(found.entry.Status)):
		r.result = ResultNegativeHit
	}
	if found.standing.Deadline != 0 {
		r.Reason = policy.ReasonPurging
	}
	return r
}

// leaderReport is for the request whose fetch brought an entry. touched says that a purge has reached that.
func leaderReport(forward string, o *revalidate.Outcome, touched bool) report {
	r := report{CacheStatus: cacheStatus{Forward: forward, Reason: policy.Reason(o.Reason)}, result: ResultMiss}
	if touched {
		r.Reason = policy.ReasonPurged
	}
	r.Stored = r.Reason == ""
	switch {
	case o.Status == http.StatusNotModified:
		r.result = ResultRevalidated
	case r.Reason.ConcernsTheObject():
		r.result = ResultBypass
	}
	return r
}
