package fleet

import (
	"slices"
	"strings"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// shard is a Redis master and its one replica, in either order.
type shard struct {
	nodes [2]*rig.Redis
	// announced reports whether clients are now sent to a node.
	announced func(*rig.Redis) bool
	// rejoin makes a former master, which has restarted or thawed, follow the new one.
	rejoin func(former, master *rig.Redis)
}

func (n *nemesis) useSentinel() topology {
	sentinel, err := rig.StartSentinel()
	must(n.t, err)
	n.t.Cleanup(sentinel.Kill)
	n.redisNodes = []*rig.Redis{sentinel.Master, sentinel.Replica}
	return n.withFailovers(sentinel.URL, shard{
		nodes: [2]*rig.Redis(n.redisNodes),
		announced: func(node *rig.Redis) bool {
			return do(n.t, sentinel.Watcher, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", rig.MasterName) == strings.Replace(node.Address, ":", "\n", 1)
		},
		// The sentinel would do the same, some ten seconds later.
		rejoin: func(former, master *rig.Redis) {
			host, port, _ := strings.Cut(master.Address, ":")
			do(n.t, former, "REPLICAOF", host, port)
		},
	})
}

func (n *nemesis) useCluster() topology {
	cluster, err := rig.StartCluster(3)
	must(n.t, err)
	n.t.Cleanup(cluster.Kill)
	failOverPromptly := func(node *rig.Redis) { do(n.t, node, "CONFIG", "SET", "cluster-node-timeout", "2000") }
	serves := func(node *rig.Redis) bool {
		state, _ := node.Do("CLUSTER", "INFO")
		return strings.Contains(state, "cluster_state:ok")
	}
	var shards []shard
	for _, master := range slices.Clone(cluster.Nodes) {
		follower, err := cluster.AddReplica(master)
		must(n.t, err)
		shards = append(shards, shard{[2]*rig.Redis{master, follower}, serves, func(former, _ *rig.Redis) { failOverPromptly(former) }})
	}
	n.redisNodes = cluster.Nodes
	for _, node := range cluster.Nodes {
		failOverPromptly(node)
	}
	// A master votes only for a node that it knows as a replica.
	for _, node := range cluster.Nodes {
		rig.Eventually(n.t, "each node to know every replica", func() bool {
			return strings.Count(do(n.t, node, "CLUSTER", "NODES"), "slave") == len(shards)
		})
	}
	return n.withFailovers(cluster.URL, shards...)
}

func (n *nemesis) withFailovers(url string, shards ...shard) topology {
	// The shard of the purge log is chosen more often than the others.
	choose := func() shard {
		chosen, wantsLog := pick(n.random, shards), n.random.IntN(2) == 0
		if at := slices.IndexFunc(shards, n.holdsPurgeLog); at >= 0 && wantsLog {
			return shards[at]
		}
		return chosen
	}
	return topology{slices.Repeat([]string{url}, len(clockOffsets)), []func(){
		func() {
			n.failOver("killed", choose(), func(r *rig.Redis) error { r.Kill(); return nil }, (*rig.Redis).Restart)
		},
		func() { n.failOver("frozen", choose(), (*rig.Redis).Freeze, (*rig.Redis).Thaw) },
	}}
}

func (n *nemesis) holdsPurgeLog(s shard) bool {
	master, _ := n.awaitRoles(s)
	return len(n.redisNodes) == len(s.nodes) || do(n.t, master, "KEYS", "*{log}*") != ""
}

// awaitRoles waits until one node of a shard is in step with the other.
func (n *nemesis) awaitRoles(s shard) (master, follower *rig.Redis) {
	rig.Eventually(n.t, "a Redis replica to follow its master", func() bool {
		if master, follower = s.nodes[0], s.nodes[1]; !isMaster(master) {
			master, follower = follower, master
		}
		return infoField(follower, "replication", "master_link_status") == "up" && s.announced(master)
	})
	return master, follower
}

// failOver stops a shard's master, waits for Redis to promote the other node, and brings the first back.
func (n *nemesis) failOver(how string, s shard, stop, resume func(*rig.Redis) error) {
	master, follower := n.awaitRoles(s)
	var ends []func()
	if n.holdsPurgeLog(s) {
		n.note("failover from the purge log's " + how + " master")
		for index := range n.replicas {
			ends = append(ends, n.traffic.begin(linkDown, index))
		}
	} else {
		n.note("failover from another " + how + " master")
	}
	must(n.t, stop(master))
	rig.Eventually(n.t, "the failover", func() bool { return isMaster(follower) && s.announced(follower) })
	for _, end := range ends {
		end()
	}
	n.pause(4 * time.Second)
	must(n.t, resume(master))
	s.rejoin(master, follower)
	n.awaitRoles(s)
}
