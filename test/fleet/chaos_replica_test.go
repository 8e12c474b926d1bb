package fleet

import (
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// addReplica starts a replica with a configuration file of its own. Its memory
// is too small for all that the slow readers ask for.
func (n *nemesis) addReplica(clockOffset time.Duration, redisURL string) {
	file := n.newConfigFile()
	binary, args := rig.Binary(n.t, "."), []string{
		"--config", file.path, "--redis-url", redisURL, "--public-host", "shop.test", "--memory-size", "64MiB", "--drain-delay", "0",
	}
	if clockOffset != 0 {
		binary, args = rig.Binary(n.t, "./test/fleet/skewed"), append(args, "--clock-offset", clockOffset.String())
	}
	replica, err := rig.StartProxy(binary, args...)
	must(n.t, err)
	rig.Own(n.t, replica.Process)
	n.replicas = append(n.replicas, replica)
}

func (n *nemesis) killReplica() {
	n.note("replica killed")
	index := n.random.IntN(len(n.replicas))
	defer n.traffic.begin(replicaKilled, index)()
	n.replicas[index].Kill()
	n.pause(time.Second)
	must(n.t, n.replicas[index].Restart())
}

// A freeze may be shorter or longer than the three seconds after which a replica leaves the fleet.
func (n *nemesis) freezeReplica() { n.whileFrozen(func() { n.pause(5 * time.Second) }) }

func (n *nemesis) whileFrozen(meanwhile func()) {
	n.note("replica frozen")
	index := n.random.IntN(len(n.replicas))
	end := n.traffic.begin(replicaFrozen, index)
	must(n.t, n.replicas[index].Freeze())
	meanwhile()
	end()
	must(n.t, n.replicas[index].Thaw())
}
