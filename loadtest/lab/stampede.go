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
)

const (
	stampedeWarmKeys = 3000
	stampedeTimeout  = 500 * time.Millisecond
	stampedeHotShare = 0.85
)

// stampede purges the hot key at peak load, without coalescing and then with it.
func stampede(ctx context.Context, l *lab) error {
	purgeAt := sized(l, 2*time.Second, time.Second)
	traffic := load.Traffic{
		Rate: cmp.Or(l.rate, 3500), Duration: sized(l, 8*time.Second, 4*time.Second), Seed: l.seed,
		Keys: load.CatalogSize, Exponent: 1.2, HotShare: stampedeHotShare, MissingShare: 0.002, MissingPool: 200,
	}
	naiveSettings, defendedSettings := l.baseline("naive", time.Hour), l.defended("singleflight", time.Hour)
	// The herd ends with the first answer, so a spread of latencies would blur the prediction.
	naiveSettings.OriginLatency = naiveSettings.OriginLatency.fixed()
	defendedSettings.OriginLatency = naiveSettings.OriginLatency
	defendedName, defendedTitle := defendedSettings.Strategy, "with it"
	if defendedName == naiveSettings.Strategy {
		defendedName, defendedTitle = defendedName+" again", "the second time"
	}
	result := &report{Name: "stampede"}
	for _, wanted := range []layout{single(naiveSettings.Strategy, naiveSettings), single(defendedName, defendedSettings)} {
		prepared, err := prepareStampede(ctx, l, wanted, traffic)
		if err != nil {
			return err
		}
		prepared.alongside = []task{at(purgeAt, prepared.purgeHotKey)}
		if err := measure(ctx, prepared); err != nil {
			return err
		}
		prepared.stop()
		result.runs = append(result.runs, prepared)
	}
	naive, defended := result.runs[0], result.runs[1]

	hotRate := traffic.Rate * (stampedeHotShare + (1-stampedeHotShare)*load.NewZipf(traffic.Keys, traffic.Exponent).TopShare(1))
	herd := hotRate * naiveSettings.OriginLatency.mean().Seconds()
	result.note("%.0f requests a second: %.0f for the hot key, the rest Zipf (s = %.1f) over a million products, the top %d warmed, and %.1f %% missing ids.",
		traffic.Rate, hotRate, traffic.Exponent, stampedeWarmKeys, 100*traffic.MissingShare)
	result.note("The hot key is purged at %v. Clients give up after %v; %s.", purgeAt, stampedeTimeout, naiveSettings.describeOrigin())
	figures := result.table("After the purge", "hot key's origin calls", "saturated s", "time-outs", "worst p99 ms")
	figures.add("naive, predicted by rate × latency", herd, herd/naiveSettings.capacity(), math.NaN(), math.NaN())
	for _, each := range result.runs {
		after := each.recording.Between(purgeAt, traffic.Duration)
		figures.add(each.Name, float64(each.originTotals().ProductCalls),
			each.originTotals().SaturatedSeconds-each.originAt(purgeAt).SaturatedSeconds,
			float64(after.Count(load.TimedOut)), slices.Max(p99.curve(each).Values[purgeAt/each.step:]))
	}
	naiveCalls, defendedCalls := naive.originTotals().ProductCalls, defended.originTotals().ProductCalls
	// How many more depends on timing, so the table compares that with the prediction and no check does.
	result.check(naiveCalls > 10, "naive: the hot key costs more than 10 origin calls (%d)", naiveCalls)
	result.check(defendedCalls == 1, "%s: the hot key costs exactly 1 origin call (%d)", defended.Name, defendedCalls)

	latency := p99.panel(result.runs)
	latency.Logarithmic, latency.YLabel = false, "ms"
	result.figure = chart.Figure{
		Title: fmt.Sprintf("One purge of a hot key: %d origin calls without coalescing, %d %s", naiveCalls, defendedCalls, defendedTitle),
		Subtitle: fmt.Sprintf("%.0f requests a second for the key, purged at %v, so rate × latency predicts %.0f calls. Other products miss steadily; clients give up after %v; %s",
			hotRate, purgeAt, herd, stampedeTimeout, naiveSettings.describeOrigin()),
		Rows: [][]chart.Panel{
			{originCalls.panel(result.runs, naive.capacityLine()), originLoad.panel(result.runs, naive.slotsLine())},
			{latency, timeouts.panel(result.runs)},
		},
	}
	if err := l.publish(ctx, result); err != nil {
		return err
	}
	// The picture is an illustration: a missing or broken browser must not fail the measurement.
	if err := photographStampede(ctx, l, naiveSettings, traffic); err != nil {
		announce("no screenshot of the status page: %v", err)
	}
	return nil
}

func prepareStampede(ctx context.Context, l *lab, wanted layout, traffic load.Traffic) (*run, error) {
	started, err := l.startOne(wanted)
	if err != nil {
		return nil, err
	}
	prepared := &run{fleet: started, traffic: traffic, step: 100 * time.Millisecond, timeout: stampedeTimeout, ready: 1000}
	return prepared, started.fill(ctx, 1, stampedeWarmKeys)
}
