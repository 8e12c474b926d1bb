package object

import (
	"context"
	"errors"
	"io"
	"math"
	"os"
	"sort"
)

// Reader is one client's position in a body. The zero value is at the end of an empty body.
type Reader struct {
	inline []byte
	stream *Stream
	cursor *cursor
}

// cursor is guarded by its stream's mutex.
type cursor struct {
	offset int64
	// behind says that the byte at offset is gone. checksum then covers all bytes before it.
	behind   bool
	checksum uint32
	// These are for a body in a file.
	file   *os.File
	closed bool
}

// Open returns a reader at the start. It must be closed.
func (s *Stream) Open() Reader {
	s.mutex.Lock()
	c := &cursor{behind: s.firstHeld() > 0}
	if s.readers == nil {
		s.readers = map[*cursor]struct{}{}
	}
	s.readers[c] = struct{}{}
	s.touch()
	counted := s.recharge()
	s.mutex.Unlock()
	if counted {
		s.budget.enforce(s)
	}
	return Reader{stream: s, cursor: c}
}

// Close lets go of the body. It may be called more than once.
func (r *Reader) Close() {
	r.inline = nil
	if r.stream != nil {
		r.closeStream()
	}
}

func (r *Reader) closeStream() {
	s := r.stream
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.extent != nil {
		r.closeFile()
		return
	}
	delete(s.readers, r.cursor)
	s.recharge()
	signal(&s.wasRead)
	if len(s.readers) == 0 && s.relay != nil && s.relay.onLastReaderClose != nil {
		go s.relay.onLastReaderClose()
		s.relay.onLastReaderClose = nil
	}
}

// Arriving reports whether the body has yet to be written to its end.
func (r *Reader) Arriving() bool {
	if r.stream == nil {
		return false
	}
	r.stream.mutex.Lock()
	defer r.stream.mutex.Unlock()
	return !errors.Is(r.stream.err, io.EOF)
}

// Sequential returns a complete body as an io.ReadCloser, which takes the reader over.
func (r *Reader) Sequential() io.ReadCloser {
	return sequential{io.NewSectionReader(r, 0, math.MaxInt64), r}
}

type sequential struct {
	io.Reader
	body *Reader
}

// Close may run beside Read, so it leaves a plain slice in place.
func (s sequential) Close() error {
	if s.body.stream != nil {
		s.body.closeStream()
	}
	return nil
}

// Ready waits until Next would not, and returns the error that Next would, except io.EOF.
func (r *Reader) Ready(ctx context.Context) error {
	if r.stream == nil {
		return nil
	}
	r.stream.mutex.Lock()
	defer r.stream.mutex.Unlock()
	if err := r.ready(ctx); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

func (r *Reader) ready(ctx context.Context) error {
	s, c := r.stream, r.cursor
	for s.err == nil && !c.behind && c.offset >= s.size-int64(s.withheld) {
		s.caughtUp.Add(1)
		err := s.await(ctx, &s.grew)
		s.touch()
		s.caughtUp.Add(-1)
		if err != nil {
			return err
		}
	}
	switch {
	case c.behind:
		return ErrBehind
	case s.err != nil && (c.offset >= s.size || !errors.Is(s.err, io.EOF)):
		return s.err
	}
	return nil
}

// Next returns the next bytes, which must not be changed, or io.EOF at the end.
func (r *Reader) Next(ctx context.Context) ([]byte, error) {
	s, c := r.stream, r.cursor
	if s == nil {
		data := r.inline
		r.inline = nil
		if len(data) == 0 {
			return nil, io.EOF
		}
		return data, nil
	}
	if s.extent != nil {
		return r.nextFromFile()
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if err := r.ready(ctx); err != nil {
		return nil, err
	}
	data := s.from(c.offset)
	data = data[:min(int64(len(data)), s.size-int64(s.withheld)-c.offset)]
	c.offset += int64(len(data))
	s.touch()
	signal(&s.wasRead)
	return data, nil
}

// from returns the bytes from offset, which is held, to the end of its chunk.
func (s *Stream) from(offset int64) []byte {
	c := s.chunks[sort.Search(len(s.chunks), func(i int) bool { return s.chunks[i].end() > offset })]
	return c.data[offset-c.start:]
}

// ReadAt copies from a complete body that Next has not been called on.
func (r *Reader) ReadAt(into []byte, offset int64) (n int, err error) {
	s := r.stream
	if s == nil {
		n = copy(into, r.inline[min(offset, int64(len(r.inline))):])
		if n < len(into) {
			err = io.EOF
		}
		return n, err
	}
	if s.extent != nil {
		return r.readFile(into, offset)
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.touch()
	for n < len(into) {
		switch position := offset + int64(n); {
		case position >= s.size:
			return n, io.EOF
		case position < s.firstHeld():
			return n, ErrBehind
		default:
			n += copy(into[n:], s.from(position))
		}
	}
	return n, nil
}

// Position follows ErrBehind. It returns how many bytes the reader has had, and their CRC-32C.
func (r *Reader) Position() (offset int64, checksum uint32) {
	r.stream.mutex.Lock()
	defer r.stream.mutex.Unlock()
	return r.cursor.offset, r.cursor.checksum
}
