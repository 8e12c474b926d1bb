package main

import (
	"context"
	"errors"
	"math"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
)

var errShed = errors.New("overloaded: every slot is busy and the queue is full")

// gate is the origin's capacity: a number of slots, and a bounded first-come
// queue in front of them.
type gate struct {
	slots     *semaphore.Weighted
	limit     int
	queueSize int

	mutex     sync.Mutex
	admitted  int       // working or queued
	changed   time.Time // when saturated was last brought up to date
	peak      int       // of admitted
	shed      int
	queueWait time.Duration
	saturated time.Duration
}

// load is a snapshot of a gate.
type load struct {
	Shed             int     `json:"shed"`
	InFlight         int     `json:"in_flight"`
	Peak             int     `json:"peak"`
	Queued           int     `json:"queued"`
	PeakQueued       int     `json:"peak_queued"`
	QueueWaitSeconds float64 `json:"queue_wait_seconds"`
	SaturatedSeconds float64 `json:"saturated_seconds"`
}

// newGate makes a gate. A limit of 0 means none.
func newGate(limit, queueSize uint) *gate {
	if limit == 0 || limit > math.MaxInt32 {
		limit = math.MaxInt32
	}
	return &gate{slots: semaphore.NewWeighted(int64(limit)), limit: int(limit), queueSize: int(min(queueSize, math.MaxInt32))}
}

// enter takes a slot, which the caller gives back with leave. It fails with
// errShed, or with the context's error if the client gives up in the queue.
func (g *gate) enter(ctx context.Context) error {
	g.mutex.Lock()
	ahead := g.admitted - g.limit // in the queue; negative while a slot is free
	if ahead >= g.queueSize {
		g.shed++
		g.mutex.Unlock()
		return errShed
	}
	g.adjust(+1)
	arrived := g.changed
	g.mutex.Unlock()

	err := g.slots.Acquire(ctx, 1)

	g.mutex.Lock()
	defer g.mutex.Unlock()
	if ahead >= 0 {
		g.queueWait += time.Since(arrived)
	}
	if err != nil {
		g.adjust(-1)
	}
	return err
}

func (g *gate) leave() {
	g.slots.Release(1)
	g.mutex.Lock()
	defer g.mutex.Unlock()
	g.adjust(-1)
}

// adjust changes the number admitted, under the mutex.
func (g *gate) adjust(change int) {
	now := time.Now()
	if g.admitted >= g.limit {
		g.saturated += now.Sub(g.changed)
	}
	g.changed = now
	g.admitted += change
	g.peak = max(g.peak, g.admitted)
}

func (g *gate) load() load {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	g.adjust(0)
	return load{
		Shed:             g.shed,
		InFlight:         min(g.admitted, g.limit),
		Peak:             min(g.peak, g.limit),
		Queued:           max(g.admitted-g.limit, 0),
		PeakQueued:       max(g.peak-g.limit, 0),
		QueueWaitSeconds: g.queueWait.Seconds(),
		SaturatedSeconds: g.saturated.Seconds(),
	}
}

func (g *gate) resetPeak() {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	g.peak = g.admitted
}

func (g *gate) resetAll() {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	g.adjust(0)
	g.peak, g.shed, g.queueWait, g.saturated = g.admitted, 0, 0, 0
}
