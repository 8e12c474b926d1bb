package limit

import (
	"errors"
	"time"
)

var (
	// ErrBusy says that a request got no place.
	ErrBusy = errors.New("the origin has no room for the request")
	// ErrAbandoned says that every client of a shared fetch left while it was queued.
	ErrAbandoned = errors.New("no client waits for the request any more")
)

// Priority orders the queue.
type Priority uint8

// The priorities, in the order of httpcache.Priority.
const (
	Normal Priority = iota
	High
	Low
	priorities
)

// rank is 0 for the priority that goes first.
func (p Priority) rank() int { return [priorities]int{High: 0, Normal: 1, Low: 2}[p] }

// Kind says who waits for a request.
type Kind uint8

// The kinds of request.
const (
	// Client requests have a client waiting.
	Client Kind = iota
	// Continuation requests carry on a transfer that has begun. They go first among their key, and are not refused early.
	Continuation
	// Background requests go after all that a client waits for.
	Background
	// Audit requests never queue, and are let through only while half the places are free.
	Audit
)

// Claim describes a request that wants a place.
type Claim struct {
	Kind     Kind
	Priority Priority
	// Key names the requests that count as one when places are shared out. See KeyOf.
	Key Key
	// Waiters, if set, counts the clients of a shared fetch. It is called while the fetch
	// is queued, so a Background fetch moves up when a client joins it.
	Waiters func() int
	// Timeout is the longest wait.
	Timeout time.Duration
}

// ByPriority has one count for each priority.
type ByPriority struct{ High, Normal, Low int64 }

func (c *ByPriority) add(p Priority) {
	switch p {
	case High:
		c.High++
	case Low:
		c.Low++
	default:
		c.Normal++
	}
}

// Total is the sum of the counts.
func (c ByPriority) Total() int { return int(c.High + c.Normal + c.Low) }

// Plus returns the sums of two counts.
func (c ByPriority) Plus(other ByPriority) ByPriority {
	return ByPriority{High: c.High + other.High, Normal: c.Normal + other.Normal, Low: c.Low + other.Low}
}
