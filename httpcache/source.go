package httpcache

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"

	"github.com/herdgate/herdgate/internal/cache/compress"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/internal/text/wire"
	"github.com/herdgate/herdgate/store"
)

var (
	errClientGone = errors.New("the client takes no more of the body")
	errChanged    = errors.New("the object changed between two requests")
)

// source is where one client's body comes from: the entry, and the origin if the entry's bytes leave memory first.
type source struct {
	handler *Handler
	route   *route
	view    *request.View
	entry   *store.Entry
}

// copy passes part of the entry's body to write, chunk by chunk, until write reports false.
func (s source) copy(ctx context.Context, body *object.Reader, part policy.Span, write func([]byte) bool) error {
	var resumed *resumedBody
	defer func() {
		if resumed != nil {
			discard(resumed.response)
		}
	}()
	for offset := int64(0); part.End < 0 || offset < part.End; {
		var data []byte
		var err error
		if resumed != nil {
			data, err = resumed.next()
		} else if data, err = body.Next(ctx); errors.Is(err, object.ErrBehind) {
			resumed, err = s.resume(ctx, body)
		}
		if errors.Is(err, io.EOF) && part.End < 0 {
			return nil
		} else if err != nil {
			return err
		}
		from, to := min(max(part.Start-offset, 0), int64(len(data))), int64(len(data))
		if part.End >= 0 {
			to = min(to, part.End-offset)
		}
		if offset += int64(len(data)); from < to && !write(data[from:to]) {
			return errClientGone
		}
	}
	return nil
}

// resumedBody is the rest of a body, from a request of the client's own.
type resumedBody struct {
	response *http.Response
	buffer   [32 << 10]byte
}

// resume continues for a client that read so slowly that the bytes it needs next have left memory.
// It asks the origin again, and goes on only if that response starts with the bytes already sent.
func (s source) resume(ctx context.Context, body *object.Reader) (*resumedBody, error) {
	body.Close()
	if compress.IsCopy(s.entry) {
		return nil, errors.New("the coded body has left memory, and the origin does not have its bytes")
	}
	outbound := s.view.Fetch().ForEveryone(&s.entry.Response)
	r, err := s.handler.newFetch(s.route, outbound, nil, causeBypass).ask(ctx, outbound, nil, 0)
	if err != nil {
		return nil, errors.New(err.Error()) // an io.EOF here is not the end of the body
	}
	length := wire.Value(s.entry.Header, "Content-Length")
	same := r.Status == int(s.entry.Status) && (length == "" || r.Length < 0 || length == strconv.FormatInt(r.Length, 10))
	for _, field := range [...]string{"Etag", "Last-Modified", "Content-Encoding"} {
		same = same && r.Header.Get(field) == wire.Value(s.entry.Header, field)
	}
	if !same || !body.Resume(r.response.Body) {
		discard(r.response)
		return nil, errChanged
	}
	return &resumedBody{response: r.response}, nil
}

func (b *resumedBody) next() ([]byte, error) {
	n, err := b.response.Body.Read(b.buffer[:])
	if n > 0 {
		err = nil // the next Read returns it again
	}
	return b.buffer[:n], err
}
