package respond

import (
	"context"
	"errors"
	"io"
	"os"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/cache/resume"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/internal/text/wire"
	"github.com/herdgate/herdgate/store"
)

var errCopyGone = errors.New("the coded body has left memory, and the origin does not have its bytes")

// Stored is the Body of an entry, complete or still arriving, and its own Reader.
// If a client reads so slowly that the bytes leave memory, the rest comes from the origin.
type Stored struct {
	reader   object.Reader
	size     int64
	arriving bool
	part     policy.Span
	offset   int64

	// entry, view and origin are for resuming. origin is nil if that is not possible.
	entry   *store.Entry
	view    *request.View
	origin  resume.Origin
	resumed Reader
}

// SetStored makes r the response of entry. It takes over body, which has size bytes or -1.
func (r *Response) SetStored(entry *store.Entry, body object.Reader, size int64, v *request.View, origin resume.Origin) {
	r.storedBody = Stored{reader: body, size: size, arriving: body.Arriving(), entry: entry, view: v, origin: origin}
	r.SetEntry(entry, entry.Header, &r.storedBody)
}

// UseCopy takes the body and the stored fields from a copy of r.Entry in another coding. It reports false if that has left memory.
func (r *Response) UseCopy(recoded *store.Entry) bool {
	body, held := recoded.Content().Open()
	if held {
		r.storedBody.Close()
		r.storedBody = Stored{reader: body, size: recoded.Size()}
		_, r.storedHeader.stored = wire.CutCacheStatus(recoded.Header)
		r.SetBody(&r.storedBody)
	}
	return held
}

// Changed reports whether this client gets a field other than as the entry has it, for a field that match accepts.
func (r *Response) Changed(match func(field string) bool) bool {
	for _, l := range r.storedHeader.added {
		if match(l.field) {
			return true
		}
	}
	return false
}

// Size is -1 while a body without Content-Length arrives.
func (s *Stored) Size() int64 { return s.size }

// Ready reports whether the body was complete when it was opened.
func (s *Stored) Ready() bool { return !s.arriving && s.resumed == nil }

// HasWholeEntry reports whether r.Entry holds r's body, so that work on the body can be done once for the entry.
// The entry that announced an arriving body does not, even when that body has since been completed.
func (r *Response) HasWholeEntry() bool {
	return r.Entry != nil && r.Body == &r.storedBody && r.storedBody.Ready() && r.storedBody.size == r.Entry.Size()
}

// File returns where the body starts in a file, or nil if it is in memory.
func (s *Stored) File() (*os.File, int64) { return s.reader.File() }

// Open never fails.
func (s *Stored) Open(_ context.Context, part policy.Span) (Reader, error) {
	s.part = part
	return s, nil
}

// Next returns at most object.ChunkSize bytes, unless the body is one slice in memory.
func (s *Stored) Next(ctx context.Context) ([]byte, error) {
	for s.offset != s.part.End {
		data, err := s.nextChunk(ctx)
		if err != nil {
			return nil, endOf(s.part, err)
		}
		data = clip(data, &s.offset, s.part)
		if len(data) > 0 {
			return data, nil
		}
	}
	return nil, io.EOF
}

func (s *Stored) nextChunk(ctx context.Context) ([]byte, error) {
	if s.resumed != nil {
		return s.resumed.Next(ctx)
	}
	data, err := s.reader.Next(ctx)
	if err == nil || !errors.Is(err, object.ErrBehind) {
		return data, err
	}
	s.reader.Close()
	if s.origin == nil {
		return nil, errCopyGone
	}
	version, sent := resume.VersionOf(&s.entry.Response), resume.Sent{}
	sent.End, sent.Checksum = s.reader.Position()
	s.resumed = resume.FromOrigin(s.origin, s.view.Fetch(), version, sent, version.Length)
	return s.resumed.Next(ctx)
}

// Close may be called more than once.
func (s *Stored) Close() {
	s.reader.Close()
	if s.resumed != nil {
		s.resumed.Close()
		s.resumed = nil
	}
}
