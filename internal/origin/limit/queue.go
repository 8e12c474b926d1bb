package limit

import (
	"errors"
	"slices"
	"time"
)

// reviewInterval is how often a queue is checked for expired places and for overload.
const reviewInterval = 25 * time.Millisecond

// ticket is a request in the queue.
type ticket struct {
	Claim
	flow   *flow
	queued time.Time
	// decided is closed once place or err is set.
	decided chan struct{}
	place   *Place
	err     error
}

func (t *ticket) clients() int {
	switch {
	case t.Waiters != nil:
		return t.Waiters()
	case t.Kind == Background:
		return 0
	}
	return 1
}

// standing is what orders the queue.
type standing struct {
	*ticket
	// tier is the rank of the priority. Requests without a client come after those of any priority.
	tier, clients int
}

func (t *ticket) standing() standing {
	s := standing{ticket: t, tier: t.Priority.rank(), clients: t.clients()}
	if s.clients <= 0 {
		s.tier += int(priorities)
	}
	return s
}

// before orders by priority, then by the places that each key holds, then by whose turn it is.
// Within a key, the fetch that releases the most clients goes first.
func (s standing) before(other standing) bool {
	switch {
	case s.tier != other.tier:
		return s.tier < other.tier
	case s.flow.used != other.flow.used:
		return s.flow.used < other.flow.used
	case s.flow.turn != other.flow.turn:
		return s.flow.turn < other.flow.turn
	case (s.Kind == Continuation) != (other.Kind == Continuation):
		return s.Kind == Continuation
	}
	return s.clients > other.clients
}

// next returns the index of the ticket to admit. Of equals it is the oldest.
func (l *Limiter) next() (index int) {
	best := l.queue[0].standing()
	for i, t := range l.queue {
		if s := t.standing(); s.before(best) {
			index, best = i, s
		}
	}
	return index
}

func (l *Limiter) enqueue(claim Claim, flow *flow, now time.Time) *ticket {
	t := &ticket{Claim: claim, flow: flow, queued: now, decided: make(chan struct{})}
	flow.waiting++
	l.queue = append(l.queue, t)
	l.admit(now)
	l.shorten()
	if l.reviewer == nil {
		l.overload.begin(now)
		l.reviewer = time.AfterFunc(reviewInterval, l.review)
	}
	return t
}

func (l *Limiter) admit(now time.Time) {
	for len(l.held) < l.share && len(l.queue) > 0 {
		l.admitAt(l.next(), now)
	}
}

func (l *Limiter) admitAt(index int, now time.Time) {
	t := l.queue[index]
	if l.guardsCapacity && t.Kind != Background && t.clients() <= 0 {
		l.dismiss(index, ErrAbandoned)
		return
	}
	t.place = l.take(t.Key, t.flow, now)
	t.place.waited = now.Sub(t.queued)
	l.overload.admitted++
	l.dismiss(index, nil)
}

func (l *Limiter) dismiss(index int, err error) {
	t := l.queue[index]
	l.queue = slices.Delete(l.queue, index, index+1)
	t.flow.waiting--
	l.flows.dropIfEmpty(t.flow)
	if errors.Is(err, ErrBusy) && t.clients() > 0 {
		l.refused.add(t.Priority)
	}
	t.err = err
	close(t.decided)
}

// withdraw takes t out of the queue, unless it was decided meanwhile.
func (l *Limiter) withdraw(t *ticket, err error) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if index := slices.Index(l.queue, t); index >= 0 {
		l.overload.timedOut = l.overload.timedOut || errors.Is(err, ErrBusy) && t.clients() > 0
		l.dismiss(index, err)
	}
}

// review runs every reviewInterval until the queue is empty.
func (l *Limiter) review() {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	now := time.Now()
	l.update(now)
	l.admit(now)
	if l.guardsCapacity && len(l.queue) > 0 {
		l.probeSilence(now)
		l.overload.review(now, len(l.queue), l.estimate != nil && l.estimate.expanding())
		l.shorten()
	}
	if len(l.queue) == 0 {
		l.reviewer, l.overload = nil, overload{}
		return
	}
	l.reviewer.Reset(reviewInterval)
}
