package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/herdgate/herdgate/loadtest/lab/internal/chart"
	"github.com/herdgate/herdgate/loadtest/lab/internal/load"
)

var fleetSizes = []int{1, 2, 4}

// herds is a load of bursts, each on a key of its own that no cache holds.
type herds struct {
	count, size int
	// A herd arrives over its length, and the next begins a period after it.
	length, period time.Duration
}

// herdResult is how one kind of cache met the herds.
type herdResult struct {
	callsPerKey float64
	// answered is the median time, in ms, from a herd's first request to its last answer.
	answered float64
}

// replicas counts the origin calls that one cold key costs a fleet, and how long its clients wait.
func replicas(ctx context.Context, l *lab) error {
	lease := l.defended("singleflight", time.Hour)
	lease.OriginLatency = lease.OriginLatency.fixed()
	local := l.baseline("singleflight", time.Hour)
	local.Coalesce, local.OriginLatency = "local", lease.OriginLatency
	latency := lease.OriginLatency.mean()
	rate := cmp.Or(l.rate, 2000)
	bursts := herds{count: sized(l, 15, 5), length: latency / 5, period: latency * 3 / 2}
	bursts.size = max(int(rate*bursts.length.Seconds()), slices.Max(fleetSizes))

	result := &report{Name: "replicas"}
	result.note("%d herds of %d requests in %v, each on a cold key and dealt over the replicas in turn; %s.",
		bursts.count, bursts.size, bursts.length, lease.describeOrigin())
	result.note("A herd is answered when its last client is: the table has the median, counted from its first request.")
	names := []string{"herdgate, local", "herdgate, lease"}
	results := map[string][]herdResult{}
	for index, chosen := range []settings{local, lease} {
		for _, size := range fleetSizes {
			started, err := l.startOne(layout{Name: fmt.Sprintf("%s × %d", names[index], size), Settings: chosen, Replicas: size})
			if err != nil {
				return err
			}
			measured, outcome, err := bursts.send(ctx, started, 1)
			if err != nil {
				return err
			}
			started.stop()
			result.runs = append(result.runs, measured)
			results[names[index]] = append(results[names[index]], outcome)
			want := []int{size, 1}[index]
			result.check(measured.originTotals().Calls == want*bursts.count, "%s: %d origin calls for %d keys, %d each",
				started.Name, measured.originTotals().Calls, bursts.count, want)
		}
	}
	for _, other := range otherCaches {
		runs, outcomes, err := measureOtherCache(ctx, l, other, local, bursts)
		if err != nil {
			result.note("%s is left out: %v", other.name, err)
			continue
		}
		result.note("%s: %s.", other.name, other.configuration)
		result.runs = append(result.runs, runs...)
		names, results[other.name] = append(names, other.name), outcomes
	}

	figures := result.table("Replicas", "calls a key: 1", "2", "4", "herd answered, ms: 1", "2", "4")
	categories := []string{"1", "2", "4"}
	calls := chart.Panel{Title: "Origin calls for each cold key", XLabel: "replicas", YLabel: "calls", Categories: categories}
	waits := chart.Panel{Title: "Time until the whole herd is answered", XLabel: "replicas", YLabel: "ms, median", Categories: categories}
	for _, name := range names {
		var perKey, answered []float64
		for _, outcome := range results[name] {
			perKey, answered = append(perKey, outcome.callsPerKey), append(answered, outcome.answered)
		}
		figures.add(name, slices.Concat(perKey, answered)...)
		calls.Series = append(calls.Series, chart.Series{Name: name, Y: perKey})
		waits.Series = append(waits.Series, chart.Series{Name: name, Y: answered})
	}
	result.figure = chart.Figure{
		Title:    "Coalescing in each replica against one lease for the fleet",
		Subtitle: fmt.Sprintf("%d herds of %d requests, each on a cold key; the origin answers in %v", bursts.count, bursts.size, latency),
		Rows:     [][]chart.Panel{{calls, waits}},
	}
	return l.publish(ctx, result)
}

func measureOtherCache(ctx context.Context, l *lab, other otherCache, origin settings, bursts herds) (runs []*run, outcomes []herdResult, err error) {
	started, err := l.startOne(layout{Settings: origin})
	if err != nil {
		return nil, nil, err
	}
	defer started.stop()
	for index, size := range fleetSizes {
		for len(started.targets) < size {
			address, err := started.startServer(other.command)
			if err != nil {
				return nil, nil, err
			}
			started.targets = append(started.targets, address)
		}
		named := *started
		named.Name = fmt.Sprintf("%s × %d", other.name, size)
		measured, outcome, err := bursts.send(ctx, &named, 1+index*bursts.count)
		if err != nil {
			return nil, nil, err
		}
		runs, outcomes = append(runs, measured), append(outcomes, outcome)
	}
	return runs, outcomes, nil
}

// send measures the herds on the products from firstID up.
func (h herds) send(ctx context.Context, target *fleet, firstID int) (*run, herdResult, error) {
	var arrivals []load.Arrival
	for herd := range h.count {
		for member := range h.size {
			offset := h.period*time.Duration(herd) + h.length*time.Duration(member)/time.Duration(h.size)
			arrivals = append(arrivals, load.Arrival{At: offset, ID: firstID + herd})
		}
	}
	answered := make([]float64, h.count)
	measured := &run{
		fleet: target, arrivals: slices.Values(arrivals), step: h.period, ready: 2 * h.size, timeout: 10*time.Second + h.period,
		traffic: load.Traffic{Rate: float64(h.size) / h.period.Seconds(), Duration: h.period * time.Duration(h.count), Keys: h.count},
		observe: func(exchange load.Exchange) {
			herd := exchange.ID - firstID
			answered[herd] = max(answered[herd], milliseconds(exchange.Done-h.period*time.Duration(herd)))
		},
	}
	if err := measure(ctx, measured); err != nil {
		return nil, herdResult{}, err
	}
	if failed := measured.recording.Total().Failures(); failed > 0 {
		return nil, herdResult{}, fmt.Errorf("%s: %d requests failed", target.Name, failed)
	}
	return measured, herdResult{float64(measured.originTotals().Calls) / float64(h.count), quantile(answered, 0.5)}, nil
}
