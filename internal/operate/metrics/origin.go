package metrics

import (
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/herdgate/herdgate/httpcache"
)

var originBuckets = []float64{.001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30, 60}

type originCounters struct {
	calls, failures atomic.Uint64
	logs            sync.Map // an origin's name to *callLog

	requests  *prometheus.CounterVec
	errors    *prometheus.CounterVec
	duration  prometheus.Histogram
	queueWait prometheus.Histogram
}

func newOriginCounters(factory promauto.Factory) *originCounters {
	counters := &originCounters{
		requests: factory.NewCounterVec(prometheus.CounterOpts{
			Name: "herdgate_origin_requests_total",
			Help: "Requests to the origin, by cause and status code. The code is none if no response arrived.",
		}, []string{"reason", "code"}),
		errors: factory.NewCounterVec(prometheus.CounterOpts{
			Name: "herdgate_origin_errors_total",
			Help: "Requests to each origin that got a 5xx, no response or a broken body.",
		}, []string{"origin"}),
		duration: factory.NewHistogram(prometheus.HistogramOpts{
			Name:    "herdgate_origin_duration_seconds",
			Help:    "Time from asking the origin until its response's header arrived.",
			Buckets: originBuckets,
		}),
		queueWait: factory.NewHistogram(prometheus.HistogramOpts{
			Name:    "herdgate_origin_queue_wait_seconds",
			Help:    "Time that requests spent behind ORIGIN_CONCURRENCY or ORIGIN_CAPACITY.",
			Buckets: originBuckets,
		}),
	}
	// rate() misses the first event of a series that appears with it.
	for _, cause := range []string{"miss", "revalidate", "refresh", "warm", "bypass", "audit"} {
		for _, status := range []int{0, 200, 304, 404, 500, 502, 503, 504} {
			counters.requests.WithLabelValues(cause, codeLabel(status))
		}
	}
	return counters
}

func (c *originCounters) add(call httpcache.OriginCall) {
	c.calls.Add(1)
	c.requests.WithLabelValues(call.Cause, codeLabel(call.Status)).Inc()
	failed := c.logOf(call.Origin).add(call, time.Now())
	if failed {
		c.failures.Add(1)
	}
	c.errors.WithLabelValues(call.Origin).Add(oneIf(failed)) // adding 0 starts the series before its first error
	c.duration.Observe(call.Duration.Seconds())
	// Passes queue only behind ORIGIN_CAPACITY, and audits never. Their zeros would dilute the waits.
	if call.QueueWait > 0 || call.Cause != "bypass" && call.Cause != "audit" {
		c.queueWait.Observe(call.QueueWait.Seconds())
	}
}

// FetchStalled records a wait for the origin, until ended is called.
func (m *Metrics) FetchStalled(origin string, since time.Time) (ended func()) {
	return m.origin.logOf(origin).stall(since)
}

// FetchBroke records the failure of a call that was counted as answered.
func (m *Metrics) FetchBroke(origin string) {
	m.history.touch()
	m.origin.logOf(origin).addBrokenBody(time.Now())
	m.origin.failures.Add(1)
	m.origin.errors.WithLabelValues(origin).Inc()
}

func (c *originCounters) logOf(origin string) *callLog {
	log, found := c.logs.Load(origin)
	if !found {
		log, _ = c.logs.LoadOrStore(origin, &callLog{})
	}
	return log.(*callLog)
}

// codeLabel keeps the label bounded whatever the origin sends.
func codeLabel(status int) string {
	switch {
	case status == 0:
		return "none"
	case http.StatusText(status) == "":
		return "other"
	default:
		return strconv.Itoa(status)
	}
}
