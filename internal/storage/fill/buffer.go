// Package fill reads a body from the origin into memory, while clients read it at their own pace.
package fill

import (
	"context"
	"errors"
	"io"

	"github.com/herdgate/herdgate/internal/storage/object"
)

// A body of unknown length is read into chunks that grow from this size to object.ChunkSize.
const firstChunk = 4 << 10

var (
	// ErrTooLarge means that the body passed the limit for one object.
	ErrTooLarge = errors.New("the body is too large to keep")
	// ErrNoRoom means that the budget had no room for the body, or took its room back.
	ErrNoRoom = errors.New("there is no room to keep the body")
	// ErrAbandoned ends a body that nobody is writing any more.
	ErrAbandoned = errors.New("the fetch was abandoned")
)

// Buffer is a body on its way from the origin.
type Buffer struct {
	*object.Stream
	// spare is the unwritten rest of the last chunk.
	spare []byte
}

// New returns an empty Buffer that budget counts.
func New(budget *object.Budget) *Buffer { return &Buffer{Stream: budget.NewStream()} }

// Fill reads source, of length bytes or -1, and passes the whole body to store before readers see its end.
// The caller has reserved a known length: bodies that each got only a part of the budget would all fail to finish.
// After ErrTooLarge or ErrNoRoom the caller may Forward the rest. After any other error it must End the Buffer.
func (b *Buffer) Fill(ctx context.Context, source io.Reader, length, limit int64, store func(object.Body)) error {
	var size int64
	for {
		if len(b.spare) == 0 && size != length {
			next := min(length-size, object.ChunkSize)
			if length < 0 {
				next = min(max(size, firstChunk), object.ChunkSize)
				if !b.Reserve(ctx, size+next) {
					return ErrNoRoom
				}
			}
			b.spare = make([]byte, next)
		}
		var data []byte
		var err error
		if size != length {
			data, err = b.read(source)
		}
		size += int64(len(data))
		ended := size == length || length < 0 && errors.Is(err, io.EOF)
		if ended && size <= limit && b.Complete(data, store) {
			return nil
		}
		switch kept := b.Append(data); {
		case err != nil && !ended:
			return unexpected(err)
		case size > limit:
			return ErrTooLarge
		case !kept:
			return ErrNoRoom
		}
	}
}

// Forward passes the rest of source to the readers, at the pace of the fastest, and ends the Buffer.
// The caller has called Relay.
func (b *Buffer) Forward(ctx context.Context, source io.Reader) {
	for b.Demand(ctx) {
		if len(b.spare) == 0 {
			b.spare = make([]byte, object.ChunkSize/2)
		}
		data, err := b.read(source)
		b.Append(data)
		if err != nil {
			b.End(err)
			return
		}
	}
	b.End(ErrAbandoned)
}

func (b *Buffer) read(source io.Reader) ([]byte, error) {
	n, err := source.Read(b.spare)
	data := b.spare[:n]
	b.spare = b.spare[n:]
	return data, err
}

// unexpected keeps readers from taking the end of a truncated body for the end of a whole one.
func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
