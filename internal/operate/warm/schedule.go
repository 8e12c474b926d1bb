package warm

import (
	"container/heap"
	"math"
	"slices"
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
// A list can have millions, so the fields are kept to 48 bytes.
type job struct {
	url      string
	due      time.Time
	position int32 // in the list; orders jobs that are due together
	failures uint8 // in a row
	lasting  bool  // it has been fresh for over a second
	tried    bool
	dropped  bool // it left the list while it ran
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
	healthy, failing queue
	running          []*job
	retrying         int
	noRetryBefore    time.Time
	// listed counts the URLs of the list, and untried those whose first attempt has not ended.
	listed, untried int
}

// load makes urls, which has no repeats, the list, all due at once. With add, the
// present list stays as it is and only new URLs are due.
func (s *schedule) load(urls []string, add bool, now time.Time) {
	if !add {
		s.healthy, s.failing, s.listed, s.untried = make(queue, 0, len(urls)), nil, 0, 0
		for _, running := range s.running {
			running.dropped = true
		}
	}
	present := map[string]*job{}
	for _, known := range slices.Concat(s.running, s.healthy, s.failing) {
		present[known.url] = known
	}
	for position, url := range urls {
		next := present[url]
		switch {
		case next == nil:
			next = &job{url: url, position: int32(position), due: now}
			heap.Push(&s.healthy, next)
		case next.dropped:
			next.dropped = false
		default:
			continue
		}
		s.listed++
		if !next.tried {
			s.untried++
		}
	}
}

// take returns a job to start now. If there is none it returns when to ask
// again, or the zero time if only a finished job or a new list can change that.
func (s *schedule) take(now time.Time) (next *job, wake time.Time) {
	if len(s.running) == workers {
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
	s.running = append(s.running, next)
	if next.failures > 0 {
		s.retrying++
		s.noRetryBefore = now.Add(retryPause)
	}
	return next, time.Time{}
}

// finish puts a job back, unless it has left the list meanwhile.
func (s *schedule) finish(done outcome, now time.Time) {
	finished := done.job
	s.running = slices.DeleteFunc(s.running, func(running *job) bool { return running == finished })
	if finished.failures > 0 {
		s.retrying--
		if done.err == nil {
			s.noRetryBefore = now
		}
	}
	if finished.dropped {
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
	finished.failures = min(finished.failures, math.MaxUint8-1) + 1
	finished.due = now.Add(max(backoff(int(finished.failures)), min(done.next, longestBackoff)))
	heap.Push(&s.failing, finished)
}
