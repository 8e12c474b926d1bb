// Package idle keeps clients' connections within the process's limit of open files, by closing the longest idle.
//
// A connection counts as one file, and as two while its request may need a connection to the origin.
// A reserve is left for everything else: Redis, the disk tier, kept connections to origins and the admin port.
package idle

import (
	"cmp"
	"io"
	"log/slog"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// grace is how long a connection must have been idle to be closed. A new one needs the time to send its request.
	grace = 500 * time.Millisecond
	// uploadGrace is the same for a client that has stopped in a request's body. Closing its connection loses the request.
	uploadGrace = 5 * time.Second
	// retryPause is the time between two searches for idle connections, when the first found too few.
	retryPause = 20 * time.Millisecond
	// shortage is how long the budget stays lowered after the process has run out of files.
	shortage = time.Minute
)

// Table has the open connections of all listeners. Its methods and those of Slot do nothing on nil.
type Table struct {
	logger *slog.Logger
	born   time.Time
	// used is the files that connections count for, and budget the most that they may.
	used, budget        atomic.Int64
	fullBudget, reserve int64

	mutex sync.Mutex
	slots map[*Slot]struct{}
	// These are times since born.
	nextSearch, nextWarning, shortageEnd time.Duration
}

// FileLimit returns the process's limit of open files, which Go has raised to the hard limit.
func FileLimit() int64 {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		return math.MaxInt32
	}
	return int64(min(limit.Cur, math.MaxInt32))
}

// NewTable returns the table for a process that may have so many files open.
func NewTable(files int64, logger *slog.Logger) *Table {
	t := &Table{logger: logger, born: time.Now(), reserve: min(files/2, max(64, files/8)), slots: map[*Slot]struct{}{}}
	t.fullBudget = files - t.reserve
	t.budget.Store(t.fullBudget)
	return t
}

func (t *Table) now() time.Duration { return time.Since(t.born) }

func (t *Table) hasRoom() bool { return t.used.Load() < t.budget.Load() }

// MakeRoom closes idle connections if the budget is used up. It reports whether there is room for another connection.
func (t *Table) MakeRoom() bool {
	if t == nil || t.hasRoom() {
		return true
	}
	for _, s := range t.chooseLongestIdle() {
		_ = s.conn.Close() // its goroutine finds that out in its read
	}
	return t.hasRoom()
}

// RanOut says that the process has no file left, so the rest of it holds more than the reserve. The budget is lowered for a while.
func (t *Table) RanOut() {
	if t == nil {
		return
	}
	t.mutex.Lock()
	t.shortageEnd = t.now() + shortage
	t.budget.Store(min(t.fullBudget, max(t.used.Load()-t.reserve/2, t.fullBudget/8, 1)))
	t.mutex.Unlock()
	t.MakeRoom()
}

// chooseLongestIdle takes a few more than are needed, so that one search serves for many new connections.
func (t *Table) chooseLongestIdle() (chosen []*Slot) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	now := t.now()
	if now >= t.shortageEnd {
		t.budget.Store(t.fullBudget)
	}
	if t.hasRoom() || now < t.nextSearch {
		return nil
	}
	type candidate struct {
		slot         *Slot
		state, since int64
	}
	var candidates []candidate
	for s := range t.slots {
		switch state, awaited := s.state.Load(), s.bodyAwaited.Load(); {
		case state >= 0 && now-time.Duration(state) >= grace:
			candidates = append(candidates, candidate{s, state, state})
		case state == working && awaited != 0 && now-time.Duration(awaited) >= uploadGrace:
			candidates = append(candidates, candidate{s, state, awaited})
		}
	}
	slices.SortFunc(candidates, func(a, b candidate) int { return cmp.Compare(a.since, b.since) })
	wanted := int(t.used.Load() - t.budget.Load() + 1 + t.fullBudget/64)
	for _, c := range candidates[:max(0, min(wanted, len(candidates)))] {
		stillIdle := c.slot.state.CompareAndSwap(c.state, closed)
		if stillIdle {
			t.used.Add(-files(c.state))
			chosen = append(chosen, c.slot)
		}
	}
	if len(chosen) < wanted {
		t.nextSearch = now + retryPause
	}
	if now >= t.nextWarning {
		t.nextWarning = now + time.Minute
		t.logger.Warn("near the limit of open files, so idle connections are closed and new ones may wait; raise ulimit -n",
			"limit", t.fullBudget+t.reserve, "connections", len(t.slots))
	}
	return chosen
}

// Slot is one connection in a Table.
type Slot struct {
	table *Table
	conn  io.Closer
	// state is when the connection became idle, as a time since the table's start, or one of the constants below.
	state atomic.Int64
	// bodyAwaited is when the read of a request's body that is under way began, or 0.
	bodyAwaited atomic.Int64
}

const (
	sending int64 = -1 - iota
	working
	closed
)

// files is what a connection in a state counts for.
func files(state int64) int64 {
	switch state {
	case closed:
		return 0
	case working:
		return 2
	}
	return 1
}

// Add enters a new connection, which is idle until its first request. The table may close it.
func (t *Table) Add(conn io.Closer) *Slot {
	if t == nil {
		return nil
	}
	s := &Slot{table: t, conn: conn}
	s.state.Store(int64(t.now()))
	t.used.Add(1)
	t.mutex.Lock()
	defer t.mutex.Unlock()
	t.slots[s] = struct{}{}
	return s
}

// enter reports false if the connection has been closed.
func (s *Slot) enter(state int64) bool {
	for before := s.state.Load(); before != closed; before = s.state.Load() {
		swapped := s.state.CompareAndSwap(before, state)
		if !swapped {
			continue
		}
		if change := files(state) - files(before); change != 0 {
			s.table.used.Add(change)
		}
		return true
	}
	return false
}

// Rest says that the connection is idle from now.
func (s *Slot) Rest() {
	if s != nil {
		s.enter(int64(s.table.now()))
	}
}

// Send says that the connection is being sent a hit. It takes no lock, and reports false if the table has closed the connection.
func (s *Slot) Send() bool { return s == nil || s.enter(sending) }

// Work says that the connection has a request that may need the origin.
func (s *Slot) Work() {
	if s != nil {
		s.enter(working)
		s.table.MakeRoom()
	}
}

// Watch returns a request's body whose client counts as idle while it sends nothing of it.
func (s *Slot) Watch(body io.ReadCloser) io.ReadCloser {
	if s == nil {
		return body
	}
	return &watchedBody{body, s}
}

type watchedBody struct {
	io.ReadCloser
	slot *Slot
}

func (b *watchedBody) Read(into []byte) (int, error) {
	b.slot.bodyAwaited.Store(max(int64(b.slot.table.now()), 1))
	defer b.slot.bodyAwaited.Store(0)
	return b.ReadCloser.Read(into)
}

// Remove says that the connection is closed. It may be called again.
func (s *Slot) Remove() {
	if s == nil {
		return
	}
	s.enter(closed)
	s.table.mutex.Lock()
	defer s.table.mutex.Unlock()
	delete(s.table.slots, s)
}
