package object

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

var (
	// ErrBehind means that the bytes which a reader needs next are no longer held.
	ErrBehind = errors.New("the rest of the body is no longer in memory")
	// ErrNotKept means that the body will never be whole in memory.
	ErrNotKept = errors.New("the body is not being kept")

	clockZero = time.Now()
)

// Stream is a body in chunks, which many may read while one goroutine writes it.
// Its budget counts it while it is being written or read, unless the memory tier holds it.
type Stream struct {
	budget *Budget
	// extent is set, in place of budget and chunks, for a body in a file.
	extent *extent
	// lastRead is when a reader last took bytes, as time since clockZero.
	lastRead atomic.Int64
	// caughtUp counts the readers that wait for the writer.
	caughtUp atomic.Int32

	mutex  sync.Mutex
	chunks []chunk
	size   int64
	// withheld is how many of the last bytes readers may not see yet.
	withheld int
	// allocated is the memory that the chunks take or that is reserved for them. charged is what the budget counts.
	allocated, charged int64
	// err is nil while the body is being written, and io.EOF once it is complete.
	err     error
	readers map[*cursor]struct{}
	// retained counts the entries of the memory tier that have this body.
	retained int
	// relay is nil as long as every byte is kept.
	relay *relay
	// Each is made by whoever first waits, and closed at the next event.
	grew, wasRead chan struct{}
}

type chunk struct {
	start int64
	data  []byte
}

func (c chunk) end() int64 { return c.start + int64(len(c.data)) }

// NewStream returns an empty body to write. The writer must End it.
func (b *Budget) NewStream() *Stream { return &Stream{budget: b} }

// Body returns the handle of a stream that has all its bytes. A nil stream is an empty body.
func (s *Stream) Body() Body { return Body{stream: s} }

// Size is the number of bytes written so far.
func (s *Stream) Size() int64 {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.size
}

// Reserve gets room for the body to grow to total bytes. It may wait about a second.
// It reports false if there is no room, or if the body has been evicted.
func (s *Stream) Reserve(ctx context.Context, total int64) bool {
	if total > ChunkSize {
		s.touchIfUnread()
		if !s.Kept() || !s.budget.reserve(ctx, s, total) {
			return false
		}
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if total > ChunkSize {
		s.charged = total
	}
	if s.relay == nil {
		s.allocated = total
	}
	s.recharge()
	return s.relay == nil
}

// touchIfUnread keeps a body from looking stalled when it is new, or has no reader to wait for.
func (s *Stream) touchIfUnread() {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.charged == 0 || len(s.readers) == 0 {
		s.touch()
	}
}

// Append publishes data, which must not change afterwards. It reports whether the body is still kept whole.
func (s *Stream) Append(data []byte) (kept bool) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if len(data) > 0 && s.err == nil {
		s.appendLocked(data)
		if len(s.readers) == 0 {
			s.touch()
		}
		signal(&s.grew)
	}
	return s.relay == nil
}

func (s *Stream) appendLocked(data []byte) {
	if last := len(s.chunks) - 1; last >= 0 && continues(s.chunks[last].data, data) {
		s.chunks[last].data = s.chunks[last].data[:len(s.chunks[last].data)+len(data)]
	} else {
		s.chunks = append(s.chunks, chunk{s.size, data})
	}
	s.size += int64(len(data))
}

// continues reports whether next directly follows earlier in the same array.
func continues(earlier, next []byte) bool {
	return cap(earlier)-len(earlier) >= len(next) && &earlier[:len(earlier)+1][len(earlier)] == &next[0]
}

// Complete adds the body's last bytes, and passes the whole body to store before any reader
// can see them. It reports false, without calling store, if the body has been evicted.
func (s *Stream) Complete(last []byte, store func(Body)) bool {
	s.mutex.Lock()
	if s.relay != nil {
		s.mutex.Unlock()
		return false
	}
	body := s.Body()
	if total := s.size + int64(len(last)); total <= ChunkSize {
		body = Inline(s.joined(last))
	}
	if len(last) > 0 {
		s.appendLocked(last)
	}
	s.withheld = len(last)
	s.mutex.Unlock()
	defer s.End(io.EOF)
	store(body)
	return true
}

// joined returns the chunks and last as one slice with no room to spare.
func (s *Stream) joined(last []byte) []byte {
	if len(s.chunks) == 0 && cap(last)-len(last) <= len(last)/8 {
		return last
	}
	if len(s.chunks) == 1 && len(last) > 0 && continues(s.chunks[0].data, last) {
		if whole := s.chunks[0].data[:int(s.size)+len(last)]; cap(whole)-len(whole) <= len(whole)/8 {
			return whole
		}
	}
	whole := slices.Grow([]byte(nil), int(s.size)+len(last))
	for _, c := range s.chunks {
		whole = append(whole, c.data...)
	}
	return append(whole, last...)
}

// End ends the writing: with io.EOF if all of the body was appended. Only the first call counts.
func (s *Stream) End(err error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.err == nil {
		s.err = err
	}
	s.withheld = 0
	s.recharge()
	signal(&s.grew)
}

// Wait waits until the body is complete and whole.
func (s *Stream) Wait(ctx context.Context) error {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for {
		switch {
		case s.relay != nil:
			return ErrNotKept
		case errors.Is(s.err, io.EOF):
			return nil
		case s.err != nil:
			return s.err
		}
		if err := s.await(ctx, &s.grew); err != nil {
			return err
		}
	}
}

// Retain says that the memory tier counts the body, until Release.
func (s *Stream) Retain() {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.retained++
	s.recharge()
}

// Release says that the memory tier has let go of the body. If it has readers, the budget counts it from now on.
func (s *Stream) Release() {
	s.mutex.Lock()
	s.retained--
	counted := s.recharge()
	s.mutex.Unlock()
	if counted {
		s.budget.enforce(nil)
	}
}

// recharge tells the budget what to count, and reports whether that has grown.
func (s *Stream) recharge() (grown bool) {
	due := s.allocated
	if s.retained > 0 || s.err != nil && len(s.readers) == 0 || due <= ChunkSize || s.relay != nil && s.relay.window == 0 {
		due = 0
	}
	grown = due > s.charged
	if due != s.charged {
		s.charged = due
		s.budget.set(s, due)
	}
	return grown
}

// Kept reports whether the stream still has every byte that was written.
func (s *Stream) Kept() bool {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.relay == nil
}

func (s *Stream) snapshot() (chunks []chunk, intact bool) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return slices.Clone(s.chunks), s.relay == nil
}

func (s *Stream) touch() { s.lastRead.Store(int64(time.Since(clockZero))) }

// unreadFor is 0 while a reader waits for the writer, because it is then not the readers that are slow.
func (s *Stream) unreadFor() time.Duration {
	if s.caughtUp.Load() > 0 {
		return 0
	}
	return time.Since(clockZero) - time.Duration(s.lastRead.Load())
}

// await releases the mutex until the event happens or ctx ends.
func (s *Stream) await(ctx context.Context, event *chan struct{}) error {
	happened := eventOf(event)
	s.mutex.Unlock()
	defer s.mutex.Lock()
	select {
	case <-happened:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
