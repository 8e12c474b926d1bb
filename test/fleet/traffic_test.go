package fleet

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// workload is the traffic on each replica.
type workload struct {
	seed    uint64
	readers int
	// The pauses are the longest between one client's requests.
	readPause, changePause time.Duration
	purges                 []purge
	// With personalPages, which need the origin of personalize, readers are all kinds of visitor.
	personalPages []personalPage
}

// backgroundLoad leaves alone the items that a test counts calls for.
var backgroundLoad = workload{seed: 1, readers: 2, readPause: 60 * time.Millisecond, changePause: 400 * time.Millisecond, purges: narrowPurges}

// trafficItems are long-lived, short-lived and revalidated in the background.
var trafficItems = []string{"max-age=600", "max-age=600, stale-while-revalidate=600", "max-age=2", "max-age=2, stale-while-revalidate=600"}

// traffic reads, writes and purges a few items through every replica, and records it.
type traffic struct {
	fleet    *fleet
	workload workload
	paths    []string
	began    time.Time
	stop     context.CancelFunc
	clients  sync.WaitGroup
	visits   atomic.Int64

	mutex   sync.Mutex
	history history
	// readsOn counts answered reads by replica, and outcomes the requests by kind and result.
	readsOn  []int
	outcomes map[string]int
}

func (f *fleet) startTraffic(w workload) *traffic {
	ctx, stop := context.WithCancel(context.Background())
	tr := &traffic{fleet: f, workload: w, began: time.Now(), stop: stop, readsOn: make([]int, len(f.replicas)), outcomes: map[string]int{}}
	f.t.Cleanup(stop)
	for range 2 {
		shelf := f.origin.newPath()
		for index, cacheControl := range trafficItems {
			path := fmt.Sprint(shelf, index)
			f.origin.behave(path, behaviour{cacheControl: cacheControl, latency: 5 * time.Millisecond, spread: 100 * time.Millisecond})
			tr.paths = append(tr.paths, path)
		}
	}
	readers := []visitor{{}}
	if len(w.personalPages) > 0 {
		readers = visitors
		shelf := shelfOf(f.origin.newPath())
		for _, page := range w.personalPages {
			path := "/" + shelf + "/" + page.name
			page.behaviour.latency, page.behaviour.spread = 5*time.Millisecond, 100*time.Millisecond
			f.origin.behave(path, page.behaviour)
			tr.paths = append(tr.paths, path)
		}
	}
	var stream uint64
	repeat := func(pause time.Duration, step func(*rand.Rand)) {
		stream++
		random := rand.New(rand.NewPCG(w.seed, stream))
		tr.clients.Go(func() {
			for ctx.Err() == nil {
				step(random)
				time.Sleep(time.Duration(random.Int64N(int64(pause))))
			}
		})
	}
	for index, replica := range f.replicas {
		for range w.readers {
			repeat(w.readPause, func(random *rand.Rand) { tr.read(index, replica, pick(random, tr.paths), pick(random, readers)) })
		}
		repeat(w.changePause, func(random *rand.Rand) {
			if path := pick(random, tr.paths); random.IntN(3) == 0 {
				tr.write(index, replica, path)
			} else {
				tr.changeAndPurge(index, replica, path, pick(random, w.purges))
			}
		})
	}
	return tr
}

func pick[Element any](random *rand.Rand, from []Element) Element {
	return from[random.IntN(len(from))]
}

func (tr *traffic) now() time.Duration { return time.Since(tr.began) }

func (tr *traffic) record(add func(*history)) {
	tr.mutex.Lock()
	defer tr.mutex.Unlock()
	add(&tr.history)
}

func (tr *traffic) read(index int, replica *rig.Proxy, path string, who visitor) {
	start, visit := tr.now(), fmt.Sprint(tr.visits.Add(1))
	r := tr.fleet.ask(context.Background(), http.MethodGet, replica, path, append([]string{"X-Visit", visit}, who.header...)...)
	took := span{start, tr.now()}
	tr.record(func(h *history) {
		if r.err != nil {
			h.failures = append(h.failures, failure{span: took, replica: index, err: r.err, status: r.status})
			return
		}
		if leak := who.leak(path, visit, r); leak != "" {
			h.leaks = append(h.leaks, fmt.Sprintf("at %v on replica %d: %s", took, index, leak))
		} else if r.client == who.user {
			tr.outcomes[personalResponses]++
		}
		tr.readsOn[index]++
		h.reads = append(h.reads, read{took, index, path, r.version, r.stale(), r.cacheStatus})
	})
}

func (tr *traffic) write(index int, replica *rig.Proxy, path string) {
	start := tr.now()
	r, confirmed := tr.fleet.write(replica, path)
	took := span{start, tr.now()}
	tr.record(func(h *history) {
		switch {
		case r.err != nil:
			h.failures = append(h.failures, failure{span: took, replica: index, err: r.err, write: true, status: r.status})
		case confirmed:
			tr.outcomes["writes confirmed"]++
			h.changes = append(h.changes, change{span: took, path: path, version: r.version, how: "write"})
		default:
			tr.outcomes["writes unconfirmed"]++
		}
	})
}

func (tr *traffic) changeAndPurge(index int, replica *rig.Proxy, path string, p purge) {
	tr.fleet.origin.change(path)
	versions := map[string]int{path: tr.fleet.origin.version(path)}
	for _, other := range tr.paths {
		if p.covers(path, other) {
			versions[other] = tr.fleet.origin.version(other)
		}
	}
	start := tr.now()
	answer := tr.fleet.purge(replica, p, path)
	took := span{start, tr.now()}
	tr.record(func(h *history) {
		switch answer.status {
		case http.StatusOK:
			tr.outcomes["purges confirmed"]++
			for other, version := range versions {
				h.changes = append(h.changes, change{took, other, version, p.soft, p.String() + " purge"})
			}
		case http.StatusServiceUnavailable, http.StatusGatewayTimeout:
			tr.outcomes[fmt.Sprint("purges answered ", answer.status)]++
		default:
			h.failures = append(h.failures, failure{span: took, replica: index, err: fmt.Errorf("a purge got %+v", answer)})
		}
	})
}

// begin notes a fault, which lasts until end is called.
func (tr *traffic) begin(kind faultKind, replica int) (end func()) {
	var at int
	tr.record(func(h *history) {
		at = len(h.faults)
		h.faults = append(h.faults, fault{span{tr.now(), math.MaxInt64 / 2}, kind, replica})
	})
	return func() { tr.record(func(h *history) { h.faults[at].end = tr.now() }) }
}

// flow waits until every replica has answered some more reads.
func (tr *traffic) flow() {
	tr.fleet.t.Helper()
	const more = 15
	var before []int
	tr.record(func(*history) { before = append(before, tr.readsOn...) })
	for index, count := range before {
		rig.Eventually(tr.fleet.t, fmt.Sprintf("replica %d to answer reads", index), func() (enough bool) {
			tr.record(func(*history) { enough = tr.readsOn[index] >= count+more })
			return enough
		})
	}
}

// finish stops the clients, and fails the test for a failed request, an old version or a leak.
func (tr *traffic) finish() verdict {
	t := tr.fleet.t
	t.Helper()
	rig.Eventually(t, "a change to be confirmed", func() (some bool) {
		tr.record(func(h *history) { some = len(h.changes) > 0 })
		return some
	})
	tr.stop()
	tr.clients.Wait()
	v := tr.history.check()
	for what, found := range map[string][]string{"reads of an old version": v.violations, "failed requests": v.failures, "leaks": tr.history.leaks} {
		if len(found) > 0 {
			t.Errorf("%d %s, beginning with:\n%s", len(found), what, strings.Join(found[:min(len(found), 5)], "\n"))
		}
	}
	if t.Failed() && len(tr.history.events) > 0 {
		t.Logf("the faults began at: %v", tr.history.events)
	}
	return v
}
