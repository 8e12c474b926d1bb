package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/herdgate/herdgate/httpcache"
)

var (
	capacity      = describe("origin_capacity", "ORIGIN_CAPACITY, or with auto the places that this replica has found for itself. 0 without a limit.", "origin")
	capacityShare = describe("origin_capacity_share", "The places at the origin that this replica may use now.", "origin")
	capacityUsed  = describe("origin_capacity_used", "The places at the origin that this replica uses now.", "origin")
	queued        = describe("origin_queued", "Requests that wait for a place at the origin now, by priority.", "origin", "priority")
	refusedTotal  = describe("origin_refused_total", "Requests that got no place at the origin, by priority. Each got a stale copy or 503.", "origin", "priority")
)

// Capacity is the state of an origin's limits.
type Capacity struct {
	// Places is 0 without ORIGIN_CAPACITY. This replica has Share of them, and uses Used.
	Places int  `json:"places"`
	Share  int  `json:"share"`
	Used   int  `json:"used"`
	Auto   bool `json:"auto"`
	// Queued is for now, and Refused runs from the start of the process. Both are by priority.
	Queued  map[string]int64 `json:"queued"`
	Refused map[string]int64 `json:"refused"`
}

func capacityOf(stats httpcache.Stats) Capacity {
	named := func(counts httpcache.ByPriority) map[string]int64 {
		return map[string]int64{"high": counts.High, "normal": counts.Normal, "low": counts.Low}
	}
	return Capacity{
		Places: stats.Capacity, Share: stats.CapacityShare, Used: stats.CapacityUsed, Auto: stats.CapacityIsAuto,
		Queued: named(stats.QueuedByPriority), Refused: named(stats.Refused),
	}
}

func collectCapacity(out chan<- prometheus.Metric, origin string, c Capacity) {
	out <- prometheus.MustNewConstMetric(capacity, prometheus.GaugeValue, float64(c.Places), origin)
	out <- prometheus.MustNewConstMetric(capacityShare, prometheus.GaugeValue, float64(c.Share), origin)
	out <- prometheus.MustNewConstMetric(capacityUsed, prometheus.GaugeValue, float64(c.Used), origin)
	for priority, count := range c.Queued {
		out <- prometheus.MustNewConstMetric(queued, prometheus.GaugeValue, float64(count), origin, priority)
		out <- prometheus.MustNewConstMetric(refusedTotal, prometheus.CounterValue, float64(c.Refused[priority]), origin, priority)
	}
}
