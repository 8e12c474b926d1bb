package respond

import (
	"context"
	"errors"
	"io"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/resume"
)

// Body is a response's content: stored, arriving, sliced, assembled or relayed.
type Body interface {
	// Size is -1 if it is not known.
	Size() int64
	// Open returns a reader of part, which is not empty. It is called at most once, before the header is sent.
	Open(ctx context.Context, part policy.Span) (Reader, error)
}

// Reader gives a part of a body, chunk by chunk. What has been written is flushed before
// each call of Next, unless the Reader also has a method Ready that reports true.
type Reader = resume.Reader

func mayWait(r Reader) bool {
	knowing, knows := r.(interface{ Ready() bool })
	return !knows || !knowing.Ready()
}

// Bytes is a Body in memory.
type Bytes []byte

// Size is the number of bytes.
func (b Bytes) Size() int64 { return int64(len(b)) }

// Open never fails.
func (b Bytes) Open(_ context.Context, part policy.Span) (Reader, error) {
	return &bytesReader{b[part.Start:part.End]}, nil
}

type bytesReader struct{ rest []byte }

func (r *bytesReader) Next(context.Context) (data []byte, err error) {
	data, r.rest = r.rest, nil
	if data == nil {
		return nil, io.EOF
	}
	return data, nil
}

func (*bytesReader) Ready() bool { return true }
func (*bytesReader) Close()      {}

// Stream is a Body that can be read once, such as the origin's.
type Stream struct {
	// Source starts at Offset in a body of Length bytes. Length may be -1. Closing the Reader closes Source.
	Source         io.ReadCloser
	Offset, Length int64

	part   policy.Span
	buffer []byte
}

// Size is Length.
func (s *Stream) Size() int64 { return s.Length }

// Open reads nothing yet.
func (s *Stream) Open(_ context.Context, part policy.Span) (Reader, error) {
	s.part = part
	return s, nil
}

// Next skips what lies before the part.
func (s *Stream) Next(context.Context) ([]byte, error) {
	if s.buffer == nil {
		s.buffer = make([]byte, 32<<10)
	}
	for s.Offset != s.part.End {
		n, err := io.ReadAtLeast(s.Source, s.buffer, 1)
		if err != nil {
			return nil, endOf(s.part, err)
		}
		if data := clip(s.buffer[:n], &s.Offset, s.part); len(data) > 0 {
			return data, nil
		}
	}
	return nil, io.EOF
}

// Close closes Source.
func (s *Stream) Close() { _ = s.Source.Close() } // nothing more is wanted of it

// clip returns what data, which starts at offset, has of part. It moves offset past that.
func clip(data []byte, offset *int64, part policy.Span) []byte {
	if part.End >= 0 {
		data = data[:min(int64(len(data)), part.End-*offset)]
	}
	skipped := min(max(part.Start-*offset, 0), int64(len(data)))
	*offset += int64(len(data))
	return data[skipped:]
}

// endOf keeps a source that ends before its part does from passing for complete.
func endOf(part policy.Span, err error) error {
	if part.End >= 0 && errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// Sequential returns r as an io.ReadCloser.
func Sequential(ctx context.Context, r Reader) io.ReadCloser { return &sequential{ctx: ctx, reader: r} }

type sequential struct {
	ctx    context.Context
	reader Reader
	rest   []byte
}

func (s *sequential) Read(into []byte) (n int, err error) {
	if len(s.rest) == 0 {
		s.rest, err = s.reader.Next(s.ctx)
	}
	n = copy(into, s.rest)
	s.rest = s.rest[n:]
	return n, err
}

func (s *sequential) Close() error {
	s.reader.Close()
	return nil
}
