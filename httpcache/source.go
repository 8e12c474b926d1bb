package httpcache

import (
	"context"
	"errors"
	"io"

	"github.com/herdgate/herdgate/internal/cache/compress"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/cache/resume"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/store"
)

var errClientGone = errors.New("the client takes no more of the body")

// source is where one client's body comes from: the entry, and the origin if the entry's bytes leave memory first.
type source struct {
	handler *Handler
	route   *route
	view    *request.View
	entry   *store.Entry
}

// copy passes part of the entry's body to write, chunk by chunk, until write reports false.
func (s source) copy(ctx context.Context, body *object.Reader, part policy.Span, write func([]byte) bool) error {
	var resumed resume.Reader
	defer func() {
		if resumed != nil {
			resumed.Close()
		}
	}()
	for offset := int64(0); part.End < 0 || offset < part.End; {
		var data []byte
		var err error
		if resumed != nil {
			data, err = resumed.Next(ctx)
		} else if data, err = body.Next(ctx); errors.Is(err, object.ErrBehind) {
			resumed, err = s.resume(body)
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

// resume continues for a client that read so slowly that the bytes it needs next have left memory.
func (s source) resume(body *object.Reader) (resume.Reader, error) {
	body.Close()
	if compress.IsCopy(s.entry) {
		return nil, errors.New("the coded body has left memory, and the origin does not have its bytes")
	}
	version, sent := resume.VersionOf(&s.entry.Response), resume.Sent{}
	sent.End, sent.Checksum = body.Position()
	return resume.FromOrigin(routeOrigin{s.handler, s.route, causeBypass}, s.view.Fetch(), version, sent, version.Length), nil
}
