package metrics

import (
	"cmp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/herdgate/herdgate/httpcache"
)

// ReasonCount is how many requests the cache could not serve for one reason.
type ReasonCount struct {
	Reason   httpcache.Reason `json:"reason"`
	Requests uint64           `json:"requests"`
}

// reasonCounters is bounded because reasons are constants of httpcache.
type reasonCounters struct {
	counts sync.Map // httpcache.Reason to *atomic.Uint64
}

func (c *reasonCounters) add(reason httpcache.Reason) {
	if reason == "" {
		return // an ordinary miss, whose response was stored
	}
	counter, found := c.counts.Load(reason)
	if !found {
		counter, _ = c.counts.LoadOrStore(httpcache.Reason(strings.Clone(string(reason))), new(atomic.Uint64))
	}
	counter.(*atomic.Uint64).Add(1)
}

// commonest lists every reason seen, the most frequent first.
func (c *reasonCounters) commonest() []ReasonCount {
	reasons := []ReasonCount{}
	for reason, counter := range c.counts.Range {
		reasons = append(reasons, ReasonCount{reason.(httpcache.Reason), counter.(*atomic.Uint64).Load()})
	}
	slices.SortFunc(reasons, func(a, b ReasonCount) int {
		return cmp.Or(cmp.Compare(b.Requests, a.Requests), cmp.Compare(a.Reason, b.Reason))
	})
	return reasons
}
