package metrics

import "github.com/herdgate/herdgate/httpcache"

const hotKeyCount = 10

// Snapshot is the traffic as the status page shows it. Counts run from the
// start of the process, unless a field says otherwise.
type Snapshot struct {
	// Requests counts by result.
	Requests    map[string]uint64 `json:"requests"`
	OriginCalls uint64            `json:"origin_calls"`
	// LatencyCounts[i] is the number of requests that took more than
	// LatencyBounds[i-1] seconds and at most LatencyBounds[i]. The last count has no bound.
	LatencyBounds []float64 `json:"latency_bounds"`
	LatencyCounts []uint64  `json:"latency_counts"`
	// HotKeys covers the last HotWindowSeconds only.
	HotKeys          []HotKey      `json:"hot_keys"`
	HotWindowSeconds float64       `json:"hot_window_seconds"`
	Uncached         []ReasonCount `json:"uncached"`
	Recent           Recent        `json:"recent"`
}

// Snapshot reports the traffic so far.
func (m *Metrics) Snapshot() Snapshot {
	snapshot := Snapshot{
		Requests:         make(map[string]uint64, resultCount),
		OriginCalls:      m.origin.calls.Load(),
		LatencyBounds:    latencyBoundSeconds(),
		LatencyCounts:    make([]uint64, bucketCount),
		HotKeys:          m.hotKeys.hottest(hotKeyCount),
		HotWindowSeconds: hotWindow.Seconds(),
		Uncached:         m.uncached.commonest(),
		Recent:           m.history.recent(),
	}
	for result, total := range m.requests.totals().results {
		snapshot.Requests[httpcache.Result(result).String()] = total.count
		for bucket, count := range total.buckets {
			snapshot.LatencyCounts[bucket] += count
		}
	}
	return snapshot
}
