package main

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

// A collection is one whole run of herdgate's garbage collector.
type collection struct {
	// live is the bytes that survived it; headroom is how many more may be
	// allocated before the next.
	live, headroom float64
	cpu            time.Duration
}

// heapCounters are the Go runtime's running totals.
type heapCounters struct{ allocated, collections float64 }

func (running *server) heapCounters() (heapCounters, error) {
	allocated, allocatedErr := running.admin.Metric("go_memstats_alloc_bytes_total")
	collections, collectionsErr := running.admin.Metric("go_gc_duration_seconds_count")
	return heapCounters{allocated, collections}, errors.Join(allocatedErr, collectionsErr)
}

// collect makes herdgate collect garbage, to see what is live. From outside,
// the only way is to make garbage. What is allocated during or after a
// collection passes for live, so the garbage comes in bursts of a few
// megabytes, each followed by a wait for idleness.
func (running *server) collect() (collection, error) {
	const requestsPerBurst = 64
	visitor, err := dialFor(running.address, traffic{headers: []string{"X-Padding: " + strings.Repeat("x", 24<<10)}})
	if err != nil {
		return collection{}, err
	}
	defer visitor.close()
	tree, err := running.tree()
	if err != nil {
		return collection{}, err
	}
	if err := tree.waitIdle(); err != nil {
		return collection{}, err
	}
	before, err := running.admin.Metric("go_gc_duration_seconds_count")
	if err != nil {
		return collection{}, err
	}
	// A collection can begin with the scrape that ends a burst, so the cost is
	// read over the last two bursts.
	earlier, latest := tree.cpu(), tree.cpu()
	for deadline := time.Now().Add(forcedCollectionPeriod + patience); time.Now().Before(deadline); earlier, latest = latest, tree.cpu() {
		for range requestsPerBurst {
			if err := visitor.get(privatePrefix + "0"); err != nil {
				return collection{}, err
			}
		}
		if err := tree.waitIdle(); err != nil {
			return collection{}, err
		}
		now, err := running.admin.Metric("go_gc_duration_seconds_count")
		if err != nil {
			return collection{}, err
		}
		if now == before {
			continue
		}
		// Idle means swept as well, so what is still allocated is live.
		if err := tree.waitIdle(); err != nil {
			return collection{}, err
		}
		return running.lastCollection(tree.cpu().since(earlier))
	}
	return collection{}, fmt.Errorf("no garbage collection in %s", forcedCollectionPeriod+patience)
}

func (running *server) lastCollection(cpu time.Duration) (collection, error) {
	live, liveErr := running.admin.Metric("go_memstats_heap_alloc_bytes")
	next, nextErr := running.admin.Metric("go_memstats_next_gc_bytes")
	return collection{live: live, headroom: max(next-live, mebibyte), cpu: cpu}, errors.Join(liveErr, nextErr)
}

// forcedCollectionPeriod is the longest that Go goes without collecting.
const forcedCollectionPeriod = 2 * time.Minute

// amortized is a round's CPU per request in µs, with its due share of garbage
// collection. A large heap is collected less often than a round lasts, so the
// round is charged for the collections that its allocations or its length
// bring nearer, and credited for those that fell inside it.
func (whole collection) amortized(taken round, during heapCounters) float64 {
	due := max(during.allocated/whole.headroom, float64(taken.Microseconds)/microseconds(forcedCollectionPeriod))
	return taken.cpuPerRequest() + (due-during.collections)*taken.perRequest(whole.cpu)
}
