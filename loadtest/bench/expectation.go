package main

import "fmt"

// An expectation is what must become of a workload's requests for its figures to count.
type expectation int

const (
	memoryHits  expectation = iota // none reaches the origin
	redisHits                      // likewise, and herdgate's memory tier is off
	diskHits                       // likewise, with a disk tier in place of Redis
	auditedHits                    // memory hits, of which the audit may repeat a few
	fills                          // each reaches the origin and is stored
	passes                         // each reaches the origin
)

func (expected expectation) reachesOrigin() bool { return expected == fills || expected == passes }

// checkCalls compares the origin's count with the clients'. Up to unfinished
// requests may have reached the origin without being answered.
func (expected expectation) checkCalls(requests, originCalls, unfinished int64) error {
	if expected == auditedHits && originCalls <= 3+requests/100 {
		return nil
	}
	if !expected.reachesOrigin() && originCalls != 0 {
		return fmt.Errorf("%d requests should all have been hits, but the origin was called %d times", requests, originCalls)
	}
	if expected.reachesOrigin() && (originCalls < requests || originCalls > requests+unfinished) {
		return fmt.Errorf("%d requests should each have reached the origin once, but it was called %d times", requests, originCalls)
	}
	return nil
}

// spotCheck reads whole responses, which wrk does not: it compares each body,
// the origin's count and herdgate's own account of where a hit came from.
func (bench *harness) spotCheck(running *server, load traffic, expected expectation) error {
	const checks = 20
	visitor, err := dialFor(running.address, load)
	if err != nil {
		return err
	}
	defer visitor.close()
	for index := range checks {
		key := index * load.keys / checks
		if load.pattern == newKeys {
			key = index
		}
		if err := bench.expectOne(running, visitor, load.path(key), expected); err != nil {
			return err
		}
		if expected != fills {
			continue
		}
		if err := bench.expectOne(running, visitor, load.path(key), memoryHits); err != nil {
			return fmt.Errorf("after a fill: %w", err)
		}
	}
	return nil
}

func (bench *harness) expectOne(running *server, visitor *client, path string, expected expectation) error {
	before := bench.origin.calls.Load()
	if err := visitor.get(path); err != nil {
		return err
	}
	err := expected.checkCalls(1, bench.origin.calls.Load()-before, 0)
	if err == nil && running.isHerdgate() && expected == redisHits {
		err = visitor.expectStatus("detail=redis")
	}
	if err == nil && expected == auditedHits {
		err = visitor.expectStatus("detail=memory")
	}
	if err == nil && running.isHerdgate() && expected == diskHits {
		err = visitor.expectStatus("detail=disk")
	}
	if err != nil {
		return fmt.Errorf("GET %s: %w", path, err)
	}
	return nil
}
