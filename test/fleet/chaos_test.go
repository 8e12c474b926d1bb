package fleet

import (
	"flag"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

var (
	chaosSeed     = flag.Uint64("chaos.seed", 1, "fixes TestChaos's faults and each client's requests, but not how they interleave")
	chaosDuration = flag.Duration("chaos.duration", 20*time.Second, "how long TestChaos goes on starting faults, in all its stages together")
)

// TestChaos checks that no read that began after a confirmed purge or write
// returns an older version, that nobody gets another client's response, and
// that no request to a living replica fails. It has a stage for each Redis topology.
//
// To see the check fail, let a fetch that began before a purge store its response:
// make Flight.Stamp in revalidate/flight.go return f.coordinator.store.Stamp().
func TestChaos(t *testing.T) {
	t.Parallel()
	rig.Need(t, "redis-server")
	t.Run("server", func(t *testing.T) { runChaos(t, *chaosDuration/2, (*nemesis).useOneServer) })
	t.Run("sentinel", func(t *testing.T) { runChaos(t, *chaosDuration/4, (*nemesis).useSentinel) })
	t.Run("cluster", func(t *testing.T) { runChaos(t, *chaosDuration/4, (*nemesis).useCluster) })
}

// clockOffsets has an element for each replica.
var clockOffsets = []time.Duration{0, 5 * time.Second, -5 * time.Second}

// topology is a Redis that has been started for a stage.
type topology struct {
	// urls has each replica's REDIS_URL.
	urls []string
	// faults are those that need this topology.
	faults []func()
}

func runChaos(t *testing.T, duration time.Duration, startRedis func(*nemesis) topology) {
	n := &nemesis{fleet: newFleet(t), random: rand.New(rand.NewPCG(*chaosSeed, 0)), done: map[string]int{}}
	n.startOriginServers()
	redis := startRedis(n)
	for index, offset := range clockOffsets {
		n.addReplica(offset, redis.urls[index])
	}
	n.awaitWhole()
	n.wantPurgeToStick()
	tr := n.startTraffic(workload{
		seed: *chaosSeed, readers: 4, readPause: 30 * time.Millisecond, changePause: 150 * time.Millisecond,
		purges: everyPurge, personalPages: personalPages,
	})
	n.traffic = tr
	n.run(duration, redis.faults, []func(){
		n.killReplica, n.freezeReplica, n.fillRedis, n.flushRedis, n.readSlowly, n.killOriginServer, n.reload,
		n.failOriginServer, n.hangOriginServer, n.banInABurst, n.askForLargeObjects,
	})
	n.restoreRules()
	n.awaitWhole()
	tr.flow()
	v := tr.finish()

	calls, _ := n.origin.load()
	t.Logf("seed %d, %s, replicas with clocks off by %v, %d origin calls", *chaosSeed, tr.now().Round(time.Second), clockOffsets, calls)
	t.Logf("faults: %v", n.done)
	t.Logf("outcomes: %v", tr.outcomes)
	t.Logf("reads: %d, of which %d began after a confirmed change of their item", len(tr.history.reads), v.constrained)
	t.Logf("old versions: %d violations, and %d on a replica that could not ask Redis", len(v.violations), v.excused)
	t.Logf("responses meant for another client: %d", len(tr.history.leaks))
	t.Logf("failed requests: %d, and %d under way on a replica or origin server that was killed or failing", len(v.failures), len(tr.history.failures)-len(v.failures))
	if v.constrained == 0 {
		t.Error("no read followed a confirmed change, so versions were not checked")
	}
	if tr.outcomes[personalResponses] == 0 {
		t.Error("no client got a personal response, so leaks were not checked")
	}
	n.wantHealed()
}

// nemesis causes faults in a fleet, and undoes them.
type nemesis struct {
	*fleet
	traffic *traffic
	random  *rand.Rand
	// done counts the faults by name.
	done map[string]int

	// redisNodes are the servers that hold data, masters and replicas.
	redisNodes    []*rig.Redis
	originServers []*originServer
	// sickened counts the times that a server was made sick. They take turns.
	sickened int
	// configFiles has each replica's configuration.
	configFiles []*configFile
}

// run goes through all faults in a random order, over and over. It starts with
// one of the topology's own, so that even the shortest run has one.
func (n *nemesis) run(duration time.Duration, own, common []func()) {
	pick(n.random, own)()
	faults := slices.Concat(own, common)
	for {
		n.random.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
		for _, cause := range faults {
			n.pause(2500 * time.Millisecond)
			if n.traffic.now() >= duration {
				return
			}
			cause()
		}
	}
}

// note counts a fault and logs its time, for comparing with a violation's.
func (n *nemesis) note(fault string) {
	n.done[fault]++
	n.traffic.record(func(h *history) { h.events = append(h.events, event{n.traffic.now(), fault}) })
}

func (n *nemesis) pause(longest time.Duration) {
	time.Sleep(time.Duration(n.random.Int64N(int64(longest))))
}
