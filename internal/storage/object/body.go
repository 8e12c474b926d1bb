// Package object holds response bodies, and bounds the memory that they take outside the memory tier.
//
// A body of up to ChunkSize bytes is a plain slice. A larger one is a Stream of
// chunks. Readers open and close it, and are handed one chunk at a time, so a
// client that stops reading keeps at most one chunk from being freed.
package object

import (
	"bytes"
	"context"
	"io"
)

// ChunkSize is the most that a reader is handed at once, and the largest body that no Budget counts.
const ChunkSize = 128 << 10

// Body is a complete body. It is a handle, so copies share the bytes. The zero value is an empty body.
type Body struct {
	inline []byte
	stream *Stream
}

// Inline makes a Body of data, which must not change afterwards. No Budget counts it.
func Inline(data []byte) Body { return Body{inline: data} }

// Size is the body's length.
func (b Body) Size() int64 {
	if b.stream == nil {
		return int64(len(b.inline))
	}
	return b.stream.Size()
}

// Parts returns the body's bytes if it is a plain slice, and otherwise its Stream.
func (b Body) Parts() (inline []byte, stream *Stream) { return b.inline, b.stream }

// Open returns a reader, which must be closed. It reports false if the body has been evicted and its bytes are gone.
func (b Body) Open() (Reader, bool) {
	if b.stream == nil {
		return Reader{inline: b.inline}, true
	}
	if b.IsInFile() {
		return b.stream.openFile()
	}
	reader := b.stream.Open()
	if !b.stream.Kept() {
		reader.Close()
		return Reader{}, false
	}
	return reader, true
}

// AppendTo appends a copy of the body to dst. It reports false if the bytes are gone.
func (b Body) AppendTo(dst []byte) ([]byte, bool) {
	if b.stream == nil {
		return append(dst, b.inline...), true
	}
	if b.IsInFile() {
		return b.stream.appendFile(dst)
	}
	chunks, intact := b.stream.snapshot()
	for _, c := range chunks {
		dst = append(dst, c.data...)
	}
	return dst, intact
}

// Equal reports whether both bodies have their bytes, and the same ones.
func (b Body) Equal(other Body) bool {
	if b.Size() != other.Size() {
		return false
	}
	first, _ := b.Open()
	defer first.Close()
	second, _ := other.Open()
	defer second.Close()
	var left, right []byte
	for remaining := b.Size(); remaining > 0; {
		if len(left) == 0 {
			left, _ = first.Next(context.Background()) // an error leaves it empty
		}
		if len(right) == 0 {
			right, _ = second.Next(context.Background())
		}
		n := min(len(left), len(right))
		if n == 0 || !bytes.Equal(left[:n], right[:n]) {
			return false
		}
		left, right, remaining = left[n:], right[n:], remaining-int64(n)
	}
	return true
}

// Copy returns data as a Body that this budget counts. It keeps data only if that is at most ChunkSize long.
func (b *Budget) Copy(data []byte) Body {
	if len(data) <= ChunkSize {
		return Inline(data)
	}
	s := &Stream{budget: b, err: io.EOF}
	for ; len(data) > 0; data = data[min(len(data), ChunkSize):] {
		s.appendLocked(bytes.Clone(data[:min(len(data), ChunkSize)]))
	}
	s.allocated = s.size
	return s.Body()
}
