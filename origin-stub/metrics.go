package main

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// metricsHandler exposes the figures of /_stub/stats to Prometheus.
func (o *origin) metricsHandler() http.Handler {
	registry := prometheus.NewRegistry()
	counter := func(name, help string, value func() float64) {
		registry.MustRegister(prometheus.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help}, value))
	}
	gauge := func(name, help string, value func() float64) {
		registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, value))
	}
	counter("stub_calls_total", "GET and HEAD requests for products.", func() float64 { return float64(o.tally.snapshot().Calls) })
	counter("stub_writes_total", "PUT and POST requests for products.", func() float64 { return float64(o.tally.snapshot().Writes) })
	counter("stub_failed_total", "Requests failed on demand.", func() float64 { return float64(o.tally.snapshot().Failed) })
	counter("stub_shed_total", "Requests refused because the queue was full.", func() float64 { return float64(o.gate.load().Shed) })
	counter("stub_queue_wait_seconds_total", "Time that requests spent in the queue.", func() float64 { return o.gate.load().QueueWaitSeconds })
	counter("stub_saturated_seconds_total", "Time with every slot busy.", func() float64 { return o.gate.load().SaturatedSeconds })
	gauge("stub_in_flight", "Requests being worked on.", func() float64 { return float64(o.gate.load().InFlight) })
	gauge("stub_queued", "Requests waiting for a slot.", func() float64 { return float64(o.gate.load().Queued) })
	gauge("stub_concurrency", "Number of slots; 0 means no limit.", func() float64 { return float64(o.options.concurrency) })
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}
