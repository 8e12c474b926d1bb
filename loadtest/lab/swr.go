package main

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/herdgate/herdgate/loadtest/lab/internal/chart"
	"github.com/herdgate/herdgate/loadtest/lab/internal/load"
)

// staleServing sets serving stale against blocking, first with a healthy origin and then through an outage.
func staleServing(ctx context.Context, l *lab) error {
	const keys = 40
	both := l.defended("swr", 2*time.Second)
	both.StaleWhileRevalidate, both.StaleIfError = 2*both.TTL, time.Hour // the subject here, whatever -strategy says
	whileRevalidating := both
	whileRevalidating.StaleIfError = 0
	fleets, err := l.start(single("blocking", l.baseline("singleflight", 2*time.Second)),
		single("stale-while-revalidate", whileRevalidating), single("and stale-if-error", both))
	if err != nil {
		return err
	}
	lifetime := both.TTL
	outageFrom := lifetime * sized[time.Duration](l, 8, 4)
	outageTo := outageFrom + lifetime*sized[time.Duration](l, 6, 4)
	traffic := load.Traffic{Rate: cmp.Or(l.rate, 500), Duration: outageTo + lifetime*sized[time.Duration](l, 6, 3), Seed: l.seed, Keys: keys, Exponent: 1}

	result := &report{Name: "swr"}
	const step = 500 * time.Millisecond
	staleness := map[*run][]float64{} // the most seconds past expiry in each step
	for _, each := range fleets {
		if err := each.fill(ctx, 1, keys); err != nil {
			return err
		}
		worst := make([]float64, traffic.Duration/step)
		planned := &run{fleet: each, traffic: traffic, step: step, timeout: 5 * time.Second,
			observe: func(exchange load.Exchange) {
				if exchange.Outcome == load.Stale {
					worst[exchange.At/step] = max(worst[exchange.At/step], float64(-exchange.SecondsLeft))
				}
			},
			alongside: []task{
				at(outageFrom, func(context.Context) error { return each.stub.Control("failure", "503") }),
				at(outageTo, func(context.Context) error { return each.stub.Control("failure", "none") }),
			},
		}
		staleness[planned] = worst
		result.runs = append(result.runs, planned)
	}
	if err := measure(ctx, result.runs...); err != nil {
		return err
	}

	result.note("%d keys, Zipf (s = 1) at %.0f requests a second, without jitter or XFetch. The third run's origin sends %q.", keys, traffic.Rate, both.cacheControl())
	result.note("From %v to %v the origin answers 503. Staleness is the ttl of Cache-Status, in seconds past expiry, rounded up.", outageFrom, outageTo)
	phase := func(title string, from, to time.Duration) (tallies []*load.Tally) {
		figures := result.table(title, "p99 ms", "waited %", "stale %", "most stale s", "failed %", "origin calls/s")
		for _, each := range result.runs {
			tally := each.recording.Between(from, to)
			figures.add(each.Name, tally.Milliseconds(99), tally.Percent(load.Collapsed, load.Fetched), tally.Percent(load.Stale),
				quantile(staleness[each][from/step:to/step], 1), tally.Percent(load.Refused, load.TimedOut, load.Broken),
				float64(each.originAt(to).Calls-each.originAt(from).Calls)/(to-from).Seconds())
			tallies = append(tallies, tally)
		}
		return tallies
	}
	// The last healthy step is left out, because its fetches run into the outage.
	healthy, outage := phase("Healthy origin", 0, outageFrom-step), phase("Outage", outageFrom, outageTo)
	phase("Recovery", outageTo, traffic.Duration)
	waited := func(tally *load.Tally) int { return tally.Count(load.Collapsed, load.Fetched) }
	result.check(waited(healthy[1])*10 < waited(healthy[0]), "stale-while-revalidate: under a tenth as many requests wait (%d against %d)", waited(healthy[1]), waited(healthy[0]))
	blockingStale := result.runs[0].recording.Total().Count(load.Stale)
	result.check(blockingStale == 0 && outage[0].Failures() > 0, "blocking: nothing is served stale (%d), and the outage shows (%d failures)", blockingStale, outage[0].Failures())
	mostStale := quantile(staleness[result.runs[1]], 1)
	result.check(mostStale <= both.StaleWhileRevalidate.Seconds(), "stale-while-revalidate: nothing is served past the window (%.0f s of %v)", mostStale, both.StaleWhileRevalidate)
	failed := result.runs[2].recording.Total().Failures()
	result.check(failed == 0, "stale-if-error: no request fails (%d)", failed)

	stale := quantity{title: "Staleness, worst", unit: "seconds past expiry", of: func(r *run, step int) float64 { return staleness[r][step] }}
	result.figure = chart.Figure{
		Title: "Serving stale: latency won, staleness paid, and an outage hidden",
		Subtitle: fmt.Sprintf("%d keys with max-age=%.0f and a stale window of %v, at %.0f requests a second; the origin answers 503 from %v to %v",
			keys, lifetime.Seconds(), both.StaleWhileRevalidate, traffic.Rate, outageFrom, outageTo),
		Rows: [][]chart.Panel{{p99.panel(result.runs), stale.panel(result.runs)}, {failures.panel(result.runs), originCalls.panel(result.runs)}},
	}
	return l.publish(ctx, result)
}
