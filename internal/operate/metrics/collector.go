package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/operate/audit"
)

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("herdgate_"+name, help, labels, nil)
}

var (
	requestsTotal     = describe("requests_total", "Answered client requests, by result.", "result")
	requestDuration   = describe("request_duration_seconds", "Time spent answering a client request, by result.", "result")
	uncachedTotal     = describe("uncached_total", "Requests that were passed through, not stored, or failed, by reason.", "reason")
	storeHitsTotal    = describe("store_hits_total", "Requests answered by a stored entry without a wait on the origin, by tier.", "tier")
	originInFlight    = describe("origin_in_flight", "Requests at the origin now, pass-through included.")
	originQueueLength = describe("origin_queue_length", "Requests that wait behind ORIGIN_CONCURRENCY or ORIGIN_CAPACITY now.")
	originShare       = describe("origin_share", "This replica's part of ORIGIN_CONCURRENCY, or 0 without a limit.")
	leasesTotal       = describe("leases_total", "Attempts at the fleet's right to fetch a key, by outcome.", "outcome")
	purgesTotal       = describe("purges_total", "Purges made through this replica, by kind.", "kind")
	purgesRefused     = describe("purges_refused_total", "PURGE, BAN and PURGEKEYS requests that got 400 or 403.")
	pendingPurges     = describe("pending_purges", "Purges applied here that Redis has yet to receive.")
	memoryBytes       = describe("memory_bytes", "Size of the memory tier, overhead included.")
	memoryEntries     = describe("memory_entries", "Entries in the memory tier.")
	evictionsTotal    = describe("evictions_total", "Entries dropped from the memory tier to make room.")
	diskBytes         = describe("disk_bytes", "Size of the disk tier's segments and index files.")
	diskEntries       = describe("disk_entries", "Entries in the disk tier.")
	diskEvictions     = describe("disk_evictions_total", "Entries dropped from the disk tier to make room.")
	diskSkipped       = describe("disk_skipped_total", "Entries not written to disk, because it was behind or failing.")
	diskErrors        = describe("disk_errors_total", "Failed reads and writes of the disk tier, and damaged records, by kind.", "kind")
	redisConfigured   = describe("redis_configured", "1 if REDIS_URL is set.")
	redisUp           = describe("redis_up", "1 while this replica reaches Redis and is in step with the fleet.")
	redisErrorsTotal  = describe("redis_errors_total", "Commands to Redis that failed, by kind.", "kind")
	replicas          = describe("replicas", "Size of the fleet as this replica last saw it, itself included.")
)

// collector turns the counters kept outside the Prometheus client into metrics
// at each scrape.
type collector struct{ metrics *Metrics }

// Describe sends nothing, which makes this an unchecked collector: some of its
// metrics have no series until Watch is called.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	counter := func(description *prometheus.Desc, value uint64, labels ...string) {
		out <- prometheus.MustNewConstMetric(description, prometheus.CounterValue, float64(value), labels...)
	}
	gauge := func(description *prometheus.Desc, value float64) {
		out <- prometheus.MustNewConstMetric(description, prometheus.GaugeValue, value)
	}

	totals := c.metrics.requests.totals()
	for index, total := range totals.results {
		result := httpcache.Result(index).String()
		cumulative := make(map[float64]uint64, len(latencyBounds))
		var below uint64
		for bucket, bound := range latencyBounds {
			below += total.buckets[bucket]
			cumulative[bound.Seconds()] = below
		}
		counter(requestsTotal, total.count, result)
		out <- prometheus.MustNewConstHistogram(requestDuration, total.count, total.seconds, cumulative, result)
	}
	counter(storeHitsTotal, totals.tiers[tierMemory], "memory")
	counter(storeHitsTotal, totals.tiers[tierDisk], "disk")
	counter(storeHitsTotal, totals.tiers[tierRedis], "redis")
	for _, count := range c.metrics.uncached.commonest() {
		counter(uncachedTotal, count.Requests, string(count.Reason))
	}

	var audited audit.Report
	var refused httpcache.RefusedPurges
	if handler := c.metrics.handler.Load(); handler != nil {
		audited, refused = handler.Audit(), handler.RefusedPurges()
	}
	collectAudit(out, audited)
	counter(purgesRefused, refused.Count)

	watched := c.metrics.watched.Load()
	cache, stored := watched.cache(), watched.store()
	gauge(originInFlight, float64(cache.InFlight))
	gauge(originQueueLength, float64(cache.Queued))
	gauge(originShare, float64(cache.Share))
	gauge(memoryBytes, float64(stored.MemoryBytes))
	gauge(memoryEntries, float64(stored.MemoryEntries))
	counter(evictionsTotal, stored.Evictions)
	gauge(diskBytes, float64(stored.DiskBytes))
	gauge(diskEntries, float64(stored.DiskEntries))
	counter(diskEvictions, stored.DiskEvictions)
	counter(diskSkipped, stored.DiskSkipped)
	for kind, count := range stored.DiskErrors {
		counter(diskErrors, count, kind)
	}
	gauge(redisConfigured, oneIf(stored.RedisConfigured))
	gauge(redisUp, oneIf(stored.RedisUp))
	gauge(replicas, float64(stored.Replicas))
	gauge(pendingPurges, float64(stored.PendingPurges))
	for outcome, count := range stored.Leases {
		counter(leasesTotal, count, outcome)
	}
	for kind, count := range stored.RedisErrors {
		counter(redisErrorsTotal, count, kind)
	}
	for kind, count := range stored.Purges {
		counter(purgesTotal, count, kind)
	}
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
