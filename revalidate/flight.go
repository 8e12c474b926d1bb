package revalidate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/internal/origin/limit"
	"github.com/herdgate/herdgate/store"
)

const (
	// pollInterval is the backstop for a notice that pub/sub lost.
	pollInterval = 250 * time.Millisecond
	// maxHolders is how many holders a flight waits for. Under a stream of purges each is fenced in turn.
	maxHolders = 4
)

// Flight is one attempt to get a variant, shared by all who need it. It goes on when they leave.
//
// It does what singleflight cannot: waiters start on a body that is still arriving,
// their number orders the origin's queue, and nobody joins after a purge has overtaken it.
type Flight struct {
	coordinator *Coordinator
	job         Job
	waiters     atomic.Int64
	// stamp is set when this process asks the origin.
	stamp     atomic.Pointer[store.Stamp]
	queueWait time.Duration
	vary      string
	trace     *flightTrace

	announce, decide          sync.Once
	announced, decided, ended chan struct{}
	outcome, final            Outcome

	mutex      sync.Mutex
	successors map[flightKey]*Flight
}

func newFlight(c *Coordinator, job Job) *Flight {
	return &Flight{
		coordinator: c, job: job, trace: startTrace(c.options.Tracer, job),
		announced: make(chan struct{}), decided: make(chan struct{}), ended: make(chan struct{}),
	}
}

// Announced is closed when Outcome may be read.
func (f *Flight) Announced() <-chan struct{} { return f.announced }

// Outcome is what the flight first announced, which may have been before its body was complete.
func (f *Flight) Outcome() Outcome { return f.outcome }

// Final waits until the flight's last outcome is known.
func (f *Flight) Final(ctx context.Context) (Outcome, error) {
	select {
	case <-f.decided:
		return f.final, nil
	case <-ctx.Done():
		return Outcome{}, ctx.Err()
	}
}

// Settled is Final, and then waits up to maxWait for the fleet to have the result.
func (f *Flight) Settled(ctx context.Context, maxWait time.Duration) (Outcome, error) {
	outcome, err := f.Final(ctx)
	select {
	case <-f.ended:
	case <-time.After(maxWait):
	case <-ctx.Done():
	}
	return outcome, err
}

// Leave says that a client waits no longer.
func (f *Flight) Leave() { f.waiters.Add(-1) }

// Waiters is how many clients wait for the flight now.
func (f *Flight) Waiters() int { return int(f.waiters.Load()) }

// Stamp is for the Fetcher: the point in the history of purges at which its fetch began.
func (f *Flight) Stamp() store.Stamp { return *f.stamp.Load() }

// QueueWait is for the Fetcher: how long it stood behind the origin limit.
func (f *Flight) QueueWait() time.Duration { return f.queueWait }

// Vary is for the Fetcher: the Vary that the key has had so far, here or in Redis.
func (f *Flight) Vary() string { return f.vary }

// Announce is for the Fetcher: it releases the waiters early. Only the first call counts, and reports true.
func (f *Flight) Announce(outcome Outcome) (first bool) {
	f.announce.Do(func() {
		f.outcome, first = outcome, true
		close(f.announced)
	})
	return first
}

func (f *Flight) end(outcome Outcome) {
	f.coordinator.flights.remove(f)
	f.conclude(outcome)
	f.trace.end(f, &outcome)
	close(f.ended)
}

func (f *Flight) conclude(outcome Outcome) {
	f.decide.Do(func() {
		f.final = outcome
		f.Announce(outcome)
		close(f.decided)
	})
}

func (f *Flight) overtaken() bool {
	stamp := f.stamp.Load()
	return stamp != nil && f.coordinator.store.Overtaken(f.job.Key, f.job.Stale, *stamp)
}

func (f *Flight) successor(job Job) (next *Flight, fresh bool) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	next = f.successors[job.flightKey()]
	if next == nil {
		next, fresh = f.coordinator.findOrList(job, f)
		if f.successors == nil {
			f.successors = map[flightKey]*Flight{}
		}
		f.successors[job.flightKey()] = next
	}
	return next, fresh
}

// run is a flight from start to end: look again, claim, and either wait or fetch.
func (f *Flight) run(ctx context.Context, fetcher Fetcher) Outcome {
	c, job := f.coordinator, f.job
	ctx = f.trace.within(ctx)
	// Another flight may have ended between the caller's miss and this one's start.
	entry, _, onDisk := c.store.Find(job.Key, fetcher.Fields())
	if entry != nil && !job.Chunked {
		entry, _ = c.store.Get(job.Key, fetcher.Fields())
	}
	if !job.Alone && entry != nil && entry.ID() != job.Stale.ID() &&
		(job.Stale == nil || entry.Fetched >= job.Stale.Fetched) && !c.store.Check(entry).Purged {
		return Outcome{Kind: Found, Entry: entry, InMemory: !onDisk, OnDisk: onDisk}
	}
	claim, outcome := f.claim(ctx, fetcher)
	if claim == nil {
		return outcome
	}

	f.vary = cmp.Or(claim.Vary, job.Vary)
	stopRenewing := f.renew(ctx, claim)
	outcome = f.fetch(ctx, fetcher)
	stopRenewing()

	result := store.Result{Ended: outcome.Ends}
	switch {
	case outcome.Kind == Stored && !outcome.Unkept && !outcome.Local:
		result.Entry = outcome.Entry
	case ctx.Err() == nil: // a fetch cut short by Close says nothing about the origin
		result.Note, result.Rest = outcome.note(), c.noteOutcome(job, outcome)
	}
	if outcome.Ends && job.Stale != nil {
		c.store.Drop(job.Stale)
	}
	if outcome.Kind == Stored {
		c.backoff.succeeded()
		f.conclude(outcome) // clients do not wait for Redis
	}
	c.store.Finish(context.WithoutCancel(ctx), claim, result)
	return outcome
}

// claim returns the right to fetch, or else the outcome that makes a fetch needless.
func (f *Flight) claim(ctx context.Context, fetcher Fetcher) (*store.Claim, Outcome) {
	c, job := f.coordinator, f.job
	query := store.Query{Key: job.Key, Fields: fetcher.Fields(), Vary: job.Vary, Stale: job.Stale, Background: job.Background, Chunked: job.Chunked}
	var notices <-chan store.Notice
	if c.options.Coalesce == CoalesceFleet && !job.Alone && !job.Unleased {
		query.Lease, query.Label = c.options.LeaseTTL, f.trace.label()
		var stop func()
		notices, stop = c.store.Watch(job.Key)
		defer stop()
	}
	holder, holders := "", 0
	for {
		claim := c.store.Claim(ctx, query)
		f.trace.claimed(claim)
		switch claim.State {
		case store.ClaimFetch:
			return claim, Outcome{}
		case store.ClaimFound:
			return nil, Outcome{Kind: Found, Entry: claim.Entry, Awaited: holder != ""}
		case store.ClaimResting:
			c.backoff.hold(job.Stale.ID(), c.store.Now().Add(claim.Remaining))
			return nil, Outcome{Kind: Skipped, RetryAfter: claim.Remaining}
		case store.ClaimHeld:
			if job.ReadAhead {
				return nil, Outcome{Kind: Skipped}
			}
		}
		if claim.Holder != holder {
			holder, holders = claim.Holder, holders+1
		}
		if holders > maxHolders {
			query.Lease = 0
			continue
		}
		select {
		case notice := <-notices:
			if outcome, final := outcomeOf(notice.Note); final && notice.Token == holder {
				c.noteOutcome(job, outcome)
				return nil, outcome
			}
		case <-time.After(min(pollInterval, claim.Remaining+time.Millisecond)):
		case <-ctx.Done():
			return nil, Outcome{Kind: Shed}
		}
	}
}

// renew keeps the lease alive until stop is called. A fetch that is over in time costs it one timer.
func (f *Flight) renew(ctx context.Context, claim *store.Claim) (stop func()) {
	if !claim.Leased() {
		return func() {}
	}
	c := f.coordinator
	interval := c.options.LeaseTTL / 3
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	first := time.AfterFunc(interval, func() {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for ctx.Err() == nil && c.store.Renew(ctx, claim) {
			select {
			case <-ticker.C:
			case <-ctx.Done():
			}
		}
	})
	return func() {
		first.Stop()
		cancel()
	}
}

// fetch runs the Fetcher inside the origin limit. A panic fails the fetch, not the process.
func (f *Flight) fetch(ctx context.Context, fetcher Fetcher) (outcome Outcome) {
	c := f.coordinator
	queued := time.Now()
	release, err := f.admit(ctx, fetcher)
	switch {
	case errors.Is(err, limit.ErrAbandoned):
		return Outcome{Kind: Skipped}
	case err != nil:
		return Outcome{Kind: Shed}
	}
	defer release()
	f.queueWait = time.Since(queued)
	defer func() {
		if cause := recover(); cause != nil {
			c.options.Logger.Error("a fetch panicked", "panic", fmt.Sprint(cause), "stack", string(debug.Stack()))
			outcome = Outcome{Kind: Failed}
		}
	}()
	stamp := c.store.Stamp()
	f.stamp.Store(&stamp)
	return fetcher.Fetch(ctx, f)
}

func (f *Flight) admit(ctx context.Context, fetcher Fetcher) (release func(), err error) {
	if admitter, queuesItself := fetcher.(Admitter); queuesItself {
		return admitter.Admit(ctx, f)
	}
	c := f.coordinator
	if f.job.ReadAhead {
		return func() {}, nil
	}
	place, err := c.limiter.Acquire(ctx, limit.Claim{Waiters: f.Waiters, Timeout: c.options.QueueTimeout})
	return place.Release, err
}

// noteOutcome feeds the backoff, and returns how long refreshes of the job's entry are to rest.
func (c *Coordinator) noteOutcome(job Job, outcome Outcome) time.Duration {
	now := c.store.Now()
	switch {
	case outcome.Kind == Unshareable:
		c.backoff.succeeded()
		if job.Stale != nil && !outcome.Ends {
			c.backoff.hold(job.Stale.ID(), now.Add(firstPause)) // or each hit on the entry would start another refresh
		}
	case job.Stale == nil:
	case outcome.Kind == Failed:
		return c.backoff.failed(job.Stale.ID(), now, outcome.RetryAfter)
	case outcome.Kind == Shed:
		c.backoff.hold(job.Stale.ID(), now.Add(shedPause))
	}
	return 0
}
