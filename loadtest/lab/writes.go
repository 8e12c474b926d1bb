package main

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/herdgate/herdgate/loadtest/lab/internal/chart"
	"github.com/herdgate/herdgate/loadtest/lab/internal/load"
	"golang.org/x/sync/errgroup"
)

var writeModes = []string{"aside", "through", "back"}

const (
	writtenKeys   = 20
	writeInterval = 100 * time.Millisecond
)

// product is the part of a product that the lab reads and writes.
type product struct {
	ID      int `json:"id"`
	Version int `json:"version"`
}

// writes shows the invalidation race, the three write modes under read load, and write-back surviving a kill.
func writes(ctx context.Context, l *lab) error {
	result := &report{Name: "writes"}
	race, err := invalidationRace(ctx, l, result)
	if err != nil {
		return err
	}
	modes, err := compareWriteModes(ctx, l, result)
	if err != nil {
		return err
	}
	if l.writeMode == "" || l.writeMode == "back" {
		if err := killWriter(ctx, l, result); err != nil {
			return err
		}
	}
	result.figure.Title = "Writes: the invalidation race, and what each write mode costs"
	result.figure.Rows = [][]chart.Panel{{race, modes[0]}, modes[1:]}
	return l.publish(ctx, result)
}

// writeLog is a writer's record of its acknowledged writes.
type writeLog struct {
	mutex  sync.Mutex
	writes []write
}

type write struct {
	product
	acknowledged time.Duration // since the start of the run
	latency      time.Duration
	// originLag is how long after the acknowledgement the origin was last seen without the write.
	originLag time.Duration
}

func compareWriteModes(ctx context.Context, l *lab, result *report) ([]chart.Panel, error) {
	var layouts []layout
	for _, mode := range writeModes {
		chosen := l.defended("singleflight", time.Hour)
		if mode == "through" {
			chosen.WriteMode = mode
		}
		if l.writeMode == "" || l.writeMode == mode {
			layouts = append(layouts, layout{Name: mode, Settings: chosen, Replicas: 2})
		}
	}
	fleets, err := l.start(layouts...)
	if err != nil {
		return nil, err
	}
	traffic := load.Traffic{Rate: cmp.Or(l.rate, 1000), Duration: sized(l, 20*time.Second, 5*time.Second), Seed: l.seed, Keys: writtenKeys}
	logs, reads := make([]writeLog, len(fleets)), make([][]load.Exchange, len(fleets))
	for index, each := range fleets {
		// A new Redis holds back confirmations for its first second, which is no part of a write's cost.
		if err := each.purgeHotKey(ctx); err != nil {
			return nil, err
		}
		if err := each.fill(ctx, 1, writtenKeys); err != nil {
			return nil, err
		}
		address := each.targets[0]
		if each.Name == "back" {
			address, err = each.startServer(writerCommand)
			if err != nil {
				return nil, err
			}
		}
		result.runs = append(result.runs, &run{fleet: each, traffic: traffic, step: time.Second, timeout: 5 * time.Second,
			observe:   func(exchange load.Exchange) { reads[index] = append(reads[index], exchange) },
			alongside: []task{logs[index].keepWriting(each, address, traffic.Duration)}})
	}
	if err := measure(ctx, result.runs...); err != nil {
		return nil, err
	}

	result.figure.Subtitle = fmt.Sprintf("Two replicas, %.0f reads and %.0f writes a second on %d products; the origin answers in %v",
		traffic.Rate, 1/writeInterval.Seconds(), writtenKeys, fleets[0].Settings.OriginLatency)
	result.note("Modes: %s. A read is stale if it began after a write was acknowledged and returned an older version.", result.figure.Subtitle)
	figures := result.table("Write modes", "writes", "write p50 ms", "write p99 ms", "stale reads", "reads that waited %", "origin behind p50 ms", "origin behind max ms")
	var names []string
	var latencies, waits, lags []float64
	for index, each := range result.runs {
		each.stop()
		var latency, lag []float64
		for _, written := range logs[index].writes {
			latency, lag = append(latency, milliseconds(written.latency)), append(lag, milliseconds(written.originLag))
		}
		stale, total := staleReads(reads[index], logs[index].writes), each.recording.Total()
		names, latencies = append(names, each.Name), append(latencies, quantile(latency, 0.5))
		waits, lags = append(waits, total.Percent(load.Collapsed, load.Fetched)), append(lags, quantile(lag, 0.5))
		figures.add(each.Name, float64(len(latency)), latencies[index], quantile(latency, 0.99), float64(stale), waits[index], lags[index], quantile(lag, 1))
		result.check(stale == 0 && total.Failures() == 0, "%s: no stale read (%d) and no failed one (%d)", each.Name, stale, total.Failures())
	}
	bars := func(title, unit string, values []float64) chart.Panel {
		return chart.Panel{Title: title, XLabel: "write mode", YLabel: unit, Categories: names, Series: []chart.Series{{Y: values}}}
	}
	return []chart.Panel{
		bars("Write latency", "ms, median", latencies),
		bars("Reads that waited for the origin", "% of reads", waits),
		bars("Origin behind an acknowledged write", "ms, median", lags),
	}, nil
}

// keepWriting is a task that writes the products in turn through address, on a fixed schedule.
func (w *writeLog) keepWriting(target *fleet, address string, duration time.Duration) task {
	return func(ctx context.Context, start time.Time) error {
		group, ctx := errgroup.WithContext(ctx)
		for id := 1; id <= writtenKeys; id++ {
			first := start.Add(time.Duration(id-1) * writeInterval)
			next := product{ID: id, Version: 1}
			group.Go(func() error {
				return every(writtenKeys*writeInterval, duration-time.Duration(id)*writeInterval, func(ctx context.Context, _ time.Duration) error {
					next.Version++
					return w.write(ctx, target, address, next, start)
				})(ctx, first)
			})
		}
		return group.Wait()
	}
}

func (w *writeLog) write(ctx context.Context, target *fleet, address string, next product, start time.Time) error {
	began := time.Now()
	stored, err := putProduct(ctx, address, next)
	if err != nil {
		return err
	}
	written := write{product: stored, acknowledged: time.Since(start), latency: time.Since(began)}
	err = await(ctx, func() (bool, error) {
		stats, err := target.originStats(ctx, stored.ID)
		if stats.ProductVersion < stored.Version {
			written.originLag = time.Since(start) - written.acknowledged
		}
		return stats.ProductVersion >= stored.Version, err
	})
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.writes = append(w.writes, written)
	return err
}

// putProduct returns the product as the server acknowledged it.
func putProduct(ctx context.Context, address string, next product) (product, error) {
	body := fmt.Sprintf(`{"id":%d,"version":%d}`, next.ID, next.Version)
	return callJSON[product](ctx, http.MethodPut, "http://"+address+productPath(next.ID), body)
}

// staleReads counts the reads that began after a write was acknowledged and returned an older version.
func staleReads(reads []load.Exchange, written []write) int {
	stale := 0
	for _, read := range reads {
		if !read.Outcome.Failed() && slices.ContainsFunc(written, func(earlier write) bool {
			return earlier.ID == read.ID && earlier.acknowledged < read.Sent && earlier.Version > read.Version
		}) {
			stale++
		}
	}
	return stale
}
