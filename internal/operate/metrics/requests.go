package metrics

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/httpcache"
)

// latencyBounds are the histogram's upper bounds. They span a hit, which takes
// microseconds, and a wait on a slow origin.
var latencyBounds = [...]time.Duration{
	time.Microsecond, 2500 * time.Nanosecond, 5 * time.Microsecond,
	10 * time.Microsecond, 25 * time.Microsecond, 50 * time.Microsecond,
	100 * time.Microsecond, 250 * time.Microsecond, 500 * time.Microsecond,
	time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond,
	10 * time.Millisecond, 25 * time.Millisecond, 50 * time.Millisecond,
	100 * time.Millisecond, 250 * time.Millisecond, 500 * time.Millisecond,
	time.Second, 2500 * time.Millisecond, 5 * time.Second,
	10 * time.Second, 30 * time.Second, time.Minute,
}

const (
	bucketCount = len(latencyBounds) + 1 // the last has no bound
	resultCount = int(httpcache.ResultError) + 1
)

const (
	tierNone = iota
	tierMemory
	tierDisk
	tierRedis
	tierCount
)

// requestCounters counts requests by result, tier and duration. It stands in
// for a Prometheus histogram, whose Observe makes every core write the same
// cache lines: here each processor tends to keep a stripe to itself, and a
// scrape adds the stripes up.
type requestCounters struct {
	stripes []stripe
	// nearby only lends pointers into stripes, for its per-processor slot. No
	// count is lost when it drops one, or when two processors share one.
	nearby sync.Pool
}

type stripe struct {
	results [resultCount]struct {
		// Long requests are summed in microseconds, because thousands of
		// waiters would overflow a sum of nanoseconds within weeks.
		nanoseconds, microseconds atomic.Uint64
		counts                    [tierCount][bucketCount]atomic.Uint64
	}
}

func newRequestCounters() *requestCounters {
	counters := &requestCounters{stripes: make([]stripe, 2*runtime.GOMAXPROCS(0))}
	var turn atomic.Uint64
	counters.nearby.New = func() any {
		return &counters.stripes[turn.Add(1)%uint64(len(counters.stripes))]
	}
	return counters
}

func (c *requestCounters) add(result httpcache.Result, tierName string, duration time.Duration) {
	tier := tierNone
	switch tierName {
	case "memory":
		tier = tierMemory
	case "disk":
		tier = tierDisk
	case "redis":
		tier = tierRedis
	}
	bucket := 0
	for bucket < len(latencyBounds) && duration > latencyBounds[bucket] {
		bucket++
	}

	own := c.nearby.Get().(*stripe)
	c.nearby.Put(own)
	counters := &own.results[result]
	counters.counts[tier][bucket].Add(1)
	if duration < time.Millisecond {
		counters.nanoseconds.Add(uint64(max(duration, 0)))
	} else {
		counters.microseconds.Add(uint64(duration.Microseconds()))
	}
}

// requestTotals is the sum of the stripes.
type requestTotals struct {
	results [resultCount]struct {
		count   uint64
		seconds float64
		buckets [bucketCount]uint64 // not cumulative
	}
	tiers [tierCount]uint64
}

func (c *requestCounters) totals() requestTotals {
	var totals requestTotals
	for result := range resultCount {
		total := &totals.results[result]
		var nanoseconds, microseconds uint64 // summed whole, so that rounding does not depend on the stripes
		for index := range c.stripes {
			counters := &c.stripes[index].results[result]
			nanoseconds, microseconds = nanoseconds+counters.nanoseconds.Load(), microseconds+counters.microseconds.Load()
			for tier := range tierCount {
				for bucket := range bucketCount {
					count := counters.counts[tier][bucket].Load()
					total.count += count
					total.buckets[bucket] += count
					totals.tiers[tier] += count
				}
			}
		}
		total.seconds = float64(nanoseconds)/1e9 + float64(microseconds)/1e6
	}
	return totals
}

// latencyBoundSeconds is latencyBounds in Prometheus's unit.
func latencyBoundSeconds() []float64 {
	seconds := make([]float64, len(latencyBounds))
	for index, bound := range latencyBounds {
		seconds[index] = bound.Seconds()
	}
	return seconds
}
