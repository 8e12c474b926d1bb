package warm

import (
	"container/heap"
	"time"
)

const (
	firstBackoff   = time.Second
	longestBackoff = 5 * time.Minute
	// retryPause follows a failed retry. Backing off URL by URL would still
	// send a failing origin thousands of requests a second from a long list.
	retryPause = 50 * time.Millisecond
)

func backoff(failures int) time.Duration {
	return min(firstBackoff<<min(failures-1, 20), longestBackoff)
}

// job is one listed URL. Its worker uses url and lasting; the rest is the schedule's.
type job struct {
	url      string
	lasting  bool // it has been fresh for over a second
	position int  // in the list; orders jobs that are due together
	due      time.Time
	failures int // in a row
	running  bool
	tried    bool
}

// queue is a heap of jobs, soonest first.
type queue []*job

func (q queue) Len() int      { return len(q) }
func (q queue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q *queue) Push(x any)   { *q = append(*q, x.(*job)) }

func (q queue) Less(i, j int) bool {
	if q[i].due.Equal(q[j].due) {
		return q[i].position < q[j].position
	}
	return q[i].due.Before(q[j].due)
}

func (q *queue) Pop() any {
	last := len(*q) - 1
	popped := (*q)[last]
	(*q)[last] = nil
	*q = (*q)[:last]
	return popped
}

// schedule decides which URL is warmed next. Failing URLs wait apart, and get
// at most half of the workers, so that they cannot make the others go stale.
type schedule struct {
	jobs              map[string]*job
	healthy, failing  queue
	running, retrying int
	noRetryBefore     time.Time
	untried           int
}

// load makes urls the list, all due at once. With add, the present list stays
// as it is and only new URLs are due.
func (s *schedule) load(urls []string, add bool, now time.Time) {
	previous := s.jobs
	if !add || s.jobs == nil {
		s.jobs, s.healthy, s.failing, s.untried = make(map[string]*job, len(urls)), nil, nil, 0
	}
	for position, url := range urls {
		if s.jobs[url] != nil {
			continue
		}
		next := previous[url]
		if next == nil || !next.running {
			next = &job{url: url, position: position, due: now}
			heap.Push(&s.healthy, next)
		}
		if !next.tried {
			s.untried++
		}
		s.jobs[url] = next
	}
}

// take returns a job to start now. If there is none it returns when to ask
// again, or the zero time if only a finished job or a new list can change that.
func (s *schedule) take(now time.Time) (next *job, wake time.Time) {
	if s.running == workers {
		return nil, time.Time{}
	}
	var from *queue
	if len(s.healthy) > 0 {
		from, wake = &s.healthy, s.healthy[0].due
	}
	if len(s.failing) > 0 && s.retrying < workers/2 {
		due := s.failing[0].due
		if due.Before(s.noRetryBefore) {
			due = s.noRetryBefore
		}
		if from == nil || due.Before(wake) {
			from, wake = &s.failing, due
		}
	}
	if from == nil || wake.After(now) {
		return nil, wake
	}
	next = heap.Pop(from).(*job)
	next.running = true
	s.running++
	if next.failures > 0 {
		s.retrying++
		s.noRetryBefore = now.Add(retryPause)
	}
	return next, time.Time{}
}

// finish puts a job back, unless it has left the list meanwhile.
func (s *schedule) finish(done outcome, now time.Time) {
	finished := done.job
	finished.running = false
	s.running--
	if finished.failures > 0 {
		s.retrying--
		if done.err == nil {
			s.noRetryBefore = now
		}
	}
	if s.jobs[finished.url] != finished {
		return
	}
	if !finished.tried {
		finished.tried = true
		s.untried--
	}
	if done.err == nil {
		finished.failures, finished.due = 0, now.Add(min(max(done.next, shortestInterval), longestInterval))
		heap.Push(&s.healthy, finished)
		return
	}
	finished.failures++
	finished.due = now.Add(max(backoff(finished.failures), min(done.next, longestBackoff)))
	heap.Push(&s.failing, finished)
}
