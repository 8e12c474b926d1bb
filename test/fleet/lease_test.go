package fleet

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// killHolder kills replica 0 in the middle of a fetch that a herd waits for on
// the others, and returns how long the herd then took. It restarts the replica.
func (f *fleet) killHolder(path string) time.Duration {
	f.t.Helper()
	holder, fetch := f.replicas[0], f.origin.hold(path, 1)
	f.startHerd(path, 1, holder)
	fetch.await(f.t)
	clients := f.parkHerd(path, 60, f.replicas[1:]...)
	killed := time.Now()
	holder.Kill()
	wantVersion(f.t, 1, clients.wait()...)
	took := time.Since(killed)
	must(f.t, holder.Restart())
	return took
}

func TestKilledLeaseHolderIsReplacedByOneReplica(t *testing.T) {
	t.Parallel()
	f := startFleet(t, 4)
	load := f.startTraffic(backgroundLoad)
	f.counting(func(path string) error {
		defer load.begin(replicaKilled, 0)()
		t.Logf("the herd was answered %s after the kill", f.killHolder(path))
		return f.origin.wantCalls(path, 2)
	})
	load.flow()
	load.finish()
	f.wantHealed()
}

// freezeHolder freezes replica 0 in a fetch of version 1, which the origin then
// answers, and returns once replica 1 has taken the lease over and asks for version 2.
func (f *fleet) freezeHolder(path string) (first, second *herd, successor *barrier) {
	f.t.Helper()
	fetch := f.origin.hold(path, 1)
	successor = f.origin.hold(path, 1)
	first = f.startHerd(path, 1, f.replicas[0])
	fetch.await(f.t)
	must(f.t, f.replicas[0].Freeze())
	f.origin.change(path)
	second = f.startHerd(path, 10, f.replicas[1])
	successor.await(f.t)
	fetch.open()
	return first, second, successor
}

func TestFrozenLeaseHolderDoesNotOverwriteTheNewerEntry(t *testing.T) {
	t.Parallel()
	f := startFleet(t, 3)
	load := f.startTraffic(backgroundLoad)
	f.counting(func(path string) error {
		thawed := load.begin(replicaFrozen, 0)
		first, second, successor := f.freezeHolder(path)
		successor.open()
		wantVersion(t, 2, second.wait()...)
		thawed()
		must(t, f.replicas[0].Thaw())
		must(t, first.wait()[0].err)

		// Its own copy goes too. Replica 2 has none, and so shows what Redis holds.
		f.awaitVersion(t, path, 2)
		wantVersion(t, 2, f.readEverywhere(path)...)
		return f.origin.wantCalls(path, 2)
	})
	load.flow()
	load.finish()
}

func TestFrozenLeaseHolderDoesNotFreeItsSuccessorsLease(t *testing.T) {
	t.Parallel()
	f := startFleet(t, 3)
	f.counting(func(path string) error {
		lost := func() int {
			return f.metric(f.replicas[:1], "leases_total", "outcome", "lost") + f.metric(f.replicas[:1], "leases_total", "outcome", "error")
		}
		before := lost()
		first, second, successor := f.freezeHolder(path)
		defer successor.open()
		leases := f.leases()
		must(t, f.replicas[0].Thaw())
		must(t, first.wait()[0].err)
		rig.Eventually(t, "the old holder to find its lease gone", func() bool { return lost() > before || len(leases) == 0 })
		if after := f.leases(); len(leases) != 1 || !slices.Equal(after, leases) {
			return fmt.Errorf("the leases were %q before the old holder woke, and %q after", leases, after)
		}
		third := f.parkHerd(path, 10, f.replicas[2])
		successor.open()
		wantVersion(t, 2, append(second.wait(), third.wait()...)...)
		f.awaitVersion(t, path, 2)
		return f.origin.wantCalls(path, 2)
	})
}
