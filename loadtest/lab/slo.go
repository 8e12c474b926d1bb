package main

import (
	"cmp"
	"context"
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"time"

	"github.com/herdgate/herdgate/loadtest/lab/internal/chart"
	"github.com/herdgate/herdgate/loadtest/lab/internal/load"
)

const (
	serviceHotKeys      = 100
	serviceMissingPool  = 200
	serviceTailLifetime = 6 * time.Hour
)

// serviceLevel holds a production-like load on one replica, and then on two behind a balancer.
func serviceLevel(ctx context.Context, l *lab) error {
	traffic := load.Traffic{Seed: l.seed, Exponent: 1.1, MissingShare: 0.02, MissingPool: serviceMissingPool}
	if l.replicas != 2 {
		traffic.Rate, traffic.Keys = cmp.Or(l.rate, 30_000), cmp.Or(l.keys, sized(l, load.CatalogSize, 3000))
		traffic.Duration = cmp.Or(l.duration, sized(l, 15*time.Minute, 8*time.Second))
		control, err := serviceControl(ctx, l, traffic)
		if err != nil {
			return err
		}
		if err := holdServiceLevel(ctx, l, &report{Name: "slo"}, 1, traffic, control); err != nil {
			return err
		}
	}
	if l.replicas == 1 {
		return nil
	}
	if _, err := exec.LookPath("haproxy"); err != nil {
		if l.replicas == 2 {
			return fmt.Errorf("the balancer is HAProxy (`apt install haproxy`, `brew install haproxy`): %w", err)
		}
		announce("haproxy is not on PATH, so the run with two replicas is left out")
		return nil
	}
	traffic.Rate, traffic.Keys = cmp.Or(l.rate, 12_000), cmp.Or(l.keys, sized(l, 100_000, 3000))
	traffic.Duration = cmp.Or(l.duration, sized(l, 5*time.Minute, 8*time.Second))
	return holdServiceLevel(ctx, l, &report{Name: "slo-fleet"}, 2, traffic, nil)
}

// serviceRun is a run with the further measurements that the targets need.
type serviceRun struct {
	*run
	// refreshes holds the times of the origin calls for each hot key, hottest first.
	refreshes [serviceHotKeys][]time.Duration
	memory    curve
	hottest   int // requests for the hottest key
}

func serviceLoad(service *fleet, traffic load.Traffic) *run {
	return &run{fleet: service, traffic: traffic, step: time.Second, timeout: 5 * time.Second, connections: 512, ready: 128}
}

// serviceControl runs the control for one replica. It returns nil if -control is 0.
func serviceControl(ctx context.Context, l *lab, traffic load.Traffic) (*run, error) {
	traffic.Duration = min(traffic.Duration, sized(l, 3*time.Minute, 3*time.Second))
	if l.control != nil {
		traffic.Duration = *l.control
	}
	if traffic.Duration == 0 {
		return nil, nil
	}
	return runControl(ctx, l, l.defended("full", serviceTailLifetime), traffic)
}

func holdServiceLevel(ctx context.Context, l *lab, result *report, replicas int, traffic load.Traffic, control *run) error {
	hot := l.defended("full", sized(l, 10*time.Second, 4*time.Second))
	tail := hot
	tail.TTL = serviceTailLifetime
	name := map[int]string{1: "one replica", 2: "two replicas behind HAProxy"}[replicas]
	started, err := l.startOne(layout{Name: name, Settings: tail, Replicas: replicas, ProxyFlags: []string{"--memory-size", "2GiB"},
		StubFlags: []string{"-hot-ids", strconv.Itoa(serviceHotKeys), "-hot-cache-control", hot.cacheControl()}})
	if err != nil {
		return err
	}
	defer started.stop()
	began := time.Now()
	if err := warmService(ctx, started, traffic.Keys); err != nil {
		return err
	}
	warming := time.Since(began)

	held := &serviceRun{run: serviceLoad(started, traffic)}
	held.observe = func(exchange load.Exchange) {
		if exchange.ID == load.HotID {
			held.hottest++
		}
	}
	held.alongside = []task{held.watchMetric("process_resident_memory_bytes", max(traffic.Duration/180, time.Second), &held.memory)}
	for index := range held.refreshes {
		watch := held.watchCalls(index+1, watchInterval(hot.TTL), &held.refreshes[index])
		stagger := watchInterval(hot.TTL) * time.Duration(index) / serviceHotKeys
		held.alongside = append(held.alongside, func(ctx context.Context, start time.Time) error { return watch(ctx, start.Add(stagger)) })
	}
	pinned := false
	if replicas == 1 {
		var unpin func()
		unpin, pinned = separateCores(started.proxies[0].PID())
		defer unpin()
	}
	before := started.processorTimes()
	if err := measure(ctx, held.run); err != nil {
		return err
	}
	after, elapsed := started.processorTimes(), time.Since(held.start)

	result.runs = []*run{held.run}
	result.note("%.0f requests a second for %v, Zipf (s = %.1f) over %d of the %d products (-keys); %s.", traffic.Rate, traffic.Duration, traffic.Exponent, traffic.Keys, load.CatalogSize, hot.describeOrigin())
	result.note("With short lifetimes on the whole catalog, any cache would overload it. So all were warmed first (%.0f s, the tail with the origin's latency at 0),", warming.Seconds())
	result.note("the top %d live for %v and the rest for %.0f hours, and the 2 %% of missing ids come from a pool of %d. The preset is %s, with an origin limit of %d.",
		serviceHotKeys, hot.TTL, serviceTailLifetime.Hours(), serviceMissingPool, hot.Strategy, hot.OriginLimit)
	if pinned {
		result.note("The generator and herdgate are pinned to one core each. Redis and the origin run on either.")
	}
	if len(before) > 0 && len(before) == len(after) {
		processor := result.table("Processor", "% of a core", "µs a request")
		for index, process := range after {
			used := (process.used - before[index].used).Seconds()
			processor.add(process.name, 100*used/elapsed.Seconds(), 1e6*used/float64(held.recording.Total().Requests()))
		}
	}
	if control != nil {
		compareWithControl(result, held.run, control)
	}
	held.judge(result, hot.TTL)
	if l.ramp > 0 && replicas == 1 {
		if err := ramp(ctx, result, held.run, l.ramp); err != nil {
			return err
		}
	}

	seconds := traffic.Duration.Seconds()
	latency := chart.Panel{Title: "Client latency in each second", XLabel: "seconds", YLabel: p99.unit, Logarithmic: true,
		Series: []chart.Series{p99.curve(held.run).series("p99"), p50.curve(held.run).series("p50"), chart.Level("target for p99", 10, seconds)}}
	memory := chart.Panel{Title: "herdgate's resident memory", XLabel: "seconds", YLabel: "MiB", Series: []chart.Series{held.memory.series(name)}}
	limit := func(value float64) chart.Series {
		return chart.Level("target, or the origin's capacity", value, seconds)
	}
	result.figure = chart.Figure{
		Title:    fmt.Sprintf("Service level: %.0f requests a second on %s", traffic.Rate, name),
		Subtitle: fmt.Sprintf("Zipf over %d warmed products, the top %d with a lifetime of %v; 2 %% missing ids; %s", traffic.Keys, serviceHotKeys, hot.TTL, hot.describeOrigin()),
		Rows:     [][]chart.Panel{{latency}, {hitRate.panel(result.runs, limit(97)), originCalls.panel(result.runs, limit(hot.capacity())), memory}},
	}
	return l.publish(ctx, result)
}

// watchInterval is how often the origin is asked for each hot key's calls.
func watchInterval(lifetime time.Duration) time.Duration { return min(lifetime/10, time.Second) }

// warmService fills every replica and points the load at the balancer, if there are several.
func warmService(ctx context.Context, service *fleet, keys int) error {
	if err := service.fill(ctx, serviceHotKeys+1, keys); err != nil {
		return err
	}
	for _, address := range service.targets[1:] {
		if err := service.read(ctx, address, serviceHotKeys+1, keys); err != nil {
			return err
		}
	}
	if service.Replicas > 1 {
		address, err := service.startServer(balancerCommand)
		if err != nil {
			return err
		}
		service.targets = []string{address}
	}
	// What expires soon comes last, and at the origin's real latency, which XFetch needs to know.
	if err := service.read(ctx, service.targets[0], load.CatalogSize+1, load.CatalogSize+serviceMissingPool); err != nil {
		return err
	}
	return service.read(ctx, service.targets[0], 1, serviceHotKeys)
}

// judge reports each target as met or missed, and checks the counts among them.
func (s *serviceRun) judge(result *report, hotLifetime time.Duration) {
	total, origin, duration := s.recording.Total(), s.originTotals(), s.traffic.Duration
	requests, watch := float64(total.Requests()), watchInterval(hotLifetime)
	result.target(!total.FellBehind(), "the rate is held: of %.0f scheduled a second, %.2f %% left over %v late (at most 1 %%)",
		requests/duration.Seconds(), 100*float64(total.Late)/requests, load.LateAfter)
	result.target(float64(s.hottest) >= 0.1*requests, "the hottest key has at least 10 %% of reads: %.1f %%", 100*float64(s.hottest)/requests)
	result.target(total.HitPercent() >= 97, "hit rate ≥ 97 %%: %.2f %%", total.HitPercent())
	result.target(total.Milliseconds(99) < 10, "p99 < 10 ms: %.2f ms", total.Milliseconds(99))

	// A refresh is seen up to one watch late, and jitter puts the expiry up to a quarter after it.
	eachSecond, worst := p99.curve(s.run).Values, 0.0
	for _, seen := range s.refreshes[0] {
		from, to := max(seen-watch-time.Second, 0), seen+hotLifetime/4+time.Second
		worst = max(worst, slices.Max(eachSecond[min(int(from.Seconds()), len(eachSecond)-1):min(int(to.Seconds())+1, len(eachSecond))]))
	}
	result.target(len(s.refreshes[0]) > 0 && worst < 50, "p99 < 50 ms in each second around the hot key's %d expiries: worst %.1f ms (of any second: %.1f ms)",
		len(s.refreshes[0]), worst, slices.Max(eachSecond))

	// herdgate never refreshes in the first half of a lifetime, so that is the window.
	gap, hotCalls := hotLifetime, 0
	for _, calls := range s.refreshes {
		gap, hotCalls = shortestGap(calls, gap), hotCalls+len(calls)
	}
	once := gap >= hotLifetime/2-watch
	result.target(once, "at most 1 origin call per key and refresh window (half a lifetime, %v): of %d calls for the %d hot keys, no two for one key were under %.1f s apart, ± %v",
		hotLifetime/2, hotCalls, serviceHotKeys, gap.Seconds(), watch)
	if window := s.Settings.NegativeTTL / 2; window > 0 {
		// The hot keys' last calls may have come after their last watch.
		others, windows := origin.Calls-hotCalls, serviceMissingPool*int(duration/window+1)+serviceHotKeys
		result.target(others <= windows, "nor more for the rest, counted together: %d calls, where the missing ids have %d windows and the tail has none", others, windows)
	}
	peakRate := slices.Max(originCalls.curve(s.run).Values)
	result.target(origin.SaturatedSeconds == 0 && origin.Shed == 0 && peakRate < s.Settings.capacity(),
		"the origin stays under its ceiling: %.0f calls a second, and at most %.0f and %d of %d slots",
		s.meanOriginRate(), peakRate, origin.Peak+origin.PeakQueued, s.Settings.OriginSlots)
	result.target(total.Failures() == 0, "no failed request: %d of %.0f", total.Failures(), requests)
	early, late := s.memory.meanBetween(duration/4, duration/2), s.memory.meanBetween(duration*3/4, duration)
	result.target(late <= 1.05*early, "flat memory (the last quarter at most 5 %% above the second): %.0f MiB, then %.0f MiB", early, late)

	result.check(100*total.Count(load.Hit, load.Stale) >= 97*(total.Requests()-total.Failures()), "at least 97 %% of the answers are hits")
	result.check(once, "no hot key is fetched twice in a window")
	if limit := s.Settings.OriginLimit; limit > 0 {
		result.check(origin.Peak+origin.PeakQueued <= limit, "the origin limit holds")
	}
	result.check(total.Count(load.Refused, load.Broken) == 0, "no 5xx (%d) and no broken connection (%d)", total.Count(load.Refused), total.Count(load.Broken))
}
