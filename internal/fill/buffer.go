// Package fill lets many clients read one response body while it arrives,
// each at its own pace.
package fill

import (
	"context"
	"errors"
	"hash/crc32"
	"io"
	"sort"
	"sync"
)

// readAhead is how far a body that is not being kept may run ahead of its fastest reader.
const readAhead = 256 << 10

var (
	// ErrBehind means that the bytes a reader needs next are no longer held.
	ErrBehind = errors.New("fell too far behind the other readers")
	// ErrNotKept means that the body outgrew its limit, so it will never be whole in memory.
	ErrNotKept = errors.New("the body is not being kept")

	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// Buffer is a body in progress. One goroutine writes it. The zero value is ready to use.
type Buffer struct {
	mutex   sync.Mutex
	parts   []part
	size    int64
	whole   []byte
	sliding bool
	err     error // io.EOF once complete
	readers map[*Reader]struct{}
	// deserted is called when the last reader closes.
	deserted func()
	// Each is made by whoever first waits, and closed at the next event.
	grew, wasRead chan struct{}
}

type part struct {
	start int64
	data  []byte
}

func (p part) end() int64 { return p.start + int64(len(p.data)) }

func signal(event *chan struct{}) {
	if *event != nil {
		close(*event)
		*event = nil
	}
}

// await releases the mutex until the event happens or ctx ends.
func (b *Buffer) await(ctx context.Context, event *chan struct{}) error {
	if *event == nil {
		*event = make(chan struct{})
	}
	happened := *event
	b.mutex.Unlock()
	defer b.mutex.Lock()
	select {
	case <-happened:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Append publishes data, which must not change afterwards.
func (b *Buffer) Append(data []byte) {
	if len(data) == 0 {
		return
	}
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if last := len(b.parts) - 1; last >= 0 && continues(b.parts[last].data, data) {
		b.parts[last].data = b.parts[last].data[:len(b.parts[last].data)+len(data)]
	} else {
		b.parts = append(b.parts, part{b.size, data})
	}
	b.size += int64(len(data))
	signal(&b.grew)
}

// continues reports whether next directly follows earlier in the same array.
func continues(earlier, next []byte) bool {
	return cap(earlier)-len(earlier) >= len(next) && &earlier[:len(earlier)+1][len(earlier)] == &next[0]
}

// Join returns a copy of all that has been appended, followed by last.
func (b *Buffer) Join(last []byte) []byte {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	whole := make([]byte, 0, int(b.size)+len(last))
	for _, p := range b.parts {
		whole = append(whole, p.data...)
	}
	return append(whole, last...)
}

// Complete ends the body. whole is all of it, and may go beyond what was appended.
func (b *Buffer) Complete(whole []byte) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.parts, b.size, b.whole, b.err = []part{{0, whole}}, int64(len(whole)), whole, io.EOF
	signal(&b.grew)
}

// End ends a body that is not kept: with io.EOF if all of it was appended.
func (b *Buffer) End(err error) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.err = err
	signal(&b.grew)
}

// Slide stops keeping the body. It forgets what all readers have had, and
// anything more than window behind, then waits until a reader needs more.
// It returns how many readers there are.
func (b *Buffer) Slide(ctx context.Context, window int64) (readers int, err error) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if !b.sliding {
		b.sliding = true
		signal(&b.grew)
	}
	for {
		slowest, fastest := b.size, int64(0)
		for reader := range b.readers {
			slowest, fastest = min(slowest, reader.offset), max(fastest, reader.offset)
		}
		for keep := max(slowest, fastest-window); len(b.parts) > 0 && b.parts[0].end() <= keep; b.parts = b.parts[1:] {
			b.parts[0].data = nil
		}
		if len(b.readers) == 0 || b.size-fastest < readAhead {
			return len(b.readers), nil
		}
		if err := b.await(ctx, &b.wasRead); err != nil {
			return 0, err
		}
	}
}

// OnDeserted has stop called, on a goroutine of its own, when the last reader closes.
func (b *Buffer) OnDeserted(stop func()) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.deserted = stop
}

// Whole waits for the complete body.
func (b *Buffer) Whole(ctx context.Context) ([]byte, error) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	for {
		switch {
		case b.sliding:
			return nil, ErrNotKept
		case errors.Is(b.err, io.EOF):
			return b.whole, nil
		case b.err != nil:
			return nil, b.err
		}
		if err := b.await(ctx, &b.grew); err != nil {
			return nil, err
		}
	}
}

// Reader is one client's place in a Buffer.
type Reader struct {
	buffer   *Buffer
	offset   int64
	checksum uint32
}

// Open returns a reader at the start. It must be closed.
func (b *Buffer) Open() *Reader {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	reader := &Reader{buffer: b}
	if b.readers == nil {
		b.readers = map[*Reader]struct{}{}
	}
	b.readers[reader] = struct{}{}
	return reader
}

// Close lets the buffer forget what this reader has not had.
func (r *Reader) Close() {
	b := r.buffer
	b.mutex.Lock()
	defer b.mutex.Unlock()
	delete(b.readers, r)
	signal(&b.wasRead)
	if len(b.readers) == 0 && b.deserted != nil {
		go b.deserted()
		b.deserted = nil
	}
}

// Ready waits until Next would not, and returns the error that Next would, except io.EOF.
func (r *Reader) Ready(ctx context.Context) error {
	r.buffer.mutex.Lock()
	defer r.buffer.mutex.Unlock()
	if err := r.ready(ctx); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

func (r *Reader) ready(ctx context.Context) error {
	b := r.buffer
	for b.err == nil && r.offset >= b.size {
		if err := b.await(ctx, &b.grew); err != nil {
			return err
		}
	}
	switch {
	case b.err != nil && (r.offset >= b.size || !errors.Is(b.err, io.EOF)):
		return b.err
	case len(b.parts) == 0 || r.offset < b.parts[0].start:
		return ErrBehind
	}
	return nil
}

// Next returns the next bytes, which must not be changed, or io.EOF at the end.
func (r *Reader) Next(ctx context.Context) ([]byte, error) {
	b := r.buffer
	b.mutex.Lock()
	if err := r.ready(ctx); err != nil {
		b.mutex.Unlock()
		return nil, err
	}
	p := b.parts[sort.Search(len(b.parts), func(i int) bool { return b.parts[i].end() > r.offset })]
	data := p.data[r.offset-p.start:]
	r.offset = p.end()
	signal(&b.wasRead)
	b.mutex.Unlock()
	r.checksum = crc32.Update(r.checksum, castagnoli, data)
	return data, nil
}

// Resume reads past what this reader has had in another copy of the body, and
// reports whether that much of the copy was the same.
func (r *Reader) Resume(again io.Reader) bool {
	checksum := crc32.New(castagnoli)
	_, err := io.CopyN(checksum, again, r.offset)
	return err == nil && checksum.Sum32() == r.checksum
}
