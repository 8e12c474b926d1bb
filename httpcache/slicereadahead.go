package httpcache

import (
	"context"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/revalidate"
)

// One request of a replica in a fleet has at most this many bytes and slices, unless it has a single slice.
const (
	maxReadAhead       = 16 << 20
	maxReadAheadSlices = 64
)

// readAheadFetch stores one later slice of a run. It is a revalidate.Fetcher that never asks the origin.
//
// In a fleet, a replica holds the lease of each slice that it asks for, or another would fetch it too.
// Others wait for those slices, so the run is read at the origin's pace and not at that of a client.
type readAheadFetch struct {
	*sliceFetch
	// leased is closed once the slice is this replica's to fetch.
	leased chan struct{}
	// done is closed when the fetch has finished with the reply. previous is that of the slice before.
	done     chan struct{}
	previous <-chan struct{}
}

// readAhead starts a flight for each later slice of run, up to the first that Redis has or that someone is fetching.
// It returns the run up to there. The flights begin to read when done is closed.
func (f *sliceFetch) readAhead(ctx context.Context, run policy.Span, done <-chan struct{}) policy.Span {
	o, s, leased := f.object, f.handler.store, f.slice
	longest := min(maxReadAhead, maxReadAheadSlices*o.route.rules.SliceSize)
	if s.MemorySize() > 0 {
		longest = min(longest, s.MemorySize()/windowShare)
	}
	for leased.End < run.End {
		slice := o.sliceAt(leased.End)
		unusable, _ := s.Lookup(o.keyOf(slice), f.request)
		if slice.End-leased.Start > longest || usableSlice(s, unusable) {
			break
		}
		next := &readAheadFetch{
			sliceFetch: &sliceFetch{fetch: f.fetch, object: o, slice: slice},
			leased:     make(chan struct{}), done: make(chan struct{}), previous: done,
		}
		if !next.start(ctx, revalidate.Job{Key: o.keyOf(slice), Stale: unusable, Chunked: true, ReadAhead: true}) {
			break
		}
		leased.End, done = slice.End, next.done
	}
	return leased
}

// start reports whether the flight for job is a new one, and has the lease.
func (f *readAheadFetch) start(ctx context.Context, job revalidate.Job) bool {
	own := false
	flight := f.route.coordinator.Join(job, nil, func() revalidate.Fetcher {
		own = true
		return f
	})
	if flight.Leave(); !own {
		return false
	}
	select {
	case <-f.leased:
		return true
	case <-flight.Announced():
	case <-ctx.Done():
	}
	return false
}

// Fetch is Skipped if the reply does not reach its slice. Whoever waits for that then starts a flight that asks the origin.
func (f *readAheadFetch) Fetch(ctx context.Context, flight *revalidate.Flight) revalidate.Outcome {
	defer close(f.done)
	close(f.leased)
	<-f.previous // which ends with ctx too
	f.route.origin.inFlight.Add(1)
	defer f.route.origin.inFlight.Add(-1)
	if outcome, found := f.readParked(ctx, flight); found {
		return outcome
	}
	return revalidate.Outcome{Kind: revalidate.Skipped}
}
