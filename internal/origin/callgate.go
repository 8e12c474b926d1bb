package origin

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/internal/origin/limit"
)

// Gate has the limits of one origin and counts its requests. It stays when the origin's servers change.
type Gate struct {
	// Concurrency bounds the cache's own fetches, and Capacity all requests.
	Concurrency, Capacity *limit.Limiter
	inFlight              atomic.Int64
}

// InFlight counts the calls that have not been released.
func (g *Gate) InFlight() int { return int(g.inFlight.Load()) }

// Class says how a request is treated. The zero Class is a pass.
type Class struct {
	Kind limit.Kind
	Key  limit.Key
	// Waiters is as in limit.Claim.
	Waiters func() int
	// Fetch marks one of the cache's own fetches, which also counts under Gate.Concurrency.
	Fetch bool
	// Write requests go on if their client leaves, since only the response says whether to invalidate.
	Write bool
	// Reserved, if set and not used yet, has the request's places.
	Reserved *Reservation
}

// isPass reports whether the client's own connection paces the request and its response.
func (c *Class) isPass() bool { return c.Kind == limit.Client && !c.Fetch }

func (c *Caller) claim(class Class, timeout time.Duration) limit.Claim {
	return limit.Claim{Kind: class.Kind, Priority: c.Priority, Key: class.Key, Waiters: class.Waiters, Timeout: timeout}
}

// Reservation is the places for one Call, taken ahead of it. It is for one goroutine.
type Reservation struct {
	// Wait is the time that it took to get them.
	Wait                  time.Duration
	concurrency, capacity *limit.Place
	unused                bool
}

// Cancel gives the places up, unless a Call has taken them over.
func (r *Reservation) Cancel() {
	r.concurrency.Release()
	r.capacity.Release()
	*r = Reservation{}
}

// Reserve waits for a request's places. Its errors are those of limit.Acquire.
func (c *Caller) Reserve(ctx context.Context, class Class) (Reservation, error) {
	g, r := c.Gate, Reservation{unused: true}
	if class.Kind == limit.Audit && g.Concurrency.Stats().Queued.Total() > 0 {
		return Reservation{}, limit.ErrBusy
	}
	counted := class.Fetch && g.Concurrency.On()
	if !counted && !g.Capacity.On() {
		return r, nil
	}
	var err error
	if counted {
		claim := c.claim(class, c.ConcurrencyWait)
		if !g.Capacity.On() {
			claim.Key = 0 // alone, this limit orders fetches by their waiters whatever their path
		}
		r.concurrency, err = g.Concurrency.Acquire(ctx, claim)
	}
	if err == nil {
		r.capacity, err = g.Capacity.Acquire(ctx, c.claim(class, c.CapacityWait))
	}
	if err != nil {
		r.Cancel()
		return r, err
	}
	r.Wait = r.concurrency.Waited() + r.capacity.Waited()
	return r, nil
}

func (c *Caller) placesFor(ctx context.Context, class Class) (Reservation, error) {
	if class.Reserved == nil || !class.Reserved.unused {
		return c.Reserve(ctx, class)
	}
	taken := *class.Reserved
	*class.Reserved = Reservation{}
	return taken, nil
}
