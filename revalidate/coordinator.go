// Package revalidate decides who fetches and when: one flight per variant in a
// process, one lease per variant in the fleet, early refreshes, and a limit on
// the origin. It knows no HTTP caching rules.
package revalidate

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

// maxRefreshes bounds background refreshes under way. One that finds no room is left to a later request.
const maxRefreshes = 4096

// Coalescing says how widely fetches of one variant are merged.
type Coalescing uint8

// The widths of coalescing.
const (
	CoalesceFleet Coalescing = iota // across replicas, through a lease in Redis
	CoalesceLocal                   // within this process
	CoalesceOff                     // not at all, except background refreshes
)

// Options configures a Coordinator.
type Options struct {
	Coalesce Coalescing
	// Beta is XFetch's β. 0 turns XFetch off.
	Beta float64
	// Jitter is the largest share of a lifetime cut from logical expiry.
	Jitter float64
	// LeaseTTL defaults to 3 seconds.
	LeaseTTL time.Duration
	// OriginConcurrency is the most fetches in flight for the whole fleet, or 0 for no limit.
	OriginConcurrency int
	// QueueTimeout bounds the wait behind that limit. It defaults to 30 seconds.
	QueueTimeout time.Duration
	// Logger defaults to slog.Default().
	Logger *slog.Logger
}

// Coordinator runs the flights of one process.
type Coordinator struct {
	options   Options
	store     *store.Store
	flights   *otter.Cache[flightKey, *Flight] // unbounded: a map that is read without a lock
	limiter   *limiter
	backoff   *backoff
	refreshes atomic.Int64

	closing context.Context
	cancel  context.CancelFunc
	// starting orders the start of a flight with Close.
	starting sync.RWMutex
	running  sync.WaitGroup
}

// New returns a Coordinator that keeps its results in s.
func New(s *store.Store, options Options) *Coordinator {
	options.LeaseTTL = cmp.Or(options.LeaseTTL, 3*time.Second)
	options.QueueTimeout = cmp.Or(options.QueueTimeout, 30*time.Second)
	options.Logger = cmp.Or(options.Logger, slog.Default())
	c := &Coordinator{
		options: options,
		store:   s,
		flights: otter.Must(&otter.Options[flightKey, *Flight]{}),
		backoff: newBackoff(),
	}
	c.closing, c.cancel = context.WithCancel(context.Background())
	if options.OriginConcurrency > 0 {
		c.limiter = &limiter{starved: s.AskForShare}
		s.ShareLimit(options.OriginConcurrency, c.limiter)
	}
	return c
}

// Close ends the flights under way and frees their leases.
func (c *Coordinator) Close() {
	c.starting.Lock()
	c.cancel()
	c.starting.Unlock()
	c.running.Wait()
}

// Limit returns this replica's share of the origin limit, and the length of the queue behind it.
func (c *Coordinator) Limit() (share, queued int) {
	if c.limiter == nil {
		return 0, 0
	}
	return c.limiter.state()
}

// Idle reports whether no shared flight is under way.
func (c *Coordinator) Idle() bool { return c.flights.EstimatedSize() == 0 }

// Failing reports whether fetches to replace e keep failing, so that no client should be made to wait for another.
func (c *Coordinator) Failing(e *store.Entry) bool { return c.backoff.failing(e.ID()) }

// Fetcher asks the origin on behalf of a flight.
type Fetcher interface {
	// Fields is the request's header, to choose among variants.
	Fields() keying.Fields
	// Fetch runs at most once, on the flight's goroutine. ctx ends only with the Coordinator.
	Fetch(ctx context.Context, flight *Flight) Outcome
}

// Job names what a request needs. Equal jobs share a flight.
type Job struct {
	// Vary and Variant are empty while the key's Vary is not known.
	Key, Vary, Variant string
	// Stale is the entry that did not suffice, or nil.
	Stale *store.Entry
	// Group keeps apart jobs that must not wait for each other in this process.
	Group uint8
	// Unleased jobs do not wait for other replicas. Alone jobs wait for nobody.
	Unleased, Alone bool
	// Background jobs have no client waiting: they queue last, and pause after a failure.
	Background bool
}

type flightKey struct {
	key, vary, variant string
	stale              uint64
	group              uint8
}

func (j Job) flightKey() flightKey { return flightKey{j.Key, j.Vary, j.Variant, j.Stale.ID(), j.Group} }

// Join returns the flight for job, and starts it with prepare's Fetcher if
// there is none. Unless the job is Background, the caller must Leave the flight.
//
// after is the flight that just disappointed the caller, or nil. All who come
// from one flight with equal jobs get the same next one, even if it is over by
// then. Otherwise a herd that wakes slowly would meet a fast failure many times.
func (c *Coordinator) Join(job Job, after *Flight, prepare func() Fetcher) *Flight {
	var flight *Flight
	var fresh bool
	switch {
	case job.Alone || c.options.Coalesce == CoalesceOff && !job.Background:
		flight, fresh = newFlight(c, job), true
	case after == nil:
		flight, fresh = c.board(job, nil)
	default:
		flight, fresh = after.successor(job)
	}
	if !job.Background {
		flight.waiters.Add(1)
	}
	if fresh {
		c.start(flight, prepare(), func() {})
	}
	return flight
}

// Refresh starts a background flight for job.Stale, unless one is under way or
// the origin is being spared. It takes no lock in those cases.
func (c *Coordinator) Refresh(job Job, prepare func() Fetcher) {
	job.Background = true
	if flight, found := c.flights.GetIfPresent(job.flightKey()); found && !flight.overtaken() {
		return
	}
	if c.refreshes.Load() >= maxRefreshes || c.backoff.remaining(job.Stale.ID(), c.store.Now()) > 0 {
		return
	}
	if flight, fresh := c.board(job, nil); fresh {
		c.refreshes.Add(1)
		c.start(flight, prepare(), func() { c.refreshes.Add(-1) })
	}
}

// board finds the flight for job or lists a new one. A flight that a purge has overtaken takes nobody on.
func (c *Coordinator) board(job Job, avoid *Flight) (flight *Flight, fresh bool) {
	flight, _ = c.flights.Compute(job.flightKey(), func(listed *Flight, found bool) (*Flight, otter.ComputeOp) {
		if found && listed != avoid && !listed.overtaken() {
			return listed, otter.CancelOp
		}
		fresh = true
		return newFlight(c, job), otter.WriteOp
	})
	return flight, fresh
}

func (c *Coordinator) unlist(flight *Flight) {
	c.flights.ComputeIfPresent(flight.job.flightKey(), func(listed *Flight) (*Flight, otter.ComputeOp) {
		if listed != flight {
			return listed, otter.CancelOp
		}
		return nil, otter.InvalidateOp
	})
}

func (c *Coordinator) start(flight *Flight, fetcher Fetcher, ended func()) {
	c.starting.RLock()
	defer c.starting.RUnlock()
	if c.closing.Err() != nil {
		flight.land(Outcome{Kind: Shed})
		return
	}
	c.running.Go(func() {
		defer ended()
		flight.land(flight.fly(c.closing, fetcher))
	})
}
