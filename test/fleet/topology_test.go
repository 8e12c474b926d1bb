package fleet

import (
	"slices"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

func TestSentinelFailover(t *testing.T) {
	t.Parallel()
	rig.Need(t, "redis-server")
	// A frozen master keeps its connections open, so only the sentinel can tell the replicas to move.
	for _, how := range []string{"killed", "frozen"} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			sentinel, err := rig.StartSentinel()
			must(t, err)
			t.Cleanup(sentinel.Kill)
			f := startFleetOn(t, sentinel.URL, 3)
			f.wantHealed()
			before, during := f.stock(), f.stock()
			f.confirmPurge(t, f.replicas[0], purge{kind: "url"}, before)
			load := f.startTraffic(backgroundLoad)
			load.flow()

			// Each replica finds the new master in its own time.
			var reconnected []func()
			for index := range f.replicas {
				reconnected = append(reconnected, load.begin(replicaCutOff, index))
			}
			if how == "killed" {
				sentinel.Master.Kill()
			} else {
				must(t, sentinel.Master.Freeze())
			}
			f.purge(f.replicas[1], purge{kind: "url"}, during)
			rig.Eventually(t, "the failover", func() bool {
				info, _ := sentinel.Replica.Do("INFO", "replication") // a promotion closes all connections
				return strings.Contains(info, "role:master")
			})
			f.awaitWhole()
			for _, end := range reconnected {
				end()
			}
			f.wantGone(t, before)
			wantVersion(t, 2, f.readEverywhere(before)...)
			f.awaitVersion(t, during, 2)
			f.wantHealed()
			load.flow()
			load.finish()
		})
	}
}

func TestClusterOfThreeShards(t *testing.T) {
	t.Parallel()
	rig.Need(t, "redis-server")
	cluster, err := rig.StartCluster(3)
	must(t, err)
	t.Cleanup(cluster.Kill)
	f := startFleetOn(t, cluster.URL, 3)
	for _, p := range everyPurge {
		path := f.stock()
		f.confirmPurge(t, f.last(), p, path)
		f.wantGone(t, path)
		wantVersion(t, 2, f.readEverywhere(path)...)
	}
	load := f.startTraffic(backgroundLoad)
	rig.Eventually(t, "every shard to hold an entry", func() bool {
		f.wantOneFetch()
		return !slices.ContainsFunc(cluster.Nodes, func(node *rig.Redis) bool { return do(t, node, "KEYS", "*}") == "" })
	})
	for _, node := range cluster.Nodes {
		if errors := do(t, node, "INFO", "errorstats"); strings.Contains(errors, "CROSSSLOT") {
			t.Errorf("a script crossed hash slots:\n%s", errors)
		}
		do(t, node, "SCRIPT", "FLUSH")
	}
	f.wantHealed()

	// One of the shards has the log of purges, and the others only entries.
	for _, node := range cluster.Nodes {
		must(t, node.Freeze())
		for range 3 {
			wantVersion(t, 1, f.readEverywhere(f.origin.newPath())...)
		}
		must(t, node.Thaw())
		f.wantHealed()
	}
	load.finish()
}

// A frozen master sends no redirection, so the replicas must look for its successor by themselves.
func TestClusterFailoverFromAFrozenMaster(t *testing.T) {
	t.Parallel()
	rig.Need(t, "redis-server")
	cluster, err := rig.StartCluster(3)
	must(t, err)
	t.Cleanup(cluster.Kill)
	f := startFleetOn(t, cluster.URL, 2)
	master := cluster.Nodes[slices.IndexFunc(cluster.Nodes, func(node *rig.Redis) bool { return do(t, node, "KEYS", "*{log}*") != "" })]
	successor, err := cluster.AddReplica(master)
	must(t, err)
	path := f.stock()

	must(t, master.Freeze())
	f.awaitGauge(f.replicas, "redis_up", 0)
	f.purge(f.replicas[0], purge{kind: "url"}, path)
	do(t, successor, "CLUSTER", "FAILOVER", "TAKEOVER")
	f.awaitVersion(t, path, 2)
	f.wantHealed()
}
