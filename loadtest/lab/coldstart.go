package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/herdgate/herdgate/loadtest/lab/internal/chart"
	"github.com/herdgate/herdgate/loadtest/lab/internal/load"
	"github.com/herdgate/herdgate/test/rig"
)

// steadyHitPercent is the hit rate from which a cold start counts as over.
const steadyHitPercent = 75

// coldStart puts full load on an empty cache under each strategy, and on one warmed beforehand.
func coldStart(ctx context.Context, l *lab) error {
	const lifetime = 10 * time.Minute
	warmKeys := sized(l, 1200, 400)
	var layouts []layout
	for _, strategy := range strategies {
		if l.strategy == "" || l.strategy == strategy {
			preset := l.defended(strategy, lifetime)
			if strategy == "naive" {
				preset = l.baseline(strategy, lifetime)
			}
			layouts = append(layouts, single(strategy, preset))
		}
	}
	warmed := layouts[len(layouts)-1]
	warmed.Name += ", warmed"
	var err error
	warmed.warmFile, err = writeWarmFile(warmKeys)
	if err != nil {
		return err
	}
	announce("starting; one proxy warms %d products first", warmKeys)
	began := time.Now()
	fleets, err := l.start(append(layouts, warmed)...)
	if err != nil {
		return err
	}
	warming := time.Since(began)
	warmStats, err := fleets[len(fleets)-1].stub.Stats()
	if err != nil {
		return err
	}

	traffic := load.Traffic{Rate: cmp.Or(l.rate, 1600), Duration: sized(l, 18*time.Second, 8*time.Second), Seed: l.seed, Keys: load.CatalogSize, Exponent: 1.2,
		MissingShare: 0.01, MissingPool: 50}
	result := &report{Name: "coldstart"}
	for _, each := range fleets {
		result.runs = append(result.runs, &run{fleet: each, traffic: traffic, step: time.Second, timeout: 2 * time.Second, connections: 2000, ready: 600})
	}
	for wave := range slices.Chunk(result.runs, sized(l, 1, 4)) {
		if err := measure(ctx, wave...); err != nil {
			return err
		}
		for _, each := range wave {
			each.stop()
		}
	}

	last := result.runs[len(result.runs)-1]
	result.note("%.0f requests a second from the first moment, Zipf (s = %.1f) over a million products, 1 %% of them for missing ids; clients give up after 2s; %s.",
		traffic.Rate, traffic.Exponent, last.Settings.describeOrigin())
	result.note("Only full has an origin limit (%d). The warmed run has the top %d products in WARM_FILE: %d calls at the origin's real speed, and ready after %.1f s.",
		last.Settings.OriginLimit, warmKeys, warmStats.Calls, warming.Seconds())
	if l.quick {
		result.note("To be quick, up to four strategies run at once and compete for the processor. Compare them at full size, where each runs alone.")
	}
	figures := result.table("Cold start", "s at the ceiling", "peak concurrency", fmt.Sprintf("s to a steady %d %% hits", steadyHitPercent), "last second's hit %", "time-outs", "5xx")
	for _, each := range result.runs {
		total, origin, hits := each.recording.Total(), each.originTotals(), hitRate.curve(each)
		peak := origin.Peak + origin.PeakQueued
		figures.add(each.Name, origin.SaturatedSeconds, float64(peak), settlesAt(hits, steadyHitPercent), hits.Values[len(hits.Values)-1],
			float64(total.Count(load.TimedOut)), float64(total.Count(load.Refused)))
		if limit := each.Settings.OriginLimit; limit > 0 {
			result.check(peak <= limit && origin.Shed == 0, "%s: the origin holds at most the limit (%d of %d) and sheds nothing (%d)", each.Name, peak, limit, origin.Shed)
		} else if each != last {
			result.check(peak > each.Settings.OriginSlots, "%s: the origin is overrun (%d requests for %d slots)", each.Name, peak, each.Settings.OriginSlots)
		}
	}
	firstHits := func(r *run) int { return r.recording.Steps[0].Count(load.Hit) }
	cold := result.runs[len(result.runs)-2]
	result.check(firstHits(last) > firstHits(cold), "warming: more hits in the first second (%d against %d)", firstHits(last), firstHits(cold))

	result.figure = chart.Figure{
		Title:    "Cold start: an empty cache under full load",
		Subtitle: fmt.Sprintf("%.0f requests a second, Zipf over a million products; only full limits its origin calls; %s", traffic.Rate, last.Settings.describeOrigin()),
		Rows: [][]chart.Panel{
			{hitRate.panel(result.runs), originLoad.panel(result.runs, last.slotsLine())},
			{p99.panel(result.runs), failures.panel(result.runs)},
		},
	}
	return l.publish(ctx, result)
}

func writeWarmFile(keys int) (path string, err error) {
	directory, err := rig.ScratchDir()
	if err != nil {
		return "", err
	}
	var list strings.Builder
	for id := 1; id <= keys; id++ {
		list.WriteString(productPath(id) + "\n")
	}
	path = filepath.Join(directory, "warm.txt")
	return path, os.WriteFile(path, []byte(list.String()), 0o600)
}
