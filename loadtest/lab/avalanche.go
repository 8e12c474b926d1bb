package main

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/herdgate/herdgate/loadtest/lab/internal/chart"
	"github.com/herdgate/herdgate/loadtest/lab/internal/load"
	"golang.org/x/sync/errgroup"
)

// avalancheKeysPerSecond is the number of keys for each second of lifetime. This ratio alone sets
// the height of the plateau, so a small avalanche with a short lifetime is a model of a large one.
const avalancheKeysPerSecond = 60

const smallestAvalanche, fullAvalanche = 960, 100_000

// avalanche lets keys that were stored together expire together, without jitter and with it.
func avalanche(ctx context.Context, l *lab) error {
	keys := cmp.Or(l.keys, sized(l, 2400, smallestAvalanche))
	if keys < smallestAvalanche {
		return fmt.Errorf("-keys %d: want at least %d, or the run would span two refreshes", keys, smallestAvalanche)
	}
	lifetime := time.Duration(keys/avalancheKeysPerSecond) * time.Second
	plain, jittered := l.baseline("singleflight", lifetime), l.defended("jitter", lifetime)
	lifetime = plain.TTL
	fleets, err := l.start(single("no jitter", plain), single(fmt.Sprintf("%.0f %% jitter", 100*jittered.Jitter), jittered))
	if err != nil {
		return err
	}
	began := time.Now()
	var filling errgroup.Group
	for _, each := range fleets {
		filling.Go(func() error { return each.fill(ctx, 1, keys) })
	}
	if err := filling.Wait(); err != nil {
		return err
	}
	storing := time.Since(began)

	// No read changes anything before the first logical expiry, so the load begins shortly before that.
	quiet := max(time.Duration((0.95-max(jittered.Jitter, plain.Jitter))*float64(min(lifetime, jittered.TTL))), storing)
	stopProgress := showProgress("waiting for the keys to age", func() float64 { return time.Since(began).Seconds() / quiet.Seconds() })
	err = sleepUntil(ctx, began.Add(quiet))
	stopProgress()
	if err != nil {
		return err
	}

	backlog := time.Duration(float64(keys) / plain.capacity() * float64(time.Second))
	duration := (lifetime - quiet + max(backlog, storing) + 3*time.Second).Truncate(time.Second)
	traffic := load.Traffic{Rate: cmp.Or(l.rate, 2500), Duration: duration, Seed: l.seed, Keys: keys}
	result := &report{Name: "avalanche"}
	for _, each := range fleets {
		result.runs = append(result.runs, &run{fleet: each, traffic: traffic, step: max(duration/80, 500*time.Millisecond).Truncate(500 * time.Millisecond), timeout: 2 * time.Second, ready: 1000})
	}
	if err := measure(ctx, result.runs...); err != nil {
		return err
	}

	result.note("%d keys with a lifetime of %v, stored in %.1f s with the origin's latency at 0, and from an age of %.0f s read evenly at %.0f a second; %s.",
		keys, lifetime, storing.Seconds(), quiet.Seconds(), traffic.Rate, plain.describeOrigin())
	if keys < fullAvalanche {
		result.note("The plateau depends on keys ÷ lifetime, so this is a scale model of %d keys with a lifetime of %.0f minutes; -keys %[1]d runs that.",
			fullAvalanche, fullAvalanche/float64(keys)*lifetime.Minutes())
	}
	result.note("Sizing: jitter ≥ keys ÷ (origin's capacity × lifetime) = %.0f %%.", 100*neededJitter(keys, lifetime, plain.capacity()))
	figures := result.table("Across the expiry", "peak calls/s", "predicted plateau", "saturated s", "waited or failed", "failed")
	var waited []int
	for _, each := range result.runs {
		total, plateau := each.recording.Total(), math.NaN()
		if each.Settings.Jitter > 0 {
			plateau = float64(keys) / (each.Settings.Jitter * lifetime.Seconds())
		}
		waited = append(waited, total.Requests()-total.Count(load.Hit, load.Stale))
		figures.add(each.Name, slices.Max(originCalls.curve(each).Values), plateau, each.originTotals().SaturatedSeconds,
			float64(waited[len(waited)-1]), float64(total.Failures()))
	}
	smooth := result.runs[1]
	calls := smooth.originTotals().Calls
	result.check(calls >= keys*95/100 && calls <= keys*105/100, "%s: each key is refreshed once (%d calls for %d keys)", smooth.Name, calls, keys)
	result.check(waited[1]*2 < waited[0], "%s: under half as many requests wait (%d against %d)", smooth.Name, waited[1], waited[0])

	result.figure = chart.Figure{
		Title:    "Keys stored together expire together, unless jitter spreads their refresh",
		Subtitle: fmt.Sprintf("%d keys with a lifetime of %v, the first expiring at %.0f s, read at %.0f a second; %s", keys, lifetime, (lifetime - quiet).Seconds(), traffic.Rate, plain.describeOrigin()),
		Rows: [][]chart.Panel{
			{originCalls.panel(result.runs, smooth.capacityLine()), originLoad.panel(result.runs, smooth.slotsLine())},
			{p99.panel(result.runs), failures.panel(result.runs)},
		},
	}
	return l.publish(ctx, result)
}
