package slice

import (
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/herdgate/herdgate/internal/cache/obtain"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/resume"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

// maxRereads is how often a reader starts again after a purge, before it turns to the origin.
const maxRereads = 2

var errPurged = errors.New("the object was purged while it was read")

// Reader gives one client a part of a sliced object.
type Reader struct {
	// Tier is where the last stored slice came from. Waited says that some slice
	// came from the origin instead, and Fetched that it did so for this client.
	Tier            policy.Reason
	Waited, Fetched bool
	// Complete says that memory or the disk had every slice after the first when an Unconfirmed body was opened.
	Complete bool

	slices cursor
	// source is slices, until a purge or a slice that cannot be shared replaces it.
	source  resume.Reader
	sent    resume.Sent
	rereads int
}

// Open returns a reader of part, which is not empty. It waits for the first slice, and for the first missing one of an
// Unconfirmed body, so that a failure or a change at the origin can still get a proper answer. Its error is an *obtain.Missing, or that of ctx.
func (b *Body) Open(ctx context.Context, part policy.Span) (*Reader, error) {
	r := b.newReader(part)
	r.Complete = b.Unconfirmed && b.Holds(part)
	var err error
	if b.Unconfirmed && !r.Complete {
		err = r.slices.confirm(ctx)
	}
	if err == nil {
		err = r.slices.advance(ctx, forHeader)
	}
	if err != nil {
		r.Close()
		return nil, err
	}
	r.Complete = r.Complete || b.Unconfirmed && b.Holds(policy.Span{Start: b.sliceAt(part.Start).End, End: part.End})
	return r, nil
}

// Warm fetches the slices that no tier has.
func (b *Body) Warm(ctx context.Context) error {
	r := b.newReader(policy.Span{End: b.Length})
	defer r.Close()
	for c := &r.slices; c.next < b.Length; c.next = b.sliceAt(c.next).End {
		if err := c.advance(ctx, forBody); err != nil {
			return err
		}
	}
	return nil
}

func (b *Body) newReader(part policy.Span) *Reader {
	r := &Reader{sent: resume.Sent{Span: policy.Span{Start: part.Start, End: part.Start}}}
	r.slices, r.source = cursor{Body: b, reader: r, part: part}, &r.slices
	r.slices.rewind()
	return r
}

// Next returns the next bytes, which last until the next call, or io.EOF at the end of the part.
func (r *Reader) Next(ctx context.Context) ([]byte, error) {
	for {
		data, err := r.source.Next(ctx)
		var missing *obtain.Missing
		switch {
		case err == nil:
			r.sent.Add(data)
			return data, nil
		case errors.Is(err, errPurged) && r.rereads < maxRereads:
			r.rereads++
			r.slices.rewind()
			r.source = resume.After(r.sent, &r.slices)
		case errors.Is(err, errPurged),
			errors.As(err, &missing) && missing.Kind == revalidate.Unshareable && missing.Reason != string(policy.ReasonChanged):
			r.turnToOrigin()
		default:
			return nil, err
		}
	}
}

// turnToOrigin gets the rest with the client's own request, when slices cannot be shared or kept.
func (r *Reader) turnToOrigin() {
	c, toCompare := &r.slices, r.sent
	if r.rereads == 0 && !c.purged() { // the validator vouches for what was sent
		toCompare = resume.Sent{Span: policy.Span{Start: r.sent.End, End: r.sent.End}}
	}
	c.Close()
	r.Waited, r.Fetched = true, true
	r.source = resume.FromOrigin(c.route.Bypass(), c.view.Fetch(), resume.Version{Status: http.StatusOK, Index: c.Index}, toCompare, c.part.End)
}

// Close lets go of the open slice or request.
func (r *Reader) Close() { r.source.Close() }

// cursor reads a part from its slices, and holds one of them at a time.
type cursor struct {
	*Body
	reader *Reader
	part   policy.Span
	// next is the offset of the byte to return next.
	next int64
	// open is the present slice, which starts at the offset at.
	open object.Reader
	at   int64
	// buffer is all that a stalled client holds. A chunk of the slice itself would be four times as large.
	buffer []byte
	// fence has the index's key and tags. A purge of it means that the slices before and after may differ.
	fence *store.Entry
}

// rewind goes to the start of the part, and forgets the purges so far.
func (c *cursor) rewind() {
	c.closeSlice()
	c.next = c.part.Start
	c.fence = store.NewEntry(store.Response{Key: c.entry.Key, Tags: c.entry.Tags}, c.route.Store.Stamp())
	c.notePosition()
}

func (c *cursor) purged() bool { return c.route.Store.Check(c.fence).Purged }

func (c *cursor) notePosition() {
	c.withDownload(func(d *download) { d.readers[c] = c.sliceAt(c.next).Start })
}

func (c *cursor) closeSlice() {
	c.open.Close()
	c.open = object.Reader{}
}

func (c *cursor) Close() {
	c.closeSlice()
	c.withDownload(func(d *download) { delete(d.readers, c) })
}

func (c *cursor) Next(ctx context.Context) ([]byte, error) {
	if c.buffer == nil {
		c.buffer = make([]byte, min(32<<10, c.part.End-c.part.Start))
	}
	for c.next < c.part.End {
		// It reads nothing at the end of the slice, or once that has been evicted.
		n, _ := c.open.ReadAt(c.buffer[:min(int64(len(c.buffer)), c.part.End-c.next)], max(c.next-c.at, 0))
		if n > 0 {
			c.next += int64(n)
			return c.buffer[:n], nil
		}
		if err := c.advance(ctx, forBody); err != nil {
			return nil, err
		}
		if c.purged() {
			return nil, errPurged
		}
	}
	return nil, io.EOF
}

// advance opens the slice that has the next byte.
func (c *cursor) advance(ctx context.Context, need need) error {
	c.notePosition()
	return c.load(ctx, c.sliceAt(c.next), need)
}

// adopt makes entry the open slice, if it may be used and still has its bytes.
func (c *cursor) adopt(entry *store.Entry, slice policy.Span) (held bool) {
	if !c.usable(entry) || entry.Size() != slice.End-slice.Start {
		return false
	}
	c.at = slice.Start
	c.open, held = entry.Content().Open()
	if !held {
		c.route.Store.Drop(entry)
	}
	return held
}

// confirm fetches the first slice that the origin has to be asked for.
// A failing origin causes no error, since the stored slices may be all that the client goes on to read.
func (c *cursor) confirm(ctx context.Context) error {
	slice, found := c.firstUnasked()
	if !found || slice == c.sliceAt(c.part.Start) {
		return nil
	}
	err := c.load(ctx, slice, toConfirm)
	if missing := (*obtain.Missing)(nil); errors.As(err, &missing) && missing.Kind == revalidate.Failed {
		return nil
	}
	return err
}

// firstUnasked returns the first slice of the part that is neither stored here nor in a parked reply.
// It does not look past a reply that other clients are reading, or each of many clients would start another run.
func (c *cursor) firstUnasked() (slice policy.Span, found bool) {
	var alone bool
	c.withDownload(func(d *download) { alone = len(d.readers) == 1 })
	for offset, surveyed := c.part.Start, 0; offset < c.part.End && surveyed < maxSurvey; surveyed++ {
		slice = c.sliceAt(offset)
		offset = slice.End
		if c.stored(slice.Start) {
			continue
		}
		end, parked := c.runAt(slice)
		if !parked || !alone {
			return slice, !parked
		}
		offset = end
	}
	return policy.Span{}, false
}
