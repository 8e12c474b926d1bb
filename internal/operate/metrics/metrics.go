// Package metrics records what the cache does, for Prometheus, the status page,
// the access log, the live log and the list of hot URLs.
package metrics

import (
	"log/slog"
	"net/http"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/operate/tail"
	"github.com/herdgate/herdgate/store"
)

// Options configures New.
type Options struct {
	// Version is the label of herdgate_build_info.
	Version string
	// AccessLog gets one record for each request. Nil turns the log off.
	AccessLog *slog.Logger
}

// Metrics is an httpcache.Observer. It is safe for concurrent use.
type Metrics struct {
	// Live has the clients that follow requests as they happen.
	Live tail.Log

	requests     *requestCounters
	serverErrors atomic.Uint64
	history      history
	hotKeys      *keySampler
	hotURLs      *urlCounts
	uncached     reasonCounters
	origin       *originCounters
	warmFailures prometheus.Counter
	accessLog    *slog.Logger
	watched      atomic.Pointer[sources]
	origins      atomic.Pointer[func() []httpcache.OriginStats]
	handler      atomic.Pointer[httpcache.Handler]
	registry     *prometheus.Registry
}

// sources are read at each scrape.
type sources struct {
	store func() store.Stats
	cache func() httpcache.Stats
}

var (
	_ httpcache.Observer      = (*Metrics)(nil)
	_ httpcache.FetchObserver = (*Metrics)(nil)
)

// New returns Metrics with a registry of its own.
func New(options Options) *Metrics {
	registry := prometheus.NewRegistry()
	factory := promauto.With(registry)
	m := &Metrics{
		requests: newRequestCounters(),
		hotKeys:  newKeySampler(),
		hotURLs:  newURLCounts(),
		origin:   newOriginCounters(factory),
		warmFailures: factory.NewCounter(prometheus.CounterOpts{
			Name: "herdgate_warm_failures_total",
			Help: "Failed attempts to warm a URL of WARM_FILE.",
		}),
		accessLog: options.AccessLog,
		registry:  registry,
	}
	m.history.read, m.history.started = m.read, time.Now()
	m.Watch(func() store.Stats { return store.Stats{} }, func() httpcache.Stats { return httpcache.Stats{} })
	factory.NewGauge(prometheus.GaugeOpts{
		Name:        "herdgate_build_info",
		Help:        "Always 1. The labels name the build.",
		ConstLabels: prometheus.Labels{"version": options.Version, "goversion": runtime.Version()},
	}).Set(1)
	registry.MustRegister(
		collector{m},
		serverCollector{m},
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	return m
}

// Watch names the store and the cache whose state is reported. It is apart from
// New because the cache needs its Observer before it exists.
func (m *Metrics) Watch(storeStats func() store.Stats, cacheStats func() httpcache.Stats) {
	m.watched.Store(&sources{store: storeStats, cache: cacheStats})
}

// WatchHandler names the cache whose audit and refused purges are reported.
func (m *Metrics) WatchHandler(cache *httpcache.Handler) { m.handler.Store(cache) }

// Served records an answered request. With the access log off and nobody following, a hit waits
// for no lock, and allocates only if it is a sample of a URL that is not counted yet.
func (m *Metrics) Served(exchange httpcache.Exchange) {
	m.history.touch()
	m.requests.add(exchange.Result, exchange.Tier, exchange.Duration)
	if exchange.Status >= http.StatusInternalServerError {
		m.serverErrors.Add(1)
	}
	if m.hotKeys.due() {
		m.hotKeys.record(exchange.Key, exchange.Tier != "")
	}
	if m.hotURLs.due() {
		m.hotURLs.record(&exchange)
	}
	m.Live.Add(&exchange)
	switch exchange.Result {
	case httpcache.ResultMiss, httpcache.ResultBypass, httpcache.ResultShed, httpcache.ResultError:
		m.uncached.add(exchange.Reason)
	}
	if m.accessLog != nil {
		logExchange(m.accessLog, exchange)
	}
}

// CalledOrigin records a request to the origin.
func (m *Metrics) CalledOrigin(call httpcache.OriginCall) {
	m.history.touch()
	m.origin.add(call)
}

// WarmFailed counts one failed attempt to warm a URL.
func (m *Metrics) WarmFailed() { m.warmFailures.Inc() }

// Handler serves the metrics in Prometheus's formats.
func (m *Metrics) Handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError})
}
