package main

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"slices"
	"time"

	"github.com/herdgate/herdgate/loadtest/lab/internal/chart"
	"github.com/herdgate/herdgate/loadtest/lab/internal/load"
)

const shards = 3

// tiers shows the memory tier absorbing a hot Cluster slot, and then fixed against adaptive lifetimes.
func tiers(ctx context.Context, l *lab) error {
	result := &report{Name: "tiers"}
	result.figure.Title = "The memory tier absorbs a hot slot; adaptive lifetimes favour hot keys"
	if err := hotSlot(ctx, l, result); err != nil {
		return err
	}
	if err := adaptiveLifetimes(ctx, l, result); err != nil {
		return err
	}
	return l.publish(ctx, result)
}

func hotSlot(ctx context.Context, l *lab, result *report) error {
	const keys = 1000
	chosen := l.defended("singleflight", time.Hour)
	chosen.TTL = time.Hour // -ttl is for the second half
	fleets, err := l.start(
		layout{Name: "memory tier off", Settings: chosen, Replicas: 1, Shards: shards, ProxyFlags: []string{"--memory-size", "0"}},
		layout{Name: "memory tier on", Settings: chosen, Replicas: 1, Shards: shards})
	if err != nil {
		return err
	}
	traffic := load.Traffic{Rate: cmp.Or(l.rate, 3000), Duration: sized(l, 6*time.Second, 2*time.Second), Seed: l.seed, Keys: keys, Exponent: 1.1, HotShare: 0.5}
	result.note("Hot slot: a three-shard Cluster and %.0f requests a second, half for one key and half Zipf (s = 1.1) over %d warmed products. Commands include those inside scripts.", traffic.Rate, keys)
	figures := result.table("Redis commands a second", "shard 1", "shard 2", "shard 3")
	commands := chart.Panel{Title: "Load on each Redis shard", XLabel: "shard", YLabel: "commands a second", Categories: []string{"1", "2", "3"}}
	latency := chart.Panel{Title: "Client latency", XLabel: "percentile", YLabel: "ms", Categories: []string{"p50", "p99"}}
	for _, each := range fleets {
		if err := each.fill(ctx, 1, keys); err != nil {
			return err
		}
		rates, err := each.redisInfo("total_commands_processed")
		if err != nil {
			return err
		}
		planned := &run{fleet: each, traffic: traffic, step: time.Second, timeout: 2 * time.Second}
		if err := measure(ctx, planned); err != nil {
			return err
		}
		after, err := each.redisInfo("total_commands_processed")
		if err != nil {
			return err
		}
		each.stop()
		for shard := range rates {
			rates[shard] = (after[shard] - rates[shard]) / traffic.Duration.Seconds()
		}
		total := planned.recording.Total()
		result.runs = append(result.runs, planned)
		figures.add(each.Name, rates...)
		commands.Series = append(commands.Series, chart.Series{Name: each.Name, Y: rates})
		latency.Series = append(latency.Series, chart.Series{Name: each.Name, Y: []float64{total.Milliseconds(50), total.Milliseconds(99)}})
	}
	off, on := commands.Series[0].Y, commands.Series[1].Y
	result.check(slices.Max(off) > slices.Min(off)*5/4, "memory tier off: one shard has over a quarter more commands than another (%.0f against %.0f a second)", slices.Max(off), slices.Min(off))
	result.check(slices.Max(on)*20 < slices.Max(off), "memory tier on: the busiest shard has under a twentieth of that (%.0f)", slices.Max(on))
	result.figure.Subtitle = fmt.Sprintf("Above: %.0f requests a second, over half for one key, on a three-shard Cluster.", traffic.Rate)
	result.figure.Rows = append(result.figure.Rows, []chart.Panel{commands, latency})
	return nil
}

// redisInfo is a figure of INFO from each Redis server.
func (f *fleet) redisInfo(field string) ([]float64, error) {
	line := regexp.MustCompile(`(?m)^` + field + `:(\d+)`)
	var counts []float64
	for _, server := range f.redis {
		info, err := server.Do("INFO")
		if err != nil {
			return nil, err
		}
		match := line.FindStringSubmatch(info)
		if match == nil {
			return nil, fmt.Errorf("no %s in Redis's INFO: %s", field, info)
		}
		count, err := parseFloat(match[1])
		if err != nil {
			return nil, err
		}
		counts = append(counts, count)
	}
	return counts, nil
}

func adaptiveLifetimes(ctx context.Context, l *lab, result *report) error {
	const keys = 5000
	silent := l.defended("singleflight", time.Second)
	short, long := silent.TTL, 16*silent.TTL
	silent.TTL = 0
	// Expired entries are kept for one short lifetime, so that what is held follows the lifetimes.
	lifetimes := func(name string, ttl, most time.Duration) layout {
		return single(name, silent, "--default-ttl", ttl.String(), "--adaptive-ttl-max", most.String(),
			"--keep", short.String(), "--stale-if-unreachable", "0")
	}
	fleets, err := l.start(lifetimes(fmt.Sprintf("fixed %v", short), short, 0), lifetimes(fmt.Sprintf("fixed %v", long), long, 0),
		lifetimes(fmt.Sprintf("adaptive %v to %v", short, long), short, long))
	if err != nil {
		return err
	}
	traffic := load.Traffic{Rate: cmp.Or(l.rate, 500), Duration: short * sized[time.Duration](l, 34, 12), Seed: l.seed, Keys: keys, Exponent: 1.1}
	runs, memory, stored := make([]*run, len(fleets)), make([]curve, len(fleets)), make([]curve, len(fleets))
	used := make([]curve, len(fleets))
	for index, each := range fleets {
		runs[index] = &run{fleet: each, traffic: traffic, step: time.Second, timeout: 5 * time.Second}
		runs[index].alongside = []task{
			runs[index].watchMetric("herdgate_memory_bytes", time.Second, &memory[index]),
			every(time.Second, traffic.Duration, func(_ context.Context, now time.Duration) error {
				reply, err := each.redis[0].Do("DBSIZE")
				count, parseErr := parseFloat(reply)
				stored[index].add(now.Seconds(), count)
				bytes, infoErr := each.redisInfo("used_memory")
				used[index].add(now.Seconds(), mean(bytes)/(1<<20))
				return cmp.Or(err, parseErr, infoErr)
			}),
		}
	}
	if err := measure(ctx, runs...); err != nil {
		return err
	}
	result.runs = append(result.runs, runs...)

	result.note("Lifetimes: %.0f requests a second, Zipf (s = 1.1) over %d products that never change and state no lifetime; KEEP is %v. Figures are of the second half.", traffic.Rate, keys, short)
	result.note("Redis drops a dead entry at once; the memory tier holds it until its next sweep, or until it needs the room.")
	figures := result.table("Lifetimes", "hit %", "origin calls/s", "keys in Redis", "Redis MiB", "memory tier MiB")
	memoryPanel := chart.Panel{Title: "Memory in Redis", XLabel: "seconds", YLabel: "MiB"}
	storedPanel := chart.Panel{Title: "Held in Redis", XLabel: "seconds", YLabel: "keys"}
	half, end := traffic.Duration/2, traffic.Duration
	var hits []int
	var held []float64
	for index, each := range runs {
		tally := each.recording.Between(half, end)
		hits, held = append(hits, tally.Count(load.Hit)), append(held, stored[index].meanBetween(half, end))
		figures.add(each.Name, tally.HitPercent(), float64(each.originAt(end).Calls-each.originAt(half).Calls)/(end-half).Seconds(),
			held[index], used[index].meanBetween(half, end), memory[index].meanBetween(half, end))
		storedPanel.Series = append(storedPanel.Series, stored[index].series(each.Name))
		memoryPanel.Series = append(memoryPanel.Series, used[index].series(each.Name))
	}
	result.check(hits[2] > hits[0], "adaptive: more hits than the short fixed lifetime (%d against %d)", hits[2], hits[0])
	result.check(held[2] < held[1], "adaptive: fewer keys in Redis than the long one (%.0f against %.0f)", held[2], held[1])
	result.figure.Subtitle += fmt.Sprintf(" Below: %.0f a second, Zipf over %d products.", traffic.Rate, keys)
	result.figure.Rows = append(result.figure.Rows, []chart.Panel{hitRate.panel(runs), storedPanel, memoryPanel})
	return nil
}
