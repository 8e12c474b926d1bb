package object

import (
	"context"
	"sync"
	"time"
)

const (
	// stalledAfter is how long a body may go unread before any other body may evict it.
	stalledAfter = 200 * time.Millisecond
	// turn is how long a body that is being read keeps its room against another of its size.
	// One that waits for the origin keeps it to the end, or no slow fetch would finish.
	turn = time.Second
	// maxWait bounds the wait for room.
	maxWait = turn + stalledAfter
)

// Budget bounds the bytes of the large bodies that the memory tier does not count:
// those being fetched, and those that were evicted or never admitted but still have readers.
//
// When it is short, the body that holds the most and has gone unread the longest is evicted.
type Budget struct {
	mutex       sync.Mutex
	limit, used int64
	charges     map[*Stream]charge
	// freed is made by whoever first waits for room, and closed when bytes are given back.
	freed chan struct{}
}

type charge struct {
	bytes int64
	since time.Time
}

// NewBudget returns a Budget of limit bytes.
func NewBudget(limit int64) *Budget { return &Budget{limit: limit, charges: map[*Stream]charge{}} }

// Raise makes the limit at least this many bytes.
func (b *Budget) Raise(limit int64) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.limit = max(b.limit, limit)
}

// Used returns the bytes that are counted now.
func (b *Budget) Used() int64 {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.used
}

// Borrow counts a short-lived copy of size bytes until release is called. It reports false if no room can be made.
func (b *Budget) Borrow(ctx context.Context, size int64) (release func(), granted bool) {
	if size <= ChunkSize {
		return func() {}, true
	}
	if !b.makeRoom(ctx, nil, size, func() { b.used += size }) {
		return nil, false
	}
	return func() {
		b.mutex.Lock()
		defer b.mutex.Unlock()
		b.used -= size
		signal(&b.freed)
	}, true
}

// reserve raises the charge of s to total, and reports false if no room can be made.
func (b *Budget) reserve(ctx context.Context, s *Stream, total int64) bool {
	return b.makeRoom(ctx, s, total, func() { b.setLocked(s, max(total, b.charges[s].bytes)) })
}

// set changes the charge of s at once, because its bytes exist already. That may pass the limit: see enforce.
func (b *Budget) set(s *Stream, bytes int64) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.setLocked(s, bytes)
}

func (b *Budget) setLocked(s *Stream, bytes int64) {
	old, counted := b.charges[s]
	b.used += bytes - old.bytes
	if bytes < old.bytes {
		signal(&b.freed)
	}
	switch {
	case bytes == 0:
		delete(b.charges, s)
	case counted:
		b.charges[s] = charge{bytes, old.since}
	default:
		b.charges[s] = charge{bytes, time.Now()}
	}
}

// makeRoom calls grant, with the mutex held, once newcomer can have total bytes within the limit.
func (b *Budget) makeRoom(ctx context.Context, newcomer *Stream, total int64, grant func()) bool {
	began := time.Now()
	for {
		b.mutex.Lock()
		if b.used-b.charges[newcomer].bytes+total <= b.limit {
			grant()
			b.mutex.Unlock()
			return true
		}
		waited := time.Since(began)
		victim := b.worst(newcomer, func(c charge, unread time.Duration) bool {
			return unread >= stalledAfter || waited >= stalledAfter && (c.bytes >= 2*total || unread > 0 && time.Since(c.since) >= turn)
		})
		freed := eventOf(&b.freed)
		b.mutex.Unlock()

		switch {
		case waited >= maxWait:
			return false
		case victim != nil:
			victim.evict()
			continue
		}
		select {
		case <-freed:
		case <-time.After(stalledAfter / 4):
		case <-ctx.Done():
			return false
		}
	}
}

// enforce evicts bodies, other than newcomer, while the limit is passed.
// Up to half the limit over, those that are being read get the time to finish.
func (b *Budget) enforce(newcomer *Stream) {
	for {
		var victim *Stream
		b.mutex.Lock()
		if excess := b.used - b.limit; excess > 0 {
			victim = b.worst(newcomer, func(_ charge, unread time.Duration) bool { return unread >= stalledAfter || excess > b.limit/2 })
		}
		b.mutex.Unlock()
		if victim == nil {
			return
		}
		victim.evict()
	}
}

// worst returns the eligible body with the largest product of its bytes and the time since it was last read.
func (b *Budget) worst(except *Stream, eligible func(c charge, unread time.Duration) bool) (victim *Stream) {
	highest := -1.0
	for s, c := range b.charges {
		unread := s.unreadFor()
		if score := float64(c.bytes) * float64(unread+time.Millisecond); s != except && score > highest && eligible(c, unread) {
			victim, highest = s, score
		}
	}
	return victim
}

// eventOf returns the channel that the next signal closes. The mutex that guards event is held.
func eventOf(event *chan struct{}) <-chan struct{} {
	if *event == nil {
		*event = make(chan struct{})
	}
	return *event
}

func signal(event *chan struct{}) {
	if *event != nil {
		close(*event)
		*event = nil
	}
}
