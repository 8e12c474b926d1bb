package fleet

import (
	"fmt"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// flightKind is a way for a fetch of version 1 to be under way.
type flightKind struct {
	name string
	// stored, if set, is how the item is already in the cache. The fetch then ends in a 304.
	stored  *behaviour
	midBody bool
}

var flightKinds = []flightKind{
	{name: "fill"},
	{name: "streaming fill", midBody: true},
	{name: "revalidation", stored: &behaviour{age: 601}},
	{name: "background refresh", stored: &behaviour{age: 601, cacheControl: "max-age=600, stale-while-revalidate=600"}},
}

// invalidation ends version 1 of an item, and returns once that is confirmed.
type invalidation struct {
	name  string
	soft  bool
	byTag bool
	apply func(t testing.TB, f *fleet, path string)
}

func invalidations() []invalidation {
	all := []invalidation{{name: "write", apply: func(t testing.TB, f *fleet, path string) {
		rig.Eventually(t, "a write to be confirmed", func() bool {
			_, confirmed := f.write(f.last(), path)
			return confirmed
		})
	}}}
	for _, p := range everyPurge {
		all = append(all, invalidation{p.String(), p.soft, p.kind == "tag", func(t testing.TB, f *fleet, path string) {
			f.origin.change(path)
			f.confirmPurge(t, f.last(), p, path)
		}})
	}
	return all
}

func TestFetchUnderWayCannotUndoAPurge(t *testing.T) {
	t.Parallel()
	eachShape(t, func(t *testing.T, f *fleet) {
		for _, flight := range flightKinds {
			for _, end := range invalidations() {
				// Latecomers displace the old fetch. Without them it lands with its lease intact.
				for _, latecomers := range []int{0, len(f.replicas)} {
					t.Run(fmt.Sprintf("%s, %s, %d latecomers", flight.name, end.name, latecomers), func(t *testing.T) {
						raceFetchWithPurge(t, f, flight, end, latecomers)
					})
				}
			}
		}
	})
}

func raceFetchWithPurge(t *testing.T, f *fleet, flight flightKind, end invalidation, latecomers int) {
	path := f.origin.newPath()
	if flight.stored != nil {
		f.origin.behave(path, *flight.stored)
		wantVersion(t, 1, f.get(f.replicas[0], path))
		f.origin.behave(path, behaviour{cacheControl: flight.stored.cacheControl})
	}
	fetch := f.origin.addBarrier(path, 1, flight.midBody)
	defer fetch.open()
	var early *herd
	rig.Eventually(t, "a fetch to stand at the barrier", func() bool {
		// A request may yet be served by the fetch that stored the item, and so cause none.
		if early == nil || early.answered.Load() > 0 && !fetch.full() {
			early = f.startHerd(path, 1, f.replicas[0])
		}
		return fetch.full()
	})

	end.apply(t, f, path)
	current := f.origin.version(path)
	wantCurrent := func(when string, replies []reply) {
		t.Helper()
		for index, r := range replies {
			if r.err != nil || r.version != current && (!end.soft || !r.stale()) {
				t.Fatalf("%s, replica %d gave %v, want version %d", when, index, r, current)
			}
		}
	}

	late := f.startHerd(path, latecomers, f.replicas...)
	// The tags of a first fetch are not known, so only there may a latecomer wait for it.
	if !end.byTag || flight.stored != nil {
		rig.Eventually(t, "the latecomers to be answered without the old fetch", func() bool { return int(late.answered.Load()) == latecomers })
	}
	fetch.open()
	wantCurrent("while the old fetch ran", late.wait())
	must(t, early.wait()[0].err)
	rig.Eventually(t, "the old fetch to land", func() bool { return f.metric(f.replicas[:1], "origin_in_flight") == 0 })
	wantCurrent("after the old fetch", f.readEverywhere(path))
	f.awaitVersion(t, path, current)
}
