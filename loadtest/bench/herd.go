package main

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"time"
)

// A herd is clients that all want one cold key. The first causes the fetch,
// which the origin holds until the others are parked.
type herd struct {
	leader, follower *server
	waiters          int
}

// An arrival is what one client of a herd saw.
type arrival struct {
	// delay runs from the origin's release to the last byte of the body.
	delay     time.Duration
	collapsed bool
	err       error
}

// stampede returns the leader's arrival and then the waiters'.
func (bench *harness) stampede(crowd herd, path string, hold time.Duration) ([]arrival, error) {
	closed := bench.origin.hold()
	var released time.Time
	release := sync.OnceFunc(func() {
		released = time.Now()
		close(closed.opened)
	})
	defer release()

	arrivals := make([]arrival, 1+crowd.waiters)
	finished := make([]time.Time, len(arrivals))
	var group sync.WaitGroup
	for index := range arrivals {
		running := crowd.follower
		if index == 0 {
			running = crowd.leader
		}
		visitor, err := dial(running.address)
		if err != nil {
			return nil, fmt.Errorf("client %d (is ulimit -Hn above %d?): %w", index, len(arrivals), err)
		}
		defer visitor.close()
		if err := visitor.send(path); err != nil {
			return nil, err
		}
		group.Go(func() {
			err := visitor.receive(path)
			finished[index] = time.Now()
			arrivals[index] = arrival{collapsed: strings.Contains(visitor.cacheStatus(), "collapsed"), err: err}
		})
		if index > 0 {
			continue
		}
		select {
		case <-closed.reached:
		case <-time.After(patience):
			return nil, fmt.Errorf("GET %s never reached the origin", path)
		}
	}
	time.Sleep(hold)
	if err := crowd.follower.waitIdle(); err != nil {
		return nil, err
	}
	release()
	group.Wait()
	for index := range arrivals {
		arrivals[index].delay = finished[index].Sub(released)
	}
	return arrivals, nil
}

// A herdCase is one row of the herd's table. Each sample is one herd's.
type herdCase struct {
	name string
	herd
	afterLeader, afterOrigin, last []float64
}

func runHerd(bench *harness, entrants []contender, result *section) error {
	const waiters, herdsPerRound = 50, 4
	var cases []*herdCase
	for _, entrant := range entrants {
		more, err := bench.herdCases(entrant, waiters)
		if err != nil {
			return err
		}
		cases = append(cases, more...)
	}
	herds := herdsPerRound * bench.roundsOr(defaultRounds)
	// The fetch lasts an uneven time, so that it does not end in step with a poll.
	random := rand.New(rand.NewPCG(1, 1))
	for number := range herds {
		hold := 20*time.Millisecond + time.Duration(random.Int64N(int64(60*time.Millisecond)))
		for index, next := range rotated(cases, number) {
			if err := next.sample(bench, fmt.Sprintf("%s%d-%d", heldPrefix, number, index), hold); err != nil {
				return next.follower.explain(err)
			}
		}
	}
	grid := table{
		Caption: fmt.Sprintf("Median and range of %d herds of %d waiters.", herds, waiters),
		Subject: "Waiters",
		Columns: []column{{"Median waiter after the leader's client, ms", 2}, {"Median waiter after the origin, ms", 2}, {"Last waiter after the origin, ms", 2}},
	}
	for _, next := range cases {
		grid.add(next.name, summarize(next.afterLeader...), summarize(next.afterOrigin...), summarize(next.last...))
		if next.leader != next.follower {
			result.judge(next.name+": ms after the leader's client", summarize(next.afterLeader...), atMost(5), 2)
		}
	}
	result.Tables = append(result.Tables, grid)
	return nil
}

func (bench *harness) herdCases(entrant contender, waiters int) ([]*herdCase, error) {
	if !entrant.isHerdgate() {
		running, err := bench.start(entrant, sizing{memoryMiB: roomyMiB})
		return []*herdCase{{name: entrant.name + ", same process", herd: herd{running, running, waiters}}}, err
	}
	redis, err := bench.startRedis()
	if err != nil {
		return nil, err
	}
	replicas, err := bench.startPair(entrant, redis.URL)
	if err != nil {
		return nil, err
	}
	return []*herdCase{
		{name: entrant.name + ", same process", herd: herd{replicas[0], replicas[0], waiters}},
		{name: entrant.name + ", another replica", herd: herd{replicas[0], replicas[1], waiters}},
	}, nil
}

func (crowd *herdCase) sample(bench *harness, path string, hold time.Duration) error {
	before := bench.origin.calls.Load()
	arrivals, err := bench.stampede(crowd.herd, path, hold)
	if err != nil {
		return err
	}
	for _, arrived := range arrivals {
		if arrived.err != nil {
			return arrived.err
		}
	}
	if calls := bench.origin.calls.Load() - before; calls != 1 {
		return fmt.Errorf("a herd made %d origin calls, want 1", calls)
	}
	delays := summarize(series(arrivals[1:], func(arrived arrival) float64 { return milliseconds(arrived.delay) })...)
	crowd.afterLeader = append(crowd.afterLeader, delays.Median-milliseconds(arrivals[0].delay))
	crowd.afterOrigin = append(crowd.afterOrigin, delays.Median)
	crowd.last = append(crowd.last, delays.Highest)
	return nil
}

func runWaiters(bench *harness, entrants []contender, result *section) error {
	waiters := bench.scaled(10_000)
	running, err := bench.start(entrants[0], sizing{memoryMiB: defaultMiB})
	if err != nil {
		return err
	}
	before := bench.origin.calls.Load()
	arrivals, err := bench.stampede(herd{running, running, waiters}, heldPrefix+"0", 0)
	if err != nil {
		return running.explain(err)
	}
	calls := bench.origin.calls.Load() - before
	var completed float64
	var last time.Duration
	var firstError error
	for _, arrived := range arrivals {
		if arrived.err == nil && arrived.collapsed {
			completed++
		}
		last, firstError = max(last, arrived.delay), cmp.Or(firstError, arrived.err)
	}
	memory, err := running.resident()
	if err != nil {
		return err
	}
	grid := table{
		Caption: commas(waiters) + " connections wait on one fetch.", Subject: "Contender",
		Columns: []column{{"Last waiter after the origin, ms", 0}, {"Peak resident, MiB", 0}},
	}
	grid.add(running.name, summarize(milliseconds(last)), summarize(memory.peak/mebibyte))
	result.Tables = append(result.Tables, grid)
	result.judge("Waiters that got the body as `collapsed`", summarize(completed), exactly(float64(waiters)), 0)
	result.judge("Origin calls", summarize(float64(calls)), exactly(1), 0)
	if firstError == nil && (calls != 1 || int(completed) != waiters) {
		firstError = fmt.Errorf("%.0f of %d waiters shared a fetch, and the origin was called %d times", completed, waiters, calls)
	}
	return running.explain(firstError)
}
