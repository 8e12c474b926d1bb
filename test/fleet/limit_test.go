package fleet

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// pressWithMisses keeps clients asking a replica for new items until stop is called.
func (f *fleet) pressWithMisses(replica *rig.Proxy, clients int) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	f.t.Cleanup(cancel)
	var running sync.WaitGroup
	for range clients {
		running.Go(func() {
			for ctx.Err() == nil {
				if r := f.get(replica, f.origin.newPath()); r.err != nil && ctx.Err() == nil {
					f.t.Error(r.err)
					return
				}
			}
		})
	}
	return func() {
		cancel()
		running.Wait()
	}
}

func TestOriginLimitHoldsForTheFleet(t *testing.T) {
	t.Parallel()
	const limit = 12
	limited := []string{"--origin-concurrency", strconv.Itoa(limit)}
	f := startFleet(t, 2, limited...)
	f.origin.behaveUsually(behaviour{latency: 150 * time.Millisecond, spread: 50 * time.Millisecond})
	// Each replica alone has clients enough to pass the limit.
	stops := []func(){f.pressWithMisses(f.replicas[0], 2*limit), f.pressWithMisses(f.replicas[1], 2*limit)}
	holds := func(when string) {
		t.Helper()
		f.awaitGauge(f.replicas, "origin_share", limit/len(f.replicas))
		before, _ := f.origin.load()
		rig.Eventually(t, "more origin calls "+when, func() bool {
			total, _ := f.origin.load()
			return total >= before+4*limit
		})
		if _, peak := f.origin.load(); peak != limit {
			t.Fatalf("%s, the origin has had up to %d calls at once, want %d", when, peak, limit)
		}
	}
	join := func() {
		stops = append(stops, f.pressWithMisses(f.add(append(limited, "--redis-url", f.redis.URL)...), 2*limit))
	}
	holds("with two replicas")
	join()
	holds("after a third joined")
	join()
	holds("after a fourth joined")

	stops[3]()
	must(t, f.last().Stop())
	f.replicas = f.replicas[:3]
	holds("after one left")

	must(t, f.redis.Freeze())
	f.awaitGauge(f.replicas, "redis_up", 0)
	holds("while Redis is frozen")
	f.redis.Kill()
	holds("while Redis is down")
	must(t, f.redis.Restart())
	f.awaitWhole()
	holds("after Redis came back empty")

	stops[2]()
	f.last().Kill()
	f.replicas = f.replicas[:2]
	holds("after one was killed")
	stops[0]()
	stops[1]()
}

func TestFewerSlotsThanReplicasStarveNobody(t *testing.T) {
	t.Parallel()
	f := startFleet(t, 3, "--origin-concurrency", "1")
	f.origin.behaveUsually(behaviour{latency: 20 * time.Millisecond})
	var herds []*herd
	for index := range 18 {
		herds = append(herds, f.startHerd(f.origin.newPath(), 1, f.replicas[index%len(f.replicas)]))
	}
	for _, clients := range herds {
		wantVersion(t, 1, clients.wait()...)
	}
	// A replica that loses Redis takes one slot, so as not to stop for good.
	if _, peak := f.origin.load(); peak != 1 && f.troubles() == 0 {
		t.Errorf("the origin had up to %d calls at once, want 1", peak)
	}
}

// The stub has no queue to speak of, so it sheds as soon as the fleet passes its slots.
func TestColdStartNeverOverloadsTheStub(t *testing.T) {
	const slots, clients, catalog, stages, perStage = 32, 192, 800, 4, 600
	server := rig.TestRedis(t)
	stub := rig.TestStub(t, "-concurrency", strconv.Itoa(slots), "-queue", "4", "-latency", "50ms-200ms", "-cache-control", "max-age=600")
	f := startFleetOn(t, server.URL, 4, "--origin", stub.URL, "--origin-concurrency", strconv.Itoa(slots))
	f.awaitGauge(f.replicas, "origin_share", slots/len(f.replicas))

	var next atomic.Int64
	var hits [stages]atomic.Int64
	var running sync.WaitGroup
	for client := range clients {
		running.Go(func() {
			random := rand.New(rand.NewPCG(1, uint64(client)))
			for turn := next.Add(1) - 1; turn < stages*perStage; turn = next.Add(1) - 1 {
				r := f.send(t.Context(), http.MethodGet, fmt.Sprintf("%s/product/%d", pick(random, f.replicas).URL, 1+random.IntN(catalog)), "")
				if r.err != nil {
					t.Error(r.err)
					return
				}
				if r.has("hit") {
					hits[turn/perStage].Add(1)
				}
			}
		})
	}
	running.Wait()

	stats, err := stub.Stats()
	must(t, err)
	t.Logf("the stub had %d calls, at most %d in flight and %d queued", stats.Calls, stats.Peak, stats.PeakQueued)
	t.Logf("replicas went on without Redis %d times", f.troubles())
	if stats.Shed != 0 || stats.Peak < slots/2 {
		t.Errorf("the stub shed %d calls and had at most %d in flight, want none shed under a load near %d", stats.Shed, stats.Peak, slots)
	}
	for stage := range stages {
		t.Logf("hits in part %d of the run: %d of %d", stage+1, hits[stage].Load(), perStage)
		if stage > 0 && hits[stage].Load() <= hits[stage-1].Load() {
			t.Errorf("the hit rate did not climb in part %d", stage+1)
		}
	}
}
