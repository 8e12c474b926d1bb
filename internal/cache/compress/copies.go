package compress

import (
	"context"
	"runtime"
	"strings"
	"sync"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/store"
)

const (
	// LargestAwaited is the largest body that a client waits to have compressed. It takes some tens of milliseconds.
	LargestAwaited = 512 << 10
	// awaitedBacklog, for each worker, and backgroundBacklog bound the bytes that wait to be compressed. Past them, bodies go out plain.
	awaitedBacklog    = 4 * LargestAwaited
	backgroundBacklog = 4 * policy.LargestRecoded
	// leastCost is what a job counts as at least, which also bounds the number of jobs.
	leastCost = 16 << 10
	// digestSpeedup is how much faster a body is hashed than compressed, at least.
	digestSpeedup = 16
)

// Copies finds the copies in one store, and makes each missing one once, however many clients ask.
type Copies struct {
	store   *store.Store
	running sync.WaitGroup

	// mutex guards the rest, except the queues' slots.
	mutex  sync.Mutex
	closed bool
	jobs   map[jobKey]*job
	// awaited has half the processors, for the jobs that clients wait for. background has one, for large bodies.
	awaited, background queue
}

type queue struct {
	slots          chan struct{}
	backlog, limit int64
}

type jobKey struct {
	parent   uint64
	coding   policy.Coding
	required bool
	// quick says that the job only tries the copy of an earlier version, and to decode at most LargestAwaited bytes.
	quick bool
}

type job struct {
	done chan struct{}
	// made is set before done closes. It is nil if the job made nothing.
	made *store.Entry
}

// NewCopies returns the Copies of s. It starts no goroutine until a copy is wanted.
func NewCopies(s *store.Store) *Copies {
	workers := max(runtime.GOMAXPROCS(0)/2, 1)
	s.SweepOrphans(func(e *store.Entry) bool { return isOrphan(s, e) })
	return &Copies{
		store: s, jobs: map[jobKey]*job{},
		awaited:    queue{slots: make(chan struct{}, workers), limit: int64(workers) * awaitedBacklog},
		background: queue{slots: make(chan struct{}, 1), limit: backgroundBacklog},
	}
}

// Close drops the jobs that have not started, and waits for the others.
func (c *Copies) Close() {
	c.mutex.Lock()
	c.closed = true
	c.mutex.Unlock()
	c.running.Wait()
}

// Find looks in memory, and takes no lock. If the order is settled and found is nil, the parent is to be sent as it is.
func (c *Copies) Find(o *Order) (found *store.Entry, settled bool) {
	held := c.lookUp(o)
	if held == nil || !belongsTo(held, o.Parent) {
		return nil, false
	}
	return o.result(held)
}

// lookUp returns the copy of any version of the parent, if it would meet the order.
func (c *Copies) lookUp(o *Order) *store.Entry {
	var space [32]byte
	held, _ := c.store.Lookup(string(appendKey(space[:0], o.Parent, o.Choice.To)), nil)
	if held == nil || !o.isMetBy(held) {
		return nil
	}
	return held
}

// Make is Find for a copy that has yet to be made. It leaves the order unsettled if the workers are too far behind,
// if the plain body is large and the client can do without the copy, or if there is no memory tier to keep one.
func (c *Copies) Make(ctx context.Context, o Order) (made *store.Entry, settled bool) {
	if !o.Choice.Required && c.store.MemorySize() <= 0 {
		return nil, false
	}
	if held := c.lookUp(&o); held != nil && held.Flags&flagTooLarge != 0 && belongsTo(held, o.Parent) {
		return nil, false
	}
	size, decodes := o.Parent.Size(), o.Choice.To == policy.Identity
	key := jobKey{parent: o.Parent.ID(), coding: o.Choice.To, required: o.Choice.Required}
	if size <= LargestAwaited && !decodes {
		return o.await(ctx, c.start(&c.awaited, key, &o, size))
	}
	if !c.isUnderWay(key) && (size <= LargestAwaited || c.lookUp(&o) != nil) {
		quick := key
		quick.quick = true
		made, settled = o.await(ctx, c.start(&c.awaited, quick, &o, size/digestSpeedup))
		if settled {
			return made, true
		}
	}
	if decodes { // a small body may have a large plain form
		size = min(o.Limit, policy.LargestRecoded)
	}
	started := c.start(&c.background, key, &o, size)
	if o.Choice.Required && !decodes {
		return o.await(ctx, started)
	}
	return nil, false
}

func (o *Order) await(ctx context.Context, j *job) (made *store.Entry, settled bool) {
	if j == nil {
		return nil, false
	}
	select {
	case <-j.done:
		if j.made != nil {
			return o.result(j.made)
		}
	case <-ctx.Done():
	}
	return nil, false
}

func (c *Copies) isUnderWay(key jobKey) bool {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.jobs[key] != nil
}

// start returns the job for key, which may be under way already, or nil if the queue is full.
func (c *Copies) start(q *queue, key jobKey, o *Order, cost int64) *job {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if j := c.jobs[key]; j != nil {
		return j
	}
	cost = max(cost, leastCost)
	if c.closed || q.backlog+cost > q.limit {
		return nil
	}
	j := &job{done: make(chan struct{})}
	c.jobs[key], q.backlog = j, q.backlog+cost
	c.running.Go(func() {
		q.slots <- struct{}{}
		if !c.isClosed() {
			j.made = c.run(o, key.quick)
		}
		<-q.slots
		c.mutex.Lock()
		defer c.mutex.Unlock()
		delete(c.jobs, key)
		q.backlog -= cost
		close(j.done)
	})
	return j
}

func (c *Copies) isClosed() bool {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.closed
}

// run puts the order's copy in memory and returns it, or nil if it cannot be had.
func (c *Copies) run(o *Order, quick bool) (made *store.Entry) {
	held := c.lookUp(o)
	if held != nil && !isHeld(held) {
		c.store.Drop(held)
		held = nil
	}
	if held != nil && belongsTo(held, o.Parent) { // another job ended after this one's client had looked
		return held
	}
	digest := o.digest()
	switch {
	case digest == "":
		return nil
	case held != nil && strings.HasSuffix(held.Tags, digest):
		made = o.newCopy(digest, held.Content(), held.Flags, c.store.Stamp())
	case quick && o.Choice.To != policy.Identity:
		return nil
	default:
		body, flags, done := o.recode(c.store.Budget(), quick)
		if !done {
			return nil
		}
		made = o.newCopy(digest, body, flags, c.store.Stamp())
	}
	if !c.store.Admit(made) && !o.Choice.Required { // it is larger than the tier, so only the attempt is kept
		c.store.Keep(o.newCopy(digest, object.Body{}, flagNoGain|flagNoBody, c.store.Stamp()))
	}
	return made
}
