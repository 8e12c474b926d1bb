package main

import (
	"context"
	"fmt"
	"slices"
	"time"
)

const rampStep, rampTop = 5000, 50_000

// ramp looks for the highest rate at which the targets for latency hold, on the cache that held has left warm.
// It goes up from that run's rate if they held there, and otherwise down. Each rate runs for duration.
func ramp(ctx context.Context, result *report, held *run, duration time.Duration) error {
	rates := result.table(fmt.Sprintf("Other rates, %v each", duration), "p50 ms", "p99 ms", "worst second's p99 ms", "sent late %", "failed")
	traffic, rising, highest := held.traffic, holdsLatency(held), 0.0
	step := float64(-rampStep)
	if rising {
		step, highest = rampStep, traffic.Rate
	}
	for traffic.Rate, traffic.Duration = traffic.Rate+step, duration; traffic.Rate > 0 && traffic.Rate <= rampTop; traffic.Rate += step {
		traffic.Seed++
		next := serviceLoad(held.fleet, traffic)
		if err := measure(ctx, next); err != nil {
			return err
		}
		total := next.recording.Total()
		rates.add(fmt.Sprintf("%.0f a second", traffic.Rate), total.Milliseconds(50), total.Milliseconds(99), slices.Max(p99.curve(next).Values),
			100*float64(total.Late)/float64(max(total.Requests(), 1)), float64(total.Failures()))
		holds := holdsLatency(next)
		if holds {
			highest = traffic.Rate
		}
		if holds != rising {
			break
		}
	}
	result.note("The highest rate that was held with no failure, p99 < 10 ms, and p99 < 50 ms in every second: %.0f a second.", highest)
	return nil
}

// holdsLatency is stricter than the targets, which bound only the seconds around an expiry.
func holdsLatency(r *run) bool {
	total := r.recording.Total()
	return !total.FellBehind() && total.Failures() == 0 && total.Milliseconds(99) < 10 && slices.Max(p99.curve(r).Values) < 50
}
