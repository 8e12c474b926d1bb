package fleettest

import (
	"flag"
	"math/rand/v2"
	"testing"
	"time"
)

var (
	chaosSeed     = flag.Uint64("chaos.seed", 1, "fixes TestChaos's faults and each client's requests, but not how they interleave")
	chaosDuration = flag.Duration("chaos.duration", 15*time.Second, "how long TestChaos goes on starting faults")
)

// TestChaos checks that no read that began after a confirmed purge or write
// returns an older version, and that only a killed replica fails a request.
func TestChaos(t *testing.T) {
	t.Parallel()
	f := startFleet(t, 3)
	f.wantPurgeToStick()
	tr := f.startTraffic(workload{
		seed: *chaosSeed, readers: 4, readPause: 30 * time.Millisecond, changePause: 150 * time.Millisecond, purges: everyPurge,
	})
	n := &nemesis{fleet: f, traffic: tr, random: rand.New(rand.NewPCG(*chaosSeed, 0)), done: map[string]int{}}
	n.run(*chaosDuration)
	f.awaitWhole()
	tr.flow()
	v := tr.finish()

	calls, _ := f.origin.load()
	t.Logf("seed %d, %s, %d replicas, %d origin calls", *chaosSeed, tr.now().Round(time.Second), len(f.replicas), calls)
	t.Logf("faults: %v", n.done)
	t.Logf("changes: %v", tr.outcomes)
	t.Logf("reads: %d, of which %d began after a confirmed change of their item", len(tr.history.reads), v.constrained)
	t.Logf("old versions: %d violations, and %d on a thawed replica that could not ask Redis", len(v.violations), v.excused)
	t.Logf("failed requests: %d, and %d to a killed replica", len(v.failures), len(tr.history.failures)-len(v.failures))
	if v.constrained == 0 {
		t.Error("no read followed a confirmed change, so nothing was checked")
	}
	f.wantHealed()
}

// nemesis does harm to a fleet, and undoes it.
type nemesis struct {
	*fleet
	traffic *traffic
	random  *rand.Rand
	done    map[string]int
}

// run deals the faults from a shuffled deck, so that a short run has several kinds.
func (n *nemesis) run(duration time.Duration) {
	deck := []func(){n.killReplica, n.freezeReplica, n.killRedis, n.freezeRedis, n.flushRedis, n.freezeReplicaAndHarmRedis}
	for dealt := 0; ; dealt++ {
		if dealt%len(deck) == 0 {
			n.random.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
		}
		n.pause(2500 * time.Millisecond)
		if n.traffic.now() >= duration {
			return
		}
		deck[dealt%len(deck)]()
	}
}

func (n *nemesis) pause(longest time.Duration) {
	time.Sleep(time.Duration(n.random.Int64N(int64(longest))))
}

func (n *nemesis) killReplica() {
	n.done["replica killed"]++
	index := n.random.IntN(len(n.replicas))
	defer n.traffic.begin(replicaKilled, index)()
	n.replicas[index].Kill()
	n.pause(time.Second)
	must(n.t, n.replicas[index].Restart())
}

// A freeze may be shorter or longer than the three seconds after which a replica leaves the fleet.
func (n *nemesis) freezeReplica() { n.whileFrozen(func() { n.pause(5 * time.Second) }) }

func (n *nemesis) freezeReplicaAndHarmRedis() {
	n.whileFrozen(func() {
		for range 1 + n.random.IntN(2) {
			n.pause(2 * time.Second)
			pick(n.random, []func(){n.killRedis, n.freezeRedis, n.flushRedis})()
		}
	})
}

func (n *nemesis) whileFrozen(meanwhile func()) {
	n.done["replica frozen"]++
	index := n.random.IntN(len(n.replicas))
	end := n.traffic.begin(replicaFrozen, index)
	must(n.t, n.replicas[index].Freeze())
	meanwhile()
	end()
	must(n.t, n.replicas[index].Thaw())
}

func (n *nemesis) killRedis() {
	n.done["Redis killed"]++
	defer n.traffic.begin(redisAway, 0)()
	n.redis.Kill()
	n.pause(1500 * time.Millisecond)
	must(n.t, n.redis.Restart())
}

func (n *nemesis) freezeRedis() {
	n.done["Redis frozen"]++
	defer n.traffic.begin(redisAway, 0)()
	must(n.t, n.redis.Freeze())
	n.pause(2 * time.Second)
	must(n.t, n.redis.Thaw())
}

func (n *nemesis) flushRedis() {
	n.done["Redis flushed"]++
	do(n.t, n.redis, "FLUSHALL")
}
