package fleet

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// The clients act as a balancer does: they keep connections open, and send to
// a replica for as long as its last /readyz was 200.
func TestRollingRestartDropsNoRequest(t *testing.T) {
	t.Parallel()
	f := startFleet(t, 3, "--drain-delay", "2s")
	f.origin.behaveUsually(behaviour{spread: 100 * time.Millisecond})
	hot := f.origin.newPath()
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	repeat := func(pause time.Duration, step func()) {
		running.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(pause) {
				step()
			}
		})
	}

	answered := make([]atomic.Int64, len(f.replicas))
	var toldToLeave atomic.Int64
	for index, replica := range f.replicas {
		var ready atomic.Bool
		repeat(200*time.Millisecond, func() { ready.Store(f.send(ctx, http.MethodGet, replica.AdminURL+"/readyz", "").err == nil) })
		for _, request := range []func() reply{
			func() reply { return f.get(replica, hot) },
			func() reply { return f.get(replica, f.origin.newPath()) },
			func() reply { r, _ := f.write(replica, hot); return r },
		} {
			repeat(20*time.Millisecond, func() {
				if !ready.Load() {
					return
				}
				r := request()
				if r.err != nil || r.sends != 1 {
					t.Errorf("replica %d, after %d sends: %v", index, r.sends, r)
				}
				if r.closes {
					toldToLeave.Add(1)
				}
				answered[index].Add(1)
			})
		}
	}
	flow := func(index int) {
		before := answered[index].Load()
		rig.Eventually(t, fmt.Sprintf("replica %d to take traffic", index), func() bool { return answered[index].Load() >= before+20 })
	}
	for index, replica := range f.replicas {
		flow(index)
		must(t, replica.Restart())
		flow(index)
	}
	stop()
	running.Wait()
	if toldToLeave.Load() == 0 {
		t.Error("no draining replica answered with Connection: close")
	}
	f.wantHealed()
}

// The lease would outlast the test, so only its release lets the other replica refresh.
func TestStoppingReplicaFinishesRequestsAndFreesLeases(t *testing.T) {
	t.Parallel()
	f := startFleet(t, 2, "--lease-ttl", "10m")
	leaving, staying := f.replicas[0], f.replicas[1]
	f.counting(func(stale string) error {
		f.origin.behave(stale, behaviour{cacheControl: "max-age=600, stale-while-revalidate=600", age: 601})
		wantVersion(t, 1, f.get(leaving, stale))
		f.origin.behave(stale, behaviour{})
		f.origin.change(stale)
		refresh := f.origin.hold(stale, 1)
		wantVersion(t, 1, f.get(leaving, stale))
		refresh.await(t)

		cold := f.origin.newPath()
		fetch := f.origin.hold(cold, 1)
		client := f.startHerd(cold, 1, leaving)
		fetch.await(t)
		held := f.leases()

		must(t, leaving.Signal(syscall.SIGTERM))
		rig.Eventually(t, "the replica to turn unready", func() bool {
			return f.send(t.Context(), http.MethodGet, leaving.AdminURL+"/readyz", "").status == http.StatusServiceUnavailable
		})
		fetch.open()
		wantVersion(t, 1, client.wait()...)
		must(t, leaving.Wait())
		left := f.leases()
		must(t, leaving.Restart())
		if len(held) != 2 || len(left) != 0 {
			return fmt.Errorf("the replica held the leases %q and left %q, want two and none", held, left)
		}
		rig.Eventually(t, "the other replica to refresh", func() bool { return f.get(staying, stale).version == 2 })
		return nil
	})
}
