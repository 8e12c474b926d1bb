package fleet

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// probePrefix has a route that is passed, with a short ORIGIN_TIMEOUT.
const probePrefix = "/probe/"

// sickness is what a server does in place of answering.
type sickness struct {
	hangs bool
	// showsInHealth makes the health path sick too.
	showsInHealth bool
	cured         chan struct{}
}

// intercept reports whether it has dealt with the request. One that hangs is answered once the server is cured.
func (s *sickness) intercept(w http.ResponseWriter, r *http.Request) (done bool) {
	switch {
	case s == nil, r.URL.Path == healthPath && !s.showsInHealth:
		return false
	case !s.hangs:
		http.Error(w, "a sick server", http.StatusServiceUnavailable)
		return true
	}
	select {
	case <-s.cured:
		return false
	case <-r.Context().Done():
		return true
	}
}

func (n *nemesis) failOriginServer() {
	n.note("origin server fails fast")
	defer n.traffic.begin(originServerFailing, 0)()
	n.sicken(false)
}

// hangOriginServer excuses no failure: the server is cured before any request but a probe times out.
func (n *nemesis) hangOriginServer() {
	n.note("origin server hangs")
	n.sicken(true)
}

// sicken checks that every replica leaves a sick server out, and then sends it next to nothing.
func (n *nemesis) sicken(hangs bool) {
	server := n.originServers[n.sickened%len(n.originServers)]
	n.sickened++
	sick := &sickness{hangs: hangs, showsInHealth: n.random.IntN(3) == 0, cured: make(chan struct{})}
	server.sickness.Store(sick)
	defer close(sick.cured)
	defer server.sickness.Store(nil)
	rig.Eventually(n.t, "every replica to leave the sick server out", func() bool {
		n.probe(20)
		return n.metric(n.replicas, "origin_server_up", "server", "http://"+server.address) == 0
	})
	before := server.probes.Load()
	sent := n.probe(20)
	// Each replica may have sent one as a trial.
	if got := server.probes.Load() - before; got > int64(len(n.replicas)) {
		n.t.Errorf("a server that was left out got %d of %d requests", got, sent)
	}
}

// probe sends each replica some requests at once, for URLs of their own, and returns how many that was in all.
func (n *nemesis) probe(each int) int {
	var clients sync.WaitGroup
	for _, replica := range n.replicas {
		for range each {
			clients.Go(func() {
				n.send(n.t.Context(), http.MethodGet, fmt.Sprint(replica.URL, probePrefix, n.traffic.visits.Add(1)), "")
			})
		}
	}
	clients.Wait()
	return each * len(n.replicas)
}

// condition is the part of a server that can be made sick.
type condition struct {
	sickness atomic.Pointer[sickness]
	probes   atomic.Int64
}

func (c *condition) before(next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		isProbe := strings.HasPrefix(r.URL.Path, probePrefix)
		if isProbe {
			c.probes.Add(1)
		}
		done := c.sickness.Load().intercept(w, r)
		switch {
		case done:
		case isProbe:
			time.Sleep(50 * time.Millisecond) // so that a server that fails at once looks the least busy
		default:
			next.ServeHTTP(w, r)
		}
	}
}
