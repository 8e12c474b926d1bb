package limit

import (
	"slices"
	"sync/atomic"
	"time"
)

const (
	// A request without an answer after silentAfter is a long poll, or the origin is stuck.
	// It is taken for a long poll once another request, sent after that time, is answered within promptAnswer.
	silentAfter  = 4 * time.Second
	promptAnswer = 500 * time.Millisecond
)

// Place is one request's right to be at the origin. The methods of a nil Place do nothing.
type Place struct {
	limiter *Limiter
	key     Key
	taken   time.Time
	// beside is how many places were in use once this one was taken. calm is as in sample.
	beside int
	calm   bool
	waited time.Duration
	// released spares each later Release the clock and the mutex.
	released atomic.Bool

	// The limiter's mutex guards the rest.

	flow *flow
	// index is the place's own in limiter.held, or -1 once it is given up.
	index int
	// expires is zero unless the place is given up at that time.
	expires time.Time
	// answered is zero until the origin has answered. measured says that its latency shows the origin's load.
	answered time.Time
	measured bool
}

func (l *Limiter) take(key Key, flow *flow, now time.Time) *Place {
	p := &Place{limiter: l, key: key, flow: flow, taken: now, index: len(l.held), beside: len(l.held) + 1}
	p.calm = l.estimate != nil && p.beside <= l.estimate.calm()
	l.held = append(l.held, p)
	l.admissions++
	flow.used, flow.turn = flow.used+1, l.admissions
	return p
}

// Waited is how long the request was in the queue.
func (p *Place) Waited() time.Duration {
	if p == nil {
		return 0
	}
	return p.waited
}

// ExpireIn gives the place up after d, unless it is released sooner.
func (p *Place) ExpireIn(d time.Duration) {
	if p == nil {
		return
	}
	p.limiter.mutex.Lock()
	defer p.limiter.mutex.Unlock()
	p.expires = time.Now().Add(d)
}

// Keep undoes ExpireIn. It reports false if the place has been given up.
func (p *Place) Keep() bool {
	if p == nil {
		return true
	}
	p.limiter.mutex.Lock()
	defer p.limiter.mutex.Unlock()
	p.expires = time.Time{}
	return p.index >= 0
}

// Answered says that the response's header arrived at now, and gives the place up after rest.
// measured is false for an answer whose latency says nothing about the origin's load, such as an error.
func (p *Place) Answered(now time.Time, rest time.Duration, measured bool) {
	if p == nil {
		return
	}
	p.limiter.mutex.Lock()
	defer p.limiter.mutex.Unlock()
	p.answered, p.expires, p.measured = now, now.Add(rest), measured
}

// Release gives the place up. It may be called more than once.
func (p *Place) Release() {
	if p == nil || p.released.Swap(true) {
		return
	}
	l, now := p.limiter, time.Now()
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if p.index < 0 {
		return
	}
	l.free(p, now, now)
	if len(l.held)+1 >= l.share && p.measured && p.answered.Sub(p.taken) < promptAnswer {
		l.freeLongPolls(p.taken, now)
	}
	l.admit(now)
}

// free takes p from the held places. The origin worked on it until finished.
func (l *Limiter) free(p *Place, finished, now time.Time) {
	last := len(l.held) - 1
	l.held[p.index], l.held[last].index = l.held[last], p.index
	l.held[last], l.held, p.index = nil, l.held[:last], -1
	p.flow.used--
	l.flows.dropIfEmpty(p.flow)
	switch {
	case l.estimate != nil && p.measured:
		l.estimate.add(now, sample{key: p.key, latency: finished.Sub(p.taken), beside: p.beside, calm: p.calm, limited: len(l.queue) > 0})
		l.share = l.estimate.places(now)
	case l.estimate == nil && l.guardsCapacity && len(l.held) == l.share:
		l.fleet.Wake() // the share has shrunk, and another replica waits for the difference
	}
}

// expire frees the places whose time is over. It runs when places are short, so that a request needs no timer.
func (l *Limiter) expire(now time.Time) {
	for i := len(l.held) - 1; i >= 0; i-- {
		if p := l.held[i]; !p.expires.IsZero() && !now.Before(p.expires) {
			l.free(p, p.answered, now)
		}
	}
}

func (p *Place) silentAt(moment time.Time) bool {
	return p.answered.IsZero() && moment.Sub(p.taken) >= silentAfter
}

// freeLongPolls frees the places that were silent when a request was sent that the origin then answered promptly.
func (l *Limiter) freeLongPolls(sent, now time.Time) {
	for i := len(l.held) - 1; i >= 0; i-- {
		if p := l.held[i]; p.silentAt(sent) {
			l.free(p, now, now)
		}
	}
}

// probeSilence lets one request of another key through when every place is silent.
// Without it, nothing could show that those are long polls.
func (l *Limiter) probeSilence(now time.Time) {
	if l.share == 0 || len(l.held) != l.share || slices.ContainsFunc(l.held, func(p *Place) bool { return !p.silentAt(now) }) {
		return
	}
	index := slices.IndexFunc(l.queue, func(t *ticket) bool {
		return t.clients() > 0 && !slices.ContainsFunc(l.held, func(p *Place) bool { return p.key == t.Key })
	})
	if index >= 0 {
		l.admitAt(index, now)
	}
}
