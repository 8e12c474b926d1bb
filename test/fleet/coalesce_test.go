package fleet

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

func TestColdHerdMakesOneOriginCall(t *testing.T) {
	f := startFleet(t, 4)
	f.counting(func(path string) error {
		fetch := f.origin.hold(path, 1)
		contended := f.metric(f.replicas, "leases_total", "outcome", "contended")
		clients := f.startHerd(path, 1000, f.replicas...)
		fetch.await(t)
		rig.Eventually(t, "the other replicas to wait on the lease", func() bool {
			return f.metric(f.replicas, "leases_total", "outcome", "contended") >= contended+6 || f.origin.calls(path) > 1
		})
		fetch.open()
		wantVersion(t, 1, clients.wait()...)
		collapsed := 0
		for _, r := range clients.wait() {
			if r.has("collapsed") {
				collapsed++
			}
		}
		t.Logf("%d of 1000 requests waited on the fetch", collapsed)
		if collapsed == 0 {
			return errors.New("no response says that it was collapsed")
		}
		return f.origin.wantCalls(path, 1)
	})
}

func TestFetchThatOutlastsTheLeaseIsStillTheOnlyOne(t *testing.T) {
	const leaseTTL = 1500 * time.Millisecond
	f := startFleet(t, 4, "--lease-ttl", leaseTTL.String())
	f.counting(func(path string) error {
		f.origin.behave(path, behaviour{latency: 5 * leaseTTL / 2})
		wantVersion(t, 1, f.startHerd(path, 1000, f.replicas...).wait()...)
		return f.origin.wantCalls(path, 1)
	})
}

func TestFetchSurvivesTheClientThatCausedIt(t *testing.T) {
	f := startFleet(t, 4)
	f.counting(func(path string) error {
		fetch := f.origin.hold(path, 1)
		answered := f.metric(f.replicas[:1], "requests_total")
		ctx, hangUp := context.WithCancel(t.Context())
		defer hangUp()
		go f.ask(ctx, http.MethodGet, f.replicas[0], path, "X-Client", "first")
		fetch.await(t)
		hangUp()
		rig.Eventually(t, "the replica to see its client leave", func() bool { return f.metric(f.replicas[:1], "requests_total") > answered })

		near, far := f.startHerd(path, 250, f.replicas[0]), f.parkHerd(path, 750, f.replicas[1:]...)
		fetch.open()
		replies := append(near.wait(), far.wait()...)
		wantVersion(t, 1, replies...)
		for _, r := range replies {
			if r.client != "first" {
				return fmt.Errorf("a client got the answer to the fetch of client %s", r.client)
			}
		}
		return f.origin.wantCalls(path, 1)
	})
}

// The origin answers none of the second wave until all of it has arrived, so
// the herd takes two origin latencies and cannot have been served in turn.
func TestHerdOnAnUncacheableURLGoesInTwoWaves(t *testing.T) {
	const size = 200
	f := startFleet(t, 4)
	for _, cacheControl := range []string{"no-store", "private, max-age=600"} {
		path := f.origin.newPath()
		f.origin.behave(path, behaviour{cacheControl: cacheControl})
		first, second := f.origin.hold(path, 1), f.origin.hold(path, size-1)
		clients := f.startHerd(path, size, f.replicas...)
		first.await(t)
		first.open()
		second.await(t)
		second.open()
		wantVersion(t, 1, clients.wait()...)
		for index, r := range clients.wait() {
			if r.client != strconv.Itoa(index) {
				t.Fatalf("%s: client %d got the response for client %s", cacheControl, index, r.client)
			}
		}
		must(t, f.origin.wantCalls(path, size))
	}
}
