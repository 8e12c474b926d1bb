// Package limit bounds the requests that are at one origin, and queues the rest.
//
// A Limiter holds this replica's share of a limit that the fleet divides. One serves
// ORIGIN_CONCURRENCY and another ORIGIN_CAPACITY. queue.go has the order of admission,
// overload.go the refusals, place.go how long a request counts, and estimate.go "auto".
package limit

import (
	"context"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

// Auto, as a limit, has the number of places found from the origin's latency.
const Auto = -1

// Limiter is this replica's share of one limit, with a queue behind it.
type Limiter struct {
	fleet Fleet
	// guardsCapacity is set for ORIGIN_CAPACITY, which refuses early and drops the fetches that nobody waits for.
	guardsCapacity bool
	on             atomic.Bool

	// changing guards leave, and orders calls of SetLimit.
	changing sync.Mutex
	leave    func()

	mutex        sync.Mutex
	limit, share int
	held         []*Place
	queue        []*ticket
	flows        flows
	admissions   uint64
	refused      ByPriority
	overload     overload
	demand       recentPeak
	// estimate is nil unless the limit is Auto.
	estimate *estimate
	// reviewer is set while anything is queued.
	reviewer *time.Timer
}

// NewConcurrency returns a Limiter for the cache's own fetches. It is off until SetLimit is called.
func NewConcurrency(fleet Fleet) *Limiter { return &Limiter{fleet: fleet} }

// NewCapacity returns a Limiter for requests of all kinds. It is off until SetLimit is called.
func NewCapacity(fleet Fleet) *Limiter { return &Limiter{fleet: fleet, guardsCapacity: true} }

// On reports whether there is a limit.
func (l *Limiter) On() bool { return l.on.Load() }

// SetLimit changes the fleet's limit to a number, Auto, or 0 for none.
// Requests that began without a limit do not count against the new one.
func (l *Limiter) SetLimit(limit int) {
	l.changing.Lock()
	defer l.changing.Unlock()
	if limit == l.limit {
		return
	}
	if l.leave != nil {
		l.leave()
		l.leave = nil
	}
	l.reset(limit)
	if limit > 0 {
		l.leave = l.fleet.Join(limit, l)
	}
}

func (l *Limiter) reset(limit int) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	now := time.Now()
	l.limit, l.estimate = limit, nil
	switch {
	case limit == Auto:
		l.estimate = newEstimate(now)
		l.share = l.estimate.places(now)
	case limit > 0:
		l.share = 0
	default:
		l.share = math.MaxInt32 / queuePerPlace // lets the queue through
	}
	l.on.Store(limit > 0 || limit == Auto)
	l.admit(now)
}

// Acquire waits for a place. Without a limit it returns nil, whose methods do nothing.
// The error is ErrBusy, ErrAbandoned or the cause of ctx.
func (l *Limiter) Acquire(ctx context.Context, claim Claim) (*Place, error) {
	if !l.On() {
		return nil, nil
	}
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	place, t := l.enter(claim)
	switch {
	case place != nil:
		return place, nil
	case t == nil:
		return nil, ErrBusy
	}
	timer := time.NewTimer(claim.Timeout)
	defer timer.Stop()
	select {
	case <-t.decided:
	case <-timer.C:
		l.withdraw(t, ErrBusy)
	case <-ctx.Done():
		l.withdraw(t, context.Cause(ctx))
	}
	if ctx.Err() != nil {
		t.place.Release()
		return nil, context.Cause(ctx)
	}
	return t.place, t.err
}

// enter returns a free place, or else a ticket in the queue. An audit may get neither.
func (l *Limiter) enter(claim Claim) (*Place, *ticket) {
	now := time.Now()
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if len(l.queue) == 0 {
		l.update(now)
	}
	free := len(l.queue) == 0 && len(l.held) < l.share
	if claim.Kind == Audit && (!free || len(l.held) > 0 && 2*len(l.held) >= l.share) {
		return nil, nil
	}
	l.noteDemand(now, len(l.held)+len(l.queue)+1)
	flow := l.flows.find(claim.Key)
	if free {
		return l.take(claim.Key, flow, now), nil
	}
	return nil, l.enqueue(claim, flow, now)
}

// update applies what the passing of time alone changes.
func (l *Limiter) update(now time.Time) {
	if l.estimate != nil {
		l.share = l.estimate.places(now)
	}
	if len(l.held) >= l.share {
		l.expire(now)
	}
}

// Stats is a snapshot of a Limiter.
type Stats struct {
	// Limit is the fleet's, and Share this replica's part of it. Under Auto both are what this replica has found.
	Limit, Share int
	Auto         bool
	Used         int
	// Refused counts since the Limiter was made.
	Queued, Refused ByPriority
}

// Stats reports on the Limiter. Without a limit, only Refused can be above 0.
func (l *Limiter) Stats() Stats {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if !l.On() {
		return Stats{Refused: l.refused}
	}
	now := time.Now()
	l.expire(now)
	l.admit(now)
	stats := Stats{Limit: l.limit, Share: l.share, Used: len(l.held), Refused: l.refused}
	if l.estimate != nil {
		stats.Limit, stats.Share, stats.Auto = l.estimate.limit, l.estimate.limit, true
	}
	for _, t := range l.queue {
		stats.Queued.add(t.Priority)
	}
	return stats
}
