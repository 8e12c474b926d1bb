package metrics

import (
	"testing"

	"github.com/herdgate/herdgate/httpcache"
)

func TestCapacityIsReportedByOriginAndPriority(t *testing.T) {
	m := New(Options{})
	m.WatchOrigins(func() []httpcache.OriginStats {
		return []httpcache.OriginStats{{Name: "blog"}, {Name: "shop", Stats: httpcache.Stats{
			Capacity: 16, CapacityShare: 8, CapacityUsed: 7,
			QueuedByPriority: httpcache.ByPriority{High: 1, Normal: 2, Low: 3}, Refused: httpcache.ByPriority{High: 4, Normal: 5, Low: 6},
		}}}
	})
	expectSeries(t, m,
		`herdgate_origin_capacity{origin="blog"} 0`,
		`herdgate_origin_capacity{origin="shop"} 16`,
		`herdgate_origin_capacity_share{origin="shop"} 8`,
		`herdgate_origin_capacity_used{origin="shop"} 7`,
		`herdgate_origin_queued{origin="shop",priority="high"} 1`,
		`herdgate_origin_queued{origin="shop",priority="low"} 3`,
		`herdgate_origin_refused_total{origin="shop",priority="normal"} 5`)
}
