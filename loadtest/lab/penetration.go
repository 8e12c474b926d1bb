package main

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/herdgate/herdgate/loadtest/lab/internal/chart"
	"github.com/herdgate/herdgate/loadtest/lab/internal/load"
)

// penetration asks for products that do not exist: from a pool of ids, and then with ids that never repeat.
func penetration(ctx context.Context, l *lab) error {
	const keys, pool = 1000, 200
	limited := l.defended("full", time.Hour)
	negative := limited
	negative.OriginLimit = 0
	plain := l.baseline("singleflight", time.Hour)
	traffic := load.Traffic{
		Rate: cmp.Or(l.rate, 9000), Duration: sized(l, 11*time.Second, 3*time.Second), Seed: l.seed,
		Keys: keys, Exponent: 1.1, MissingShare: 0.05,
	}
	result := &report{Name: "penetration"}
	figures := result.table("Missing ids", "asked for", "origin calls", "answered 404 %", "their p99 ms", "peak concurrency", "saturated s", "real products failed")
	for _, variant := range []struct {
		name     string
		settings settings
		pool     int
	}{
		{"no negative caching", plain, pool}, {"negative caching", negative, pool},
		{"new ids, negative caching", negative, 0}, {"new ids, origin limit", limited, 0},
	} {
		started, err := l.startOne(single(variant.name, variant.settings))
		if err != nil {
			return err
		}
		if err := started.fill(ctx, 1, keys); err != nil {
			return err
		}
		var missing load.Tally
		traffic.MissingPool = variant.pool
		planned := &run{fleet: started, traffic: traffic, step: 250 * time.Millisecond, timeout: 2 * time.Second, ready: 500,
			observe: func(exchange load.Exchange) {
				if exchange.Missing() {
					missing.Add(exchange)
				}
			}}
		if err := measure(ctx, planned); err != nil {
			return err
		}
		started.stop()
		result.runs = append(result.runs, planned)
		origin, refused := planned.originTotals(), planned.recording.Total().Count(load.Refused)-missing.Count(load.Refused)
		result.check(refused == 0, "%s: no request for a real product gets an error (%d)", variant.name, refused)
		figures.add(variant.name, float64(missing.Requests()), float64(origin.Calls), missing.Percent(load.Hit, load.Stale, load.Collapsed, load.Fetched),
			missing.Milliseconds(99), float64(origin.Peak+origin.PeakQueued), origin.SaturatedSeconds,
			float64(planned.recording.Total().Failures()-missing.Failures()))
	}

	result.note("%.0f requests a second. 95 %% go to %d warmed products, so every origin call is for a missing id; %s.", traffic.Rate, keys, plain.describeOrigin())
	result.note("5 %% ask for a missing id: one of %d, or in the last two runs a new one each time. A 404 is kept for %v; the origin limit is %d.", pool, negative.NegativeTTL, limited.OriginLimit)
	without, with := result.runs[0].originTotals().Calls, result.runs[1].originTotals().Calls
	result.check(with*3 < without, "negative caching: under a third of the origin calls (%d against %d)", with, without)
	open, guarded := result.runs[2].originTotals(), result.runs[3].originTotals()
	result.check(open.PeakQueued > 0, "new ids overrun the origin despite negative caching (%d queued)", open.PeakQueued)
	result.check(guarded.Peak <= limited.OriginLimit && guarded.PeakQueued == 0, "the origin limit holds (%d of %d)", guarded.Peak+guarded.PeakQueued, limited.OriginLimit)

	row := func(title string, runs []*run) []chart.Panel {
		calls, concurrency := originCalls.panel(runs, runs[0].capacityLine()), originLoad.panel(runs, runs[0].slotsLine())
		calls.Title, concurrency.Title = title+": origin calls", title+": requests at the origin"
		return []chart.Panel{calls, concurrency}
	}
	result.figure = chart.Figure{
		Title:    "Requests for products that do not exist",
		Subtitle: fmt.Sprintf("5 %% of %.0f requests a second ask for a missing id; %s", traffic.Rate, plain.describeOrigin()),
		Rows:     [][]chart.Panel{row(fmt.Sprintf("A pool of %d ids", pool), result.runs[:2]), row("Ids that never repeat", result.runs[2:])},
	}
	return l.publish(ctx, result)
}
