package metrics

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/httpcache"
)

// historySeconds is how far back the status page's tiles and chart reach.
const historySeconds = 60

// Traffic counts what happened in a period.
type Traffic struct {
	Requests uint64 `json:"requests"`
	// Hits were answered by a stored entry. Stale are those of them that had expired, and StaleIfError
	// those of Stale that stood in for an origin that failed or was too busy.
	Hits         uint64 `json:"hits"`
	Stale        uint64 `json:"stale"`
	StaleIfError uint64 `json:"stale_if_error"`
	Coalesced    uint64 `json:"coalesced"`
	// Errors were answered with a 5xx. Shed are those of them that herdgate refused to protect the origin or itself.
	Errors         uint64 `json:"errors"`
	Shed           uint64 `json:"shed"`
	OriginCalls    uint64 `json:"origin_calls"`
	OriginFailures uint64 `json:"origin_failures"`
}

// reading is the counts from the start of the process.
type reading struct {
	Traffic
	latency [bucketCount]uint64
}

func (t Traffic) since(earlier Traffic) Traffic {
	return Traffic{
		t.Requests - earlier.Requests, t.Hits - earlier.Hits, t.Stale - earlier.Stale, t.StaleIfError - earlier.StaleIfError,
		t.Coalesced - earlier.Coalesced, t.Errors - earlier.Errors, t.Shed - earlier.Shed,
		t.OriginCalls - earlier.OriginCalls, t.OriginFailures - earlier.OriginFailures,
	}
}

// Recent is the traffic of the last minute.
type Recent struct {
	// Seconds is the length of the period, which is less than a minute after a start.
	Seconds float64 `json:"seconds"`
	Traffic
	LatencyCounts []uint64 `json:"latency_counts"`
	// EachSecond has the whole seconds of the period, the oldest first.
	EachSecond []Traffic `json:"each_second"`
	// Latest covers the last LatestSeconds.
	Latest Traffic `json:"-"`
}

// LatestSeconds is the period by which the status page judges how clients are served now.
const LatestSeconds = 5

// history keeps a reading for the end of each second of the last minute. Its timer runs only while there is traffic.
type history struct {
	read    func() reading
	started time.Time
	ticking atomic.Bool

	mutex sync.Mutex
	// ends is a ring, by the second since started. It is filled up to the second before next.
	ends [historySeconds + 1]reading
	next int
	// last is the latest reading in it.
	last reading
}

// touch is called before each event is counted.
func (h *history) touch() {
	if !h.ticking.Load() {
		h.wake()
	}
}

func (h *history) wake() {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	if !h.ticking.Swap(true) {
		h.fill(h.last)
		h.schedule()
	}
}

func (h *history) schedule() {
	time.AfterFunc(time.Second-time.Since(h.started)%time.Second, func() {
		h.mutex.Lock()
		defer h.mutex.Unlock()
		now := h.read()
		active := now != h.last
		h.fill(now)
		h.ticking.Store(active)
		if active {
			h.schedule()
		}
	})
}

// fill gives a reading to each second that has ended without one.
func (h *history) fill(with reading) {
	current := int(time.Since(h.started) / time.Second)
	for h.next = max(h.next, current-len(h.ends)); h.next < current; h.next++ {
		h.ends[h.next%len(h.ends)], h.last = with, with
	}
}

func (h *history) recent() Recent {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	now := h.read()
	h.fill(now)
	startOf := func(second int) reading {
		if second <= 0 {
			return reading{}
		}
		return h.ends[(second-1)%len(h.ends)]
	}
	first := max(h.next-historySeconds, 0)
	start := startOf(first)
	recent := Recent{
		Seconds: time.Since(h.started).Seconds() - float64(first), Traffic: now.since(start.Traffic),
		EachSecond: []Traffic{}, Latest: now.since(startOf(h.next - LatestSeconds + 1).Traffic),
	}
	for bucket, count := range now.latency {
		recent.LatencyCounts = append(recent.LatencyCounts, count-start.latency[bucket])
	}
	for second := first; second < h.next; second++ {
		recent.EachSecond = append(recent.EachSecond, startOf(second+1).since(startOf(second).Traffic))
	}
	return recent
}

func (m *Metrics) read() (r reading) {
	results := m.requests.totals().results
	for _, total := range results {
		r.Requests += total.count
		for bucket, count := range total.buckets {
			r.latency[bucket] += count
		}
	}
	r.StaleIfError = results[httpcache.ResultStaleIfError].count
	r.Stale = r.StaleIfError + results[httpcache.ResultStale].count
	r.Hits = r.Stale + results[httpcache.ResultHit].count + results[httpcache.ResultNegativeHit].count
	r.Coalesced, r.Shed = results[httpcache.ResultCoalesced].count, results[httpcache.ResultShed].count
	r.Errors, r.OriginCalls, r.OriginFailures = m.serverErrors.Load(), m.origin.calls.Load(), m.origin.failures.Load()
	return r
}
