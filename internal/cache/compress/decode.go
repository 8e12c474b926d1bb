package compress

import (
	"bytes"
	"context"
	"errors"
	"io"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/respond"
)

// Decode undoes the coding that a Content-Encoding names. It fails for an
// unknown coding, and if the result has more than limit bytes.
func Decode(contentEncoding string, coded []byte, limit int64) ([]byte, error) {
	codings, err := policy.ParseCodings([]string{contentEncoding})
	if err != nil {
		return nil, err
	}
	return decode(codings[0], bytes.NewReader(coded), limit)
}

// NewDecoder is Decode for a body that is read piece by piece. The Content-Encoding may be empty.
func NewDecoder(contentEncoding string, coded io.Reader) (io.ReadCloser, error) {
	if contentEncoding == "" || contentEncoding == policy.Identity.String() {
		return io.NopCloser(coded), nil
	}
	codings, err := policy.ParseCodings([]string{contentEncoding})
	if err != nil {
		return nil, err
	}
	return newDecoder(codings[0], coded)
}

// ErrTooLarge is the error for a decoded body over its limit.
var ErrTooLarge = errors.New("the decoded body is too large")

// decode undoes a coding. It fails if the result has more than limit bytes.
func decode(coding policy.Coding, coded io.Reader, limit int64) ([]byte, error) {
	plain, err := newDecoder(coding, coded)
	if err != nil {
		return nil, err
	}
	defer func() { _ = plain.Close() }() // ReadAll has reported any error
	data, err := io.ReadAll(io.LimitReader(plain, limit+1))
	if int64(len(data)) > limit {
		return nil, ErrTooLarge
	}
	return data, err
}

func newDecoder(coding policy.Coding, coded io.Reader) (io.ReadCloser, error) {
	switch coding {
	case policy.Brotli:
		return io.NopCloser(brotli.NewReader(coded)), nil
	case policy.Zstd:
		reader, err := zstd.NewReader(coded, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(largestZstdWindow))
		if err != nil {
			return nil, err
		}
		return reader.IOReadCloser(), nil
	case policy.Gzip:
		return gzip.NewReader(coded)
	case policy.Identity:
	}
	return io.NopCloser(coded), nil
}

// decodeWhileSending is for a client that refuses the stored coding, when there is no decoded copy.
// It holds little in memory, and works only as fast as that client reads.
func decodeWhileSending(r *respond.Response, from policy.Coding) {
	etag := r.Header.Get("Etag")
	for _, field := range policy.CodingFields {
		r.Header.Del(field)
	}
	if etag != "" {
		r.Header.Add("Etag", policy.Weaken(etag))
	}
	r.SetBody(&decodedBody{source: r.Body, from: from})
}

// decodedBody is a respond.Body and its Reader.
type decodedBody struct {
	source respond.Body
	from   policy.Coding
	coded  respond.Reader
	plain  respond.Stream
}

func (*decodedBody) Size() int64 { return -1 }

func (b *decodedBody) Open(ctx context.Context, part policy.Span) (_ respond.Reader, err error) {
	b.coded, err = b.source.Open(ctx, policy.Span{End: b.source.Size()})
	if err != nil {
		return nil, err
	}
	b.plain.Source, err = newDecoder(b.from, respond.Sequential(ctx, b.coded))
	if err != nil {
		b.coded.Close()
		return nil, err
	}
	_, _ = b.plain.Open(ctx, part) // which cannot fail
	return b, nil
}

func (b *decodedBody) Next(ctx context.Context) ([]byte, error) { return b.plain.Next(ctx) }

func (b *decodedBody) Close() {
	b.plain.Close()
	b.coded.Close()
}
