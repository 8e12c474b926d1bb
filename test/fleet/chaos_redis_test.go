package fleet

import (
	"strings"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// useOneServer gives each replica a relay of its own to one Redis. The other
// topologies can have none, since they tell clients which address to use.
func (n *nemesis) useOneServer() topology {
	n.redis = rig.TestRedis(n.t)
	n.redisNodes = []*rig.Redis{n.redis}
	var links []*relay
	var urls []string
	for range clockOffsets {
		link := newRelay(n.t, n.redis.Address)
		links, urls = append(links, link), append(urls, link.url)
	}
	cut := func(name string, lost direction, meanwhile func()) func() {
		return func() {
			n.note(name)
			index := n.random.IntN(len(links))
			defer n.traffic.begin(linkDown, index)()
			links[index].drop(lost)
			meanwhile()
			links[index].restore()
		}
	}
	wait := func() { n.pause(5 * time.Second) }
	return topology{urls, []func(){
		n.killRedis, n.freezeRedis, func() { n.whileFrozen(n.harmRedis) },
		cut("link cut", bothWays, wait), cut("link cut", bothWays, n.harmRedis),
		cut("link loses commands", toRedis, wait), cut("link loses replies", fromRedis, wait),
	}}
}

func (n *nemesis) harmRedis() {
	for range 1 + n.random.IntN(2) {
		n.pause(2 * time.Second)
		pick(n.random, []func(){n.killRedis, n.freezeRedis, n.flushRedis})()
	}
}

func (n *nemesis) killRedis() {
	n.note("Redis killed")
	defer n.traffic.begin(redisAway, 0)()
	n.redis.Kill()
	n.pause(1500 * time.Millisecond)
	must(n.t, n.redis.Restart())
}

func (n *nemesis) freezeRedis() {
	n.note("Redis frozen")
	defer n.traffic.begin(redisAway, 0)()
	must(n.t, n.redis.Freeze())
	n.pause(2 * time.Second)
	must(n.t, n.redis.Thaw())
}

func (n *nemesis) flushRedis() {
	n.note("Redis flushed")
	for _, node := range n.redisNodes {
		if isMaster(node) {
			do(n.t, node, "FLUSHALL")
		}
	}
}

// fillRedis lowers maxmemory until Redis refuses writes, or evicts keys to make room for them.
func (n *nemesis) fillRedis() {
	policy := pick(n.random, []string{"noeviction", "allkeys-lru"})
	n.note("Redis full under " + policy)
	for _, node := range n.redisNodes {
		limit := "1"
		if policy != "noeviction" {
			limit = infoField(node, "memory", "used_memory")
		}
		do(n.t, node, "CONFIG", "SET", "maxmemory-policy", policy, "maxmemory", limit)
	}
	n.pause(4 * time.Second)
	for _, node := range n.redisNodes {
		do(n.t, node, "CONFIG", "SET", "maxmemory", "0")
	}
}

// infoField returns "" if the server does not answer, as when a promotion closes its connections.
func infoField(node *rig.Redis, section, field string) string {
	info, _ := node.Do("INFO", section)
	_, rest, _ := strings.Cut(info, "\n"+field+":")
	value, _, _ := strings.Cut(rest, "\r")
	return value
}

func isMaster(node *rig.Redis) bool { return infoField(node, "replication", "role") == "master" }
