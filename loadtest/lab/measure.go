package main

import (
	"cmp"
	"context"
	"iter"
	"strings"
	"time"

	"github.com/herdgate/herdgate/loadtest/lab/internal/load"
	"golang.org/x/sync/errgroup"
)

// run is one load on one fleet: first its plan, and after measure its results.
type run struct {
	*fleet
	traffic load.Traffic
	// arrivals, when set, replace the traffic's own; they must end within its duration.
	arrivals iter.Seq[load.Arrival]
	// step is the resolution of the curves.
	step    time.Duration
	timeout time.Duration
	// connections is the most to one target; 0 allows a few thousand.
	connections int
	// ready is the number of connections to each target that are opened before the load begins.
	ready   int
	observe func(load.Exchange)
	// alongside are the events and watchers that accompany the load.
	alongside []task

	start     time.Time
	recording *load.Recording
	// origin has a sample at each boundary of a step, and then one taken when every request has ended.
	origin []originSample
}

// A task runs beside the load, which begins at start.
type task func(ctx context.Context, start time.Time) error

type originSample struct {
	originStats // its product is the hot one
	at          time.Duration
}

// measure runs the loads side by side, on one clock.
func measure(ctx context.Context, runs ...*run) error {
	var names []string
	for _, each := range runs {
		names = append(names, each.Name)
		if each.arrivals == nil {
			each.arrivals = each.traffic.Arrivals()
		}
		each.recording = load.NewRecording(each.traffic.Duration, each.step)
		if err := each.stub.Control("reset", "all"); err != nil {
			return err
		}
	}
	start := time.Now().Add(20*time.Millisecond + time.Duration(len(runs)*runs[0].ready)*300*time.Microsecond) // time to dial
	duration := runs[0].traffic.Duration
	defer showProgress(strings.Join(names, "; "), func() float64 { return max(time.Since(start), 0).Seconds() / duration.Seconds() })()
	group, ctx := errgroup.WithContext(ctx)
	for _, each := range runs {
		each.start = start
		group.Go(func() error { return each.drive(ctx) })
	}
	return group.Wait()
}

func (r *run) drive(ctx context.Context) error {
	generator := load.Generator{
		Targets: r.targets, Timeout: r.timeout, Connections: cmp.Or(r.connections, 4000), Ready: r.ready,
		Observe: func(exchange load.Exchange) {
			r.recording.Add(exchange)
			if r.observe != nil {
				r.observe(exchange)
			}
		},
	}
	group, groupContext := errgroup.WithContext(ctx)
	group.Go(func() error { return generator.Run(groupContext, r.start, r.arrivals) })
	sampler := every(r.step, r.step*time.Duration(len(r.recording.Steps)), r.sampleOrigin)
	for _, beside := range append(r.alongside, sampler) {
		group.Go(func() error { return beside(groupContext, r.start) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return r.sampleOrigin(ctx, time.Since(r.start))
}

func (r *run) sampleOrigin(ctx context.Context, _ time.Duration) error {
	stats, err := r.originStats(ctx, load.HotID)
	r.origin = append(r.origin, originSample{stats, time.Since(r.start)})
	return err
}

// originTotals is what the origin counted over the whole run.
func (r *run) originTotals() originStats { return r.origin[len(r.origin)-1].originStats }

// meanOriginRate is the origin's calls a second while the load lasted. A queue may make more afterwards.
func (r *run) meanOriginRate() float64 {
	end := r.origin[len(r.origin)-2]
	return float64(end.Calls) / end.at.Seconds()
}

// originAt is the sample of the last step boundary at or before offset.
func (r *run) originAt(offset time.Duration) originStats { return r.origin[offset/r.step].originStats }

// at is a task that acts once.
func at(offset time.Duration, act func(context.Context) error) task {
	return func(ctx context.Context, start time.Time) error {
		if err := sleepUntil(ctx, start.Add(offset)); err != nil {
			return err
		}
		return act(ctx)
	}
}

// every is a task that acts at 0 and at each multiple of interval, up to and including end.
func every(interval, end time.Duration, act func(ctx context.Context, now time.Duration) error) task {
	return func(ctx context.Context, start time.Time) error {
		for offset := time.Duration(0); offset <= end; offset += interval {
			if err := sleepUntil(ctx, start.Add(offset)); err != nil {
				return err
			}
			if err := act(ctx, time.Since(start)); err != nil {
				return err
			}
		}
		return nil
	}
}

// watchCalls is a task that appends to calls the time of each origin call for a product, to within interval.
func (r *run) watchCalls(id int, interval time.Duration, calls *[]time.Duration) task {
	return every(interval, r.traffic.Duration, func(ctx context.Context, now time.Duration) error {
		stats, err := r.originStats(ctx, id)
		for len(*calls) < stats.ProductCalls {
			*calls = append(*calls, now)
		}
		return err
	})
}

// watchMetric is a task that adds the fleet's sum of a metric, in MiB, to a curve.
func (r *run) watchMetric(name string, interval time.Duration, mebibytes *curve) task {
	return every(interval, r.traffic.Duration, func(_ context.Context, now time.Duration) error {
		sum := 0.0
		for _, proxy := range r.proxies {
			value, err := proxy.Metric(name)
			if err != nil {
				return err
			}
			sum += value
		}
		mebibytes.add(now.Seconds(), sum/(1<<20))
		return nil
	})
}

func sleepUntil(ctx context.Context, moment time.Time) error {
	select {
	case <-time.After(time.Until(moment)):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// await polls until holds is true, for at most half a minute.
func await(ctx context.Context, holds func() (bool, error)) error {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	for {
		if held, err := holds(); held || err != nil {
			return err
		}
		if err := sleepUntil(ctx, time.Now().Add(5*time.Millisecond)); err != nil {
			return err
		}
	}
}
