// Package revalidate decides who fetches from one origin, and when: one flight per
// variant in a process, one lease per variant in the fleet, early refreshes, and a
// limit on concurrent fetches. It knows no HTTP caching rules.
package revalidate

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/herdgate/herdgate/internal/origin/limit"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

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
	// Origin names the origin. Replicas divide OriginConcurrency among those that use the same name.
	Origin   string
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
	// Tracer, if set, makes a span for each flight. A Handler of httpcache sets it from its TracerProvider.
	Tracer trace.Tracer
	// Logger defaults to slog.Default().
	Logger *slog.Logger
}

// Coordinator runs the flights to one origin.
type Coordinator struct {
	options Options
	*origin
}

// origin is the state that a Coordinator shares with those that With makes from it.
type origin struct {
	store     *store.Store
	flights   flightList
	refreshes refreshes
	limiter   *limit.Limiter
	backoff   *backoff

	closing context.Context
	cancel  context.CancelFunc
	// starting orders the start of a goroutine with Close.
	starting sync.RWMutex
	running  sync.WaitGroup
}

// New returns a Coordinator that keeps its results in s.
func New(s *store.Store, options Options) *Coordinator {
	o := &origin{
		store:   s,
		flights: flightList{byKey: map[flightKey]*Flight{}},
		limiter: limit.NewConcurrency(limit.SharedIn(s, options.Origin)),
		backoff: newBackoff(),
	}
	o.closing, o.cancel = context.WithCancel(context.Background())
	c := (&Coordinator{origin: o, options: options}).With(options)
	c.SetLimit(options.OriginConcurrency)
	return c
}

// With returns a Coordinator with other options that shares the flights, limit and back-off of c.
// It ignores Origin and OriginConcurrency. Closing either Coordinator closes both.
func (c *Coordinator) With(options Options) *Coordinator {
	options.Origin = c.options.Origin
	options.LeaseTTL = cmp.Or(options.LeaseTTL, 3*time.Second)
	options.QueueTimeout = cmp.Or(options.QueueTimeout, 30*time.Second)
	options.Logger = cmp.Or(options.Logger, slog.Default())
	return &Coordinator{options: options, origin: c.origin}
}

// SetLimit changes OriginConcurrency. Fetches that began without a limit do not count against the new one.
func (c *Coordinator) SetLimit(fetches int) { c.limiter.SetLimit(max(fetches, 0)) }

// Close ends the flights under way and frees their leases.
func (c *Coordinator) Close() {
	c.starting.Lock()
	c.cancel()
	c.starting.Unlock()
	c.running.Wait()
	c.SetLimit(0)
}

// Limit returns this replica's share of the origin limit, and the length of the queue behind it.
func (c *Coordinator) Limit() (share, queued int) {
	stats := c.limiter.Stats()
	return stats.Share, stats.Queued.Total()
}

// Idle reports whether no shared flight or background refresh is under way.
func (c *Coordinator) Idle() bool {
	return c.refreshes.count.Load() == 0 && c.flights.empty()
}

// Failing reports whether no client should be made to wait for a fetch that replaces e:
// such fetches keep failing, or the origin has asked for a pause with Retry-After.
func (c *Coordinator) Failing(e *store.Entry) bool { return c.backoff.failing(e.ID(), c.store.Now()) }

// Fetcher asks the origin on behalf of a flight.
type Fetcher interface {
	// Fields is the request's header, to choose among variants.
	Fields() keying.Fields
	// Fetch runs at most once, on the flight's goroutine. ctx ends only with the Coordinator.
	Fetch(ctx context.Context, flight *Flight) Outcome
}

// Admitter is a Fetcher that queues under limits of its own, in place of the Coordinator's.
type Admitter interface {
	Fetcher
	// Admit runs before Fetch, and release after it. With an error, the flight is Shed.
	Admit(ctx context.Context, flight *Flight) (release func(), err error)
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
	// ReadAhead jobs continue another job's request to the origin. They are outside
	// the origin limit, and are Skipped if another replica holds the lease.
	ReadAhead bool
	// Chunked is as in store.Query, for the Entry of a Found outcome.
	Chunked bool
	// Parent is the span under which a flight that this job starts is traced, or nil.
	Parent trace.Span
}

// Join returns the flight for job, and starts it with prepare's Fetcher if
// there is none. Unless the job is Background, the caller must Leave the flight.
//
// after is the last flight that the caller waited for, or nil. All who come from
// one flight with equal jobs get the same next one, even if it is over by then.
// Otherwise waiters that wake one by one would each retry a fetch that fails quickly.
func (c *Coordinator) Join(job Job, after *Flight, prepare func() Fetcher) *Flight {
	var flight *Flight
	var fresh bool
	switch {
	case job.Alone || c.options.Coalesce == CoalesceOff && !job.Background:
		flight, fresh = newFlight(c, job), true
	case after == nil:
		flight, fresh = c.findOrList(job, nil)
	default:
		flight, fresh = after.successor(job)
	}
	if !job.Background {
		flight.waiters.Add(1)
	}
	if fresh {
		fetcher := prepare()
		if !c.spawn(func() { flight.end(flight.run(c.closing, fetcher)) }) {
			flight.end(Outcome{Kind: Shed})
		}
	}
	return flight
}

// findOrList finds the flight for job or lists a new one. Nobody joins a flight that a purge has overtaken.
func (c *Coordinator) findOrList(job Job, avoid *Flight) (flight *Flight, fresh bool) {
	for {
		// The purge log is searched outside the list's lock.
		flight, fresh = c.flights.findOrAdd(c, job, avoid)
		if fresh || !flight.overtaken() {
			return flight, fresh
		}
		avoid = flight
	}
}

// spawn runs work on a goroutine that Close waits for. It reports false if the Coordinator is closed.
func (c *Coordinator) spawn(work func()) bool {
	c.starting.RLock()
	defer c.starting.RUnlock()
	if c.closing.Err() != nil {
		return false
	}
	c.running.Go(work)
	return true
}
