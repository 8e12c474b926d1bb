package resume

import (
	"context"
	"errors"
	"hash/crc32"
	"io"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
)

// ErrChanged means that the rest of the body cannot be had, because the object is no longer the same.
var ErrChanged = errors.New("the object changed between two requests")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Reader gives a part of a body, chunk by chunk.
type Reader interface {
	// Next returns bytes that last until the next call, or io.EOF at the end of the part.
	Next(ctx context.Context) ([]byte, error)
	Close()
}

// Sent is the part of a body that a client has, and the CRC-32C of those bytes.
type Sent struct {
	policy.Span
	Checksum uint32
}

// Add notes that the client has data too.
func (s *Sent) Add(data []byte) {
	s.End, s.Checksum = s.End+int64(len(data)), crc32.Update(s.Checksum, castagnoli, data)
}

// After returns what follows sent in again, which starts where sent does. It fails with ErrChanged if again has other bytes there.
// Validators are not enough: many responses have none, and a purge is often made because the ETag did not change.
func After(sent Sent, again Reader) Reader {
	return &after{Reader: again, sent: sent, read: Sent{Span: policy.Span{Start: sent.Start, End: sent.Start}}}
}

type after struct {
	Reader
	sent, read Sent
}

func (a *after) Next(ctx context.Context) ([]byte, error) {
	for a.read != a.sent {
		data, err := a.Reader.Next(ctx)
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		repeated := min(a.sent.End-a.read.End, int64(len(data)))
		a.read.Add(data[:repeated])
		if err != nil || a.read.End == a.sent.End && a.read != a.sent {
			return nil, ErrChanged
		}
		if rest := data[repeated:]; len(rest) > 0 {
			return rest, nil
		}
	}
	return a.Reader.Next(ctx)
}

// FromOrigin returns the bytes of a version from the end of sent to end, which is -1 for the end of a body of unknown length.
// The first call of Next asks the origin with own, the client's request, and its context bounds the whole transfer.
func FromOrigin(origin Origin, own *request.Fetch, version Version, sent Sent, end int64) Reader {
	return After(sent, &originReader{origin: origin, own: own, version: version, rest: policy.Span{Start: sent.Start, End: end}})
}

type originReader struct {
	origin  Origin
	own     *request.Fetch
	version Version
	// rest is what Next has yet to return.
	rest   policy.Span
	reply  *Reply
	buffer [32 << 10]byte
}

func (o *originReader) Next(ctx context.Context) ([]byte, error) {
	if o.rest.Start == o.rest.End {
		return nil, io.EOF
	}
	if o.reply == nil {
		if err := o.open(ctx); err != nil {
			return nil, unexpected(err)
		}
	}
	buffer := o.buffer[:]
	if o.rest.End >= 0 {
		buffer = buffer[:min(int64(len(buffer)), o.rest.End-o.rest.Start)]
	}
	n, err := io.ReadAtLeast(o.reply.Body, buffer, 1)
	o.rest.Start += int64(n)
	if o.rest.End >= 0 {
		err = unexpected(err)
	}
	return buffer[:n], err
}

// open asks for the rest as a range, and for the whole object if that does not bring it.
func (o *originReader) open(ctx context.Context) error {
	ranges := []string{""}
	if o.rest.Start > 0 {
		ranges = []string{o.rest.RangeField(), ""}
	}
	for _, byteRange := range ranges {
		reply, err := o.version.Ask(ctx, o.origin, Request{Fetch: o.own, Range: byteRange}, o.rest)
		if err != nil {
			return err
		}
		if reply.Mismatch == "" {
			o.reply = reply
			_, err = io.CopyN(io.Discard, reply.Body, o.rest.Start-reply.Unread.Start)
			return err
		}
		if policy.IsFailure(reply.Status) {
			break
		}
	}
	return ErrChanged
}

func (o *originReader) Close() {
	if o.reply != nil {
		o.reply.Close()
	}
}

// unexpected keeps a caller from taking a closed connection for the end of the body.
func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
