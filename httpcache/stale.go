package httpcache

import (
	"github.com/herdgate/herdgate/internal/cache/obtain"
	"github.com/herdgate/herdgate/internal/cache/policy"
)

// staleFor returns the entry that may stand in after a failure, as it stands now, or nil.
func (x *exchange) staleFor(failure policy.Reason) *finding {
	if x.found.usable() == nil {
		return nil
	}
	now := x.handler.store.Now()
	found := assess(x.handler.store, x.found.entry, &x.view, now)
	if found.usable() == nil || now >= found.freshness.ErrorDeadline(&x.view.Directives, failure != policy.ReasonOriginError) {
		return nil
	}
	return &found
}

// deliverStale answers with what staleFor has returned.
func (x *exchange) deliverStale(stale *finding, originStatus int) obtain.Next {
	x.report = report{result: ResultStaleIfError, CacheStatus: cacheStatus{
		Forward: forwardStale, ForwardStatus: originStatus, Reason: policy.ReasonStaleIfError,
		TTL: stale.freshness.Expires.Sub(x.handler.store.Now()), HasTTL: true,
	}}
	return x.deliver(stale.entry, nil)
}
