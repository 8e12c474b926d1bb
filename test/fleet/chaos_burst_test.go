package fleet

import (
	"fmt"
	"net/http"
	"sync"
)

const (
	// bansInABurst come from banSenders at once, as from a shop that imports its catalogue.
	bansInABurst, banSenders = 1200, 12
	largeObjects             = 12
)

// banInABurst sends patterns that match nothing. Among them, each sender has one that must reach an item of the traffic.
func (n *nemesis) banInABurst() {
	n.note("burst of bans")
	var senders sync.WaitGroup
	for sender := range banSenders {
		index, path, matching := sender%len(n.replicas), pick(n.random, n.traffic.paths), n.random.IntN(bansInABurst/banSenders)
		senders.Go(func() {
			for turn := range bansInABurst / banSenders {
				if turn == matching {
					n.traffic.changeAndBan(index, path)
				} else {
					n.traffic.ban(index, fmt.Sprintf("^/nothing/[a-z]+-%d$", n.traffic.visits.Add(1)))
				}
			}
		})
	}
	senders.Wait()
}

func (tr *traffic) changeAndBan(index int, path string) {
	version, start := tr.fleet.origin.change(path), tr.now()
	confirmed := tr.ban(index, "^/[a-z]*"+path[1:]+"$")
	if confirmed {
		tr.record(func(h *history) {
			h.changes = append(h.changes, change{span: span{start, tr.now()}, path: path, version: version, how: "ban"})
		})
	}
}

// ban sends a pattern of URLs as FOSHttpCache does.
func (tr *traffic) ban(index int, pattern string) (confirmed bool) {
	start := tr.now()
	r := tr.fleet.send(tr.fleet.t.Context(), "BAN", tr.fleet.replicas[index].URL+"/", "", "X-Url", pattern, "X-Host", ".*", "X-Content-Type", ".*")
	tr.record(func(h *history) {
		switch r.status {
		case http.StatusOK, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
			tr.outcomes[fmt.Sprint("bans answered ", r.status)]++
		default:
			h.failures = append(h.failures, failure{span: span{start, tr.now()}, replica: index, err: r.err})
		}
	})
	return r.status == http.StatusOK
}

// askForLargeObjects has one replica fetch more than its memory holds. The others are then asked for all of it at once, during a purge of one object.
func (n *nemesis) askForLargeObjects() {
	n.note("large objects")
	first := n.random.IntN(len(n.replicas))
	paths := make([]string, largeObjects)
	for item := range paths {
		paths[item] = fmt.Sprintf("/bulk%d/item", item)
		n.origin.behave(paths[item], behaviour{padding: largePadding})
		n.traffic.read(first, n.replicas[first], paths[item], visitor{})
	}
	var clients sync.WaitGroup
	for item, path := range paths {
		index := (first + 1 + item%(len(n.replicas)-1)) % len(n.replicas)
		clients.Go(func() { n.traffic.read(index, n.replicas[index], path, visitor{}) })
	}
	purged := pick(n.random, paths)
	n.traffic.changeAndPurge(first, n.replicas[first], purged, pick(n.random, narrowPurges))
	clients.Wait()
	for index, replica := range n.replicas {
		n.traffic.read(index, replica, purged, visitor{})
	}
}
