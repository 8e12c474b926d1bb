package main

import (
	"math"
	"time"

	"github.com/herdgate/herdgate/loadtest/lab/internal/chart"
	"github.com/herdgate/herdgate/loadtest/lab/internal/load"
)

// curve is a value over the seconds of a run.
type curve struct {
	Seconds []float64 `json:"seconds"`
	Values  []float64 `json:"values"`
}

func (c *curve) add(seconds, value float64) {
	c.Seconds = append(c.Seconds, rounded(seconds))
	c.Values = append(c.Values, rounded(value))
}

func (c curve) series(name string) chart.Series {
	return chart.Series{Name: name, X: c.Seconds, Y: c.Values}
}

// meanBetween is the mean of the values from one time up to another.
func (c curve) meanBetween(from, to time.Duration) float64 {
	var values []float64
	for index, seconds := range c.Seconds {
		if seconds >= from.Seconds() && seconds < to.Seconds() {
			values = append(values, c.Values[index])
		}
	}
	return mean(values)
}

func rounded(value float64) float64 { return math.Round(value*1000) / 1000 }

// A quantity is something measured in each step of a run.
type quantity struct {
	key, title, unit string
	logarithmic      bool
	of               func(r *run, step int) float64
}

var (
	originCalls = quantity{key: "origin_calls_per_second", title: "Origin calls", unit: "calls a second",
		of: func(r *run, step int) float64 {
			before, after := r.origin[step], r.origin[step+1]
			// A late sample shortens the next interval, which must not pass for a spike.
			return float64(after.Calls-before.Calls) / max(after.at-before.at, r.step).Seconds()
		}}
	originLoad = quantity{key: "origin_concurrency", title: "Requests at the origin", unit: "working or queued",
		of: func(r *run, step int) float64 { return float64(r.origin[step+1].InFlight + r.origin[step+1].Queued) }}
	hitRate = quantity{key: "hit_percent", title: "Hit rate", unit: "% of requests",
		of: func(r *run, step int) float64 { return r.recording.Steps[step].HitPercent() }}
	timeouts = quantity{key: "timeouts_per_second", title: "Client time-outs", unit: "a second",
		of: func(r *run, step int) float64 {
			return float64(r.recording.Steps[step].Count(load.TimedOut)) / r.step.Seconds()
		}}
	failures = quantity{key: "failures_per_second", title: "Failed requests", unit: "a second",
		of: func(r *run, step int) float64 { return float64(r.recording.Steps[step].Failures()) / r.step.Seconds() }}
	p50  = percentile("p50", 50)
	p99  = percentile("p99", 99)
	p999 = percentile("p99.9", 99.9)

	quantities = []quantity{originCalls, originLoad, hitRate, timeouts, failures, p50, p99, p999}
)

func percentile(name string, rank float64) quantity {
	return quantity{key: name + "_ms", title: "Client latency, " + name, unit: "ms (log scale)", logarithmic: true,
		of: func(r *run, step int) float64 { return r.recording.Steps[step].Milliseconds(rank) }}
}

// curve places each step's value at the step's end.
func (q quantity) curve(r *run) curve {
	var result curve
	for step := range r.recording.Steps {
		result.add(float64(step+1)*r.step.Seconds(), q.of(r, step))
	}
	return result
}

// panel plots the quantity for each run.
func (q quantity) panel(runs []*run, references ...chart.Series) chart.Panel {
	panel := chart.Panel{Title: q.title, XLabel: "seconds", YLabel: q.unit, Logarithmic: q.logarithmic}
	for _, each := range runs {
		panel.Series = append(panel.Series, q.curve(each).series(each.Name))
	}
	panel.Series = append(panel.Series, references...)
	return panel
}

const originCeiling = "origin's capacity"

func (r *run) capacityLine() chart.Series {
	return chart.Level(originCeiling, r.Settings.capacity(), r.traffic.Duration.Seconds())
}

func (r *run) slotsLine() chart.Series {
	return chart.Level(originCeiling, float64(r.Settings.OriginSlots), r.traffic.Duration.Seconds())
}
