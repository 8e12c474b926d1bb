package slice

import (
	"context"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/revalidate"
)

// A replica leases at most this many bytes and slices at once, and this share of its memory tier.
const (
	maxReadAhead       = 16 << 20
	maxReadAheadSlices = 64
	memoryShare        = 8
)

// readAheadFetch stores one later slice of a run. It is a revalidate.Fetcher that never asks the origin.
//
// In a fleet, a replica holds the lease of each slice that it asks for, or another would fetch it too.
// Others wait for those slices, so the run is read at the origin's pace and not at that of a client.
type readAheadFetch struct {
	fetch
	// leased is closed once the slice is this replica's to fetch.
	leased chan struct{}
	// done is closed when the fetch has finished with the reply. previous is that of the slice before.
	done     chan struct{}
	previous <-chan struct{}
}

// readAhead starts a flight for each later slice of wanted, up to the first that Redis has or that someone is fetching.
// It returns the run up to there. The flights begin to read when done is closed.
func (f *fetch) readAhead(ctx context.Context, wanted policy.Span, done <-chan struct{}) policy.Span {
	s, leased := f.route.Store, f.slice
	longest := min(maxReadAhead, maxReadAheadSlices*f.route.Rules.SliceSize)
	if s.MemorySize() > 0 {
		longest = min(longest, s.MemorySize()/memoryShare)
	}
	for leased.End < wanted.End {
		slice, key := f.sliceAt(leased.End), f.KeyAt(leased.End)
		held, _ := s.Lookup(key, f.request)
		if slice.End-leased.Start > longest || f.usable(held) {
			break
		}
		next := &readAheadFetch{
			fetch:  fetch{Object: f.Object, request: f.request, slice: slice},
			leased: make(chan struct{}), done: make(chan struct{}), previous: done,
		}
		started := next.start(ctx, revalidate.Job{Key: key, Stale: held, Chunked: true, ReadAhead: true})
		if !started {
			break
		}
		leased.End, done = slice.End, next.done
	}
	return leased
}

// start reports whether the flight for job is a new one, and has the lease.
func (f *readAheadFetch) start(ctx context.Context, job revalidate.Job) bool {
	own := false
	flight := f.route.Coordinator.Join(job, nil, func() revalidate.Fetcher {
		own = true
		return f
	})
	flight.Leave()
	if !own {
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
	outcome, found := f.readParked(ctx, flight)
	if !found {
		return revalidate.Outcome{Kind: revalidate.Skipped}
	}
	return outcome
}
