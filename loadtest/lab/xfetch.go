package main

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/herdgate/herdgate/loadtest/lab/internal/chart"
	"github.com/herdgate/herdgate/loadtest/lab/internal/load"
)

// entry is what the admin API says of a stored response, and when it said so.
type entry struct {
	Expires      time.Time `json:"expires"`
	DeltaSeconds float64   `json:"delta_seconds"`
	seenAt       time.Duration
}

// refreshLog holds when the origin was called for the hot key, and what was stored in between.
type refreshLog struct {
	calls   []time.Duration
	entries []entry
}

// xfetch follows one hot key across its expiries, for several values of β.
func xfetch(ctx context.Context, l *lab) error {
	chosen := l.defended("refresh-ahead", 4*time.Second)
	chosen.OriginLatency = chosen.OriginLatency.fixed()
	chosen.Beta = cmp.Or(chosen.Beta, 1) // the run to set against β = 0
	betas := slices.Compact(slices.Sorted(slices.Values([]float64{0, 0.25, 0.5, 1, 2, 4, chosen.Beta})))
	var layouts []layout
	for _, beta := range betas {
		swept := chosen
		swept.Beta = beta
		layouts = append(layouts, single(fmt.Sprintf("β = %g", beta), swept))
	}
	layouts[0].Name, layouts[0].Settings = "on demand (β = 0)", l.baseline("singleflight", chosen.TTL)
	layouts[0].Settings.OriginLatency = chosen.OriginLatency
	fleets, err := l.start(layouts...)
	if err != nil {
		return err
	}
	lifetime := chosen.TTL
	traffic := load.Traffic{Rate: cmp.Or(l.rate, 200), Duration: lifetime*sized[time.Duration](l, 12, 4) + lifetime/2, Seed: l.seed, Keys: 1}
	result := &report{Name: "xfetch"}
	logs := make([]refreshLog, len(fleets))
	for index, each := range fleets {
		if err := each.read(ctx, each.targets[0], load.HotID, load.HotID); err != nil {
			return err
		}
		planned := &run{fleet: each, traffic: traffic, step: 250 * time.Millisecond, timeout: 5 * time.Second}
		planned.alongside = []task{
			planned.watchCalls(load.HotID, 20*time.Millisecond, &logs[index].calls),
			every(lifetime/8, traffic.Duration, func(ctx context.Context, now time.Duration) error { return logs[index].inspect(ctx, each, now) }),
		}
		result.runs = append(result.runs, planned)
	}
	if err := measure(ctx, result.runs...); err != nil {
		return err
	}

	result.note("One key with max-age=%.0f and no stale window, read at %.0f a second for %v; the origin answers in %v. The runs share the clock, not the processes.",
		lifetime.Seconds(), traffic.Rate, traffic.Duration, chosen.OriginLatency)
	result.note("Lead is the time from the origin call (seen within 20 ms) to the entry's expiry. Theory uses the delta that herdgate reports, and its bound of half a lifetime.")
	figures := result.table("Sweep of β", "refreshes", "calls a lifetime", "mean lead ms", "theory ms", "requests that waited", "worst p99 ms")
	measured := chart.Series{Name: "measured", X: betas, Marked: true}
	theory := chart.Series{Name: "theory", X: betas, Reference: true}
	waits := chart.Series{Name: "measured"}
	var categories []string
	stale, mostCalls := 0, 0
	for index, each := range result.runs {
		lead, delta := logs[index].meanLeadAndDelta(each.start)
		total, calls := each.recording.Total(), each.originTotals().Calls
		measured.Y = append(measured.Y, 1000*lead)
		theory.Y = append(theory.Y, 1000*expectedLead(traffic.Rate, delta, betas[index], lifetime.Seconds()/2))
		waits.Y = append(waits.Y, float64(total.Requests()-total.Count(load.Hit, load.Stale)))
		categories = append(categories, fmt.Sprint(betas[index]))
		figures.add(each.Name, float64(calls), float64(calls)*lifetime.Seconds()/traffic.Duration.Seconds(),
			measured.Y[index], theory.Y[index], waits.Y[index], slices.Max(p99.curve(each).Values))
		stale, mostCalls = stale+total.Count(load.Stale), max(mostCalls, calls)
	}
	headline := slices.Index(betas, chosen.Beta)
	allowed := int(2*traffic.Duration/lifetime) + 1
	result.check(waits.Y[headline]*4 < waits.Y[0], "β = %g: under a quarter as many requests wait as on demand (%.0f against %.0f)", chosen.Beta, waits.Y[headline], waits.Y[0])
	result.check(mostCalls <= allowed, "at any β, at most 2 origin calls a lifetime (%d, of %d allowed)", mostCalls, allowed)
	result.check(stale == 0, "nothing is served stale (%d)", stale)

	result.figure = chart.Figure{
		Title:    "XFetch refreshes a hot key before it expires, so that nobody waits",
		Subtitle: fmt.Sprintf("One key with max-age=%.0f, read at %.0f a second; the origin answers in %v", lifetime.Seconds(), traffic.Rate, chosen.OriginLatency),
		Rows: [][]chart.Panel{
			{p99.panel([]*run{result.runs[0], result.runs[headline]})},
			{
				{Title: "How early the refresh starts", XLabel: "β", YLabel: "ms early, mean", Series: []chart.Series{measured, theory}},
				{Title: "Requests that waited for the origin", XLabel: "β", YLabel: "requests", Categories: categories, Series: []chart.Series{waits}},
			},
		},
	}
	return l.publish(ctx, result)
}

func (r *refreshLog) inspect(ctx context.Context, target *fleet, now time.Duration) error {
	answer, err := callJSON[struct {
		Variants []entry `json:"variants"`
	}](ctx, http.MethodGet, target.proxies[0].AdminURL+"/entries?url="+url.QueryEscape(publicURL(load.HotID)), "")
	for _, variant := range answer.Variants {
		variant.seenAt = now
		r.entries = append(r.entries, variant)
	}
	return err
}

// meanLeadAndDelta pairs each call with the entry that it replaced, and returns means in seconds.
func (r *refreshLog) meanLeadAndDelta(start time.Time) (lead, delta float64) {
	var leads, deltas []float64
	for _, called := range r.calls {
		for _, replaced := range slices.Backward(r.entries) {
			if replaced.seenAt < called {
				leads = append(leads, replaced.Expires.Sub(start.Add(called)).Seconds())
				deltas = append(deltas, replaced.DeltaSeconds)
				break
			}
		}
	}
	return mean(leads), mean(deltas)
}
