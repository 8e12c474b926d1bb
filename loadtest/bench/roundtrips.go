package main

import (
	"fmt"
	"time"
)

// runRoundTrips sends requests one at a time, so that none shares another's
// round trip. One replica fills the keys; to a second they are Redis hits.
func runRoundTrips(bench *harness, entrants []contender, result *section) error {
	replicas, wire, err := bench.startTappedPair(entrants[0])
	if err != nil {
		return err
	}
	fresh := traffic{prefix: smallPrefix}
	marked := func(int) string { return privatePrefix + "0" }
	for _, step := range []tripStep{
		{"cold fill", replicas[0], fresh.path, fills, "fwd=uri-miss", atMost(2)},
		{"memory hit", replicas[0], fresh.path, memoryHits, "detail=memory", exactly(0)},
		{"Redis hit", replicas[1], fresh.path, redisHits, "detail=redis", exactly(1)},
		{"pass-through of a marked URL", replicas[0], marked, passes, "fwd=", exactly(0)},
	} {
		trips, err := step.count(bench, wire)
		if err != nil {
			return step.replica.explain(fmt.Errorf("%s: %w", step.name, err))
		}
		result.judge("Round trips per "+step.name, summarize(trips), step.bound, 3)
	}
	return nil
}

func (bench *harness) startTappedPair(entrant contender) ([]*server, *tap, error) {
	redis, err := bench.startRedis()
	if err != nil {
		return nil, nil, err
	}
	wire, err := startTap(redis.Address)
	if err != nil {
		return nil, nil, err
	}
	bench.later(wire.close)
	replicas, err := bench.startPair(entrant, wire.url())
	return replicas, wire, err
}

// startPair starts two replicas on one Redis, and returns once they are a fleet.
func (bench *harness) startPair(entrant contender, redisURL string) ([]*server, error) {
	var replicas []*server
	for range 2 {
		replica, err := bench.start(entrant, sizing{memoryMiB: roomyMiB, redisURL: redisURL})
		if err != nil {
			return nil, err
		}
		replicas = append(replicas, replica)
	}
	_, err := replicas[0].purge("url=/never-stored")
	return replicas, replicas[0].explain(err)
}

type tripStep struct {
	name    string
	replica *server
	path    func(key int) string
	expect  expectation
	status  string
	bound   bound
}

// count returns the round trips per request, after a few uncounted requests
// that load scripts and mark the uncacheable URL.
func (step tripStep) count(bench *harness, wire *tap) (float64, error) {
	const uncounted, counted = 10, 1000
	visitor, err := dial(step.replica.address)
	if err != nil {
		return 0, err
	}
	defer visitor.close()
	ask := func(first, count int) error {
		for key := first; key < first+count; key++ {
			if err := bench.expectOne(step.replica, visitor, step.path(key), step.expect); err != nil {
				return err
			}
			if err := visitor.expectStatus(step.status); err != nil {
				return err
			}
		}
		wire.waitQuiet()
		return nil
	}
	if err := ask(0, uncounted); err != nil {
		return 0, err
	}
	began, trips, upkeep := time.Now(), wire.trips.Load(), wire.upkeep.Load()
	if err := ask(uncounted, counted); err != nil {
		return 0, err
	}
	return float64(chargedTrips(wire.trips.Load()-trips, wire.upkeep.Load()-upkeep, time.Since(began))) / counted, nil
}

// chargedTrips keeps a request's round trips from passing as heartbeats: what
// exceeds twice the rate of two idle replicas is charged to the requests.
func chargedTrips(trips, upkeep int64, elapsed time.Duration) int64 {
	const allowedPerSecond = 2 * 2 * 8
	allowed := int64(allowedPerSecond * (elapsed.Seconds() + 0.25))
	return trips + max(0, upkeep-allowed)
}

// waitQuiet lets writes that follow a response reach the count.
func (wire *tap) waitQuiet() {
	for last, deadline := int64(-1), time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		now := wire.trips.Load()
		if now == last {
			return
		}
		last = now
	}
}
