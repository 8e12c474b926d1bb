package limit

import "time"

const (
	// A queue holds queuePerPlace requests for each place, and at least MinQueue fetches or minCapacityQueue requests.
	queuePerPlace    = 16
	MinQueue         = 256
	minCapacityQueue = 4096

	// A queue that grows in each of growingPeriods periods is overloaded. A burst that has ended does not grow.
	overloadPeriod = 500 * time.Millisecond
	growingPeriods = 4
	// minOverloadedQueue leaves a small origin room for a few keys.
	minOverloadedQueue = 8
	// refusalsAtOnce bounds the time for which the lock is held.
	refusalsAtOnce = 128
)

// overload tells lasting overload from a burst. Like CoDel, it lets a burst queue and acts only on a queue
// that stays. CoDel judges by the delay and drops gradually. This judges by the length, since a burst may
// wait for seconds, and cuts the queue at once to the requests that the origin takes in one period.
type overload struct {
	// These describe the period under way.
	started           time.Time
	length            int
	admitted, refused int
	timedOut          bool

	growth int
	// bound is the length that the queue may have, or 0 if it is not overloaded.
	bound int
}

func (o *overload) begin(now time.Time) { *o = overload{started: now} }

// review ends the period if it is over. expanding says that more places are on their way.
func (o *overload) review(now time.Time, length int, expanding bool) {
	if now.Sub(o.started) < overloadPeriod {
		return
	}
	next := overload{started: now, length: length}
	switch {
	case o.refused > 0:
		next.growth = growingPeriods
	case o.bound > 0:
		next.growth = growingPeriods / 2 // the overload has ended, or paused
	case length > o.length+o.length/50, o.timedOut && length >= o.length-o.length/10: // time-outs keep a queue from growing
		next.growth = o.growth + 1
	}
	if next.growth >= growingPeriods && (!expanding || o.refused > 0) {
		next.bound = max(o.admitted, minOverloadedQueue)
	}
	*o = next
}

// shorten refuses the requests for which the queue has no room.
func (l *Limiter) shorten() {
	room := max(MinQueue, queuePerPlace*l.share)
	if l.guardsCapacity {
		room = max(room, minCapacityQueue)
	}
	if len(l.queue) > room {
		l.dismiss(l.last(true), ErrBusy)
	}
	for range refusalsAtOnce {
		if l.overload.bound == 0 || len(l.queue) <= max(l.overload.bound, l.share) {
			return
		}
		index := l.last(false)
		if index < 0 {
			return
		}
		l.overload.refused++
		l.dismiss(index, ErrBusy)
	}
}

// last returns the index of the ticket to refuse, or -1: of the lowest priority, the newest of the key with the most waiting.
func (l *Limiter) last(evenContinuations bool) int {
	index, worst := -1, standing{}
	for i, t := range l.queue {
		if t.Kind == Continuation && !evenContinuations {
			continue
		}
		if s := t.standing(); index < 0 || s.tier > worst.tier || s.tier == worst.tier && s.flow.waiting >= worst.flow.waiting {
			index, worst = i, s
		}
	}
	return index
}
