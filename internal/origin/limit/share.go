package limit

import (
	"time"

	"github.com/herdgate/herdgate/store"
)

// Fleet divides limits among the replicas.
type Fleet struct {
	// Join has l told of its share of total, through Grant, until leave is called.
	Join func(total int, l *Limiter) (leave func())
	// Wake has the fleet ask for the Demand at once. It must not block.
	Wake func()
}

// SharedIn returns the Fleet of the replicas that share s, and know the origin by this name.
func SharedIn(s *store.Store, origin string) Fleet {
	return Fleet{Wake: s.AskForShare, Join: func(total int, l *Limiter) func() {
		if l.guardsCapacity {
			return s.ShareCapacity(origin, total, l)
		}
		return s.ShareNamedLimit(origin, total, l)
	}}
}

// peakPeriod is the least time for which the fleet is told of a peak in demand. It is told for twice as long at most.
const peakPeriod = 500 * time.Millisecond

// recentPeak is the highest demand of this period and the one before.
type recentPeak struct {
	started           time.Time
	current, previous int
}

func (p *recentPeak) note(now time.Time, demand int) (peak int) {
	if age := now.Sub(p.started); age >= 2*peakPeriod {
		*p = recentPeak{started: now}
	} else if age >= peakPeriod {
		*p = recentPeak{started: p.started.Add(peakPeriod), previous: p.current}
	}
	p.current = max(p.current, demand)
	return max(p.current, p.previous)
}

// noteDemand tells the fleet at once when the share stops being enough.
func (l *Limiter) noteDemand(now time.Time, demand int) {
	before := l.demand.note(now, 0)
	l.demand.note(now, demand)
	if l.estimate == nil && demand > l.share && (l.guardsCapacity && before <= l.share || l.share == 0 && len(l.queue) == 0) {
		l.fleet.Wake()
	}
}

// Demand returns how many places are in use, and how many more are wanted. For a capacity that is
// the peak of the last second, so that a replica keeps its places between one request and the next.
func (l *Limiter) Demand() (used, waiting int) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if !l.guardsCapacity {
		return len(l.held), len(l.queue)
	}
	now := time.Now()
	l.expire(now)
	l.admit(now)
	return len(l.held), l.demand.note(now, len(l.held)+len(l.queue)) - len(l.held)
}

// Grant sets how many places may be in use from now on.
func (l *Limiter) Grant(places int) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.share = places
	l.admit(time.Now())
}
