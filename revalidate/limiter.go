package revalidate

import (
	"context"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// The queue holds this many fetches for each slot, and at least minQueue.
const (
	queuePerSlot = 16
	minQueue     = 256
)

// limiter is this replica's share of the origin, with a bounded queue behind it.
type limiter struct {
	// starved is called when there is work but no share at all.
	starved func()
	on      atomic.Bool

	// changing guards the fleet's limit, and the function that leaves its division.
	changing sync.Mutex
	limit    int
	leave    func()

	mutex       sync.Mutex
	share, used int
	queue       []*ticket
}

type ticket struct {
	// waiters is read when a slot frees, so a refresh moves up when a client joins it.
	waiters  *atomic.Int64
	admitted chan bool
}

// setLimit changes the fleet's limit, where 0 is none. join enters the limiter in the fleet's division of it.
func (l *limiter) setLimit(limit int, join func() (leave func())) {
	l.changing.Lock()
	defer l.changing.Unlock()
	if limit == l.limit {
		return
	}
	if l.leave != nil {
		l.leave()
	}
	l.limit, l.leave = limit, nil
	if l.on.Store(limit > 0); limit <= 0 {
		l.Grant(math.MaxInt32 / queuePerSlot) // for those in the queue
		return
	}
	l.Grant(0)
	l.leave = join()
}

func (t *ticket) urgent() bool { return t.waiters.Load() > 0 }

func (l *limiter) acquire(ctx context.Context, waiters *atomic.Int64, timeout time.Duration) bool {
	t := &ticket{waiters: waiters, admitted: make(chan bool, 1)}
	l.enqueue(t)
	timer := time.NewTimer(timeout)
	defer timer.Stop()
	select {
	case admitted := <-t.admitted:
		return admitted
	case <-timer.C:
	case <-ctx.Done():
	}
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if index := slices.Index(l.queue, t); index >= 0 {
		l.dismiss(index, false)
	}
	return <-t.admitted
}

func (l *limiter) enqueue(t *ticket) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.queue = append(l.queue, t)
	l.admit()
	if len(l.queue) > max(minQueue, queuePerSlot*l.share) {
		// The newest fetch that nobody waits for makes room, or else the newcomer.
		last := len(l.queue) - 1
		index := last
		for index >= 0 && l.queue[index].urgent() {
			index--
		}
		if index < 0 {
			index = last
		}
		l.dismiss(index, false)
	}
	if l.share == 0 && len(l.queue) == 1 {
		l.starved()
	}
}

func (l *limiter) release() {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.used--
	l.admit()
}

func (l *limiter) admit() {
	for l.used < l.share && len(l.queue) > 0 {
		l.used++
		// The fetch that releases the most clients goes first, and of equals the oldest.
		next, most := 0, int64(0)
		for index, t := range l.queue {
			if waiters := t.waiters.Load(); waiters > most {
				next, most = index, waiters
			}
		}
		l.dismiss(next, true)
	}
}

func (l *limiter) dismiss(index int, admitted bool) {
	l.queue[index].admitted <- admitted
	l.queue = slices.Delete(l.queue, index, index+1)
}

func (l *limiter) state() (share, queued int) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.share, len(l.queue)
}

// Demand and Grant make a limiter a store.Quota.
func (l *limiter) Demand() (used, waiting int) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.used, len(l.queue)
}

func (l *limiter) Grant(slots int) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.share = slots
	l.admit()
}
