package slice

import (
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/cache/resume"
	"github.com/herdgate/herdgate/internal/storage/fill"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/revalidate"
)

// runGrowth is how many slices one request may ask for, for each that its client has read.
// So a download takes few requests, and little is on its way when a client leaves early or meets another's slices.
const runGrowth = 4

var errLongerThanRange = errors.New("the origin's body is longer than its Content-Range")

// fetch gets one slice, from a reply that may have a run of them. It is a revalidate.Fetcher.
type fetch struct {
	*Object
	request *request.Fetch
	slice   policy.Span
	// part is what the client that caused the fetch wants, and read how many bytes of it that client has passed.
	part policy.Span
	read int64
}

// newFetch sends only the kinds of credentials that the index was fetched with.
func (c *cursor) newFetch(slice policy.Span) *fetch {
	return &fetch{
		Object: c.Object, request: c.view.Fetch().ForSlices(&c.entry.Response),
		slice: slice, part: c.part, read: c.sliceAt(c.next).Start - c.sliceAt(c.part.Start).Start,
	}
}

func (f *fetch) Fields() keying.Fields { return f.request }

// Fetch reads the slice from a parked reply, or else asks the origin, and stores it if policy.Cacheable allows.
func (f *fetch) Fetch(ctx context.Context, flight *revalidate.Flight) revalidate.Outcome {
	outcome, found := f.readParked(ctx, flight)
	if found {
		return outcome
	}
	sent := resume.Request{Fetch: f.request}
	f.withDownload(func(d *download) { sent.Server = d.server })
	wanted := f.missingRun()
	if f.route.Leases {
		done := make(chan struct{})
		defer close(done)
		wanted = f.readAhead(ctx, wanted, done)
	}
	if mayExpire(sent) { // the origin would finish this response, but might refuse the request for a later run
		wanted.End = f.sliceAt(f.part.End - 1).End
	}
	sent.Range = wanted.RangeField()
	r, err := f.askUntilClear(ctx, &sent)
	if err == nil && r.Mismatch != "" {
		return f.refuse(ctx, sent, r)
	}
	if err == nil {
		outcome, err = f.store(ctx, flight, newRun(sent, r, flight.Stamp()))
	}
	if err != nil {
		return f.route.Failed(err)
	}
	return outcome
}

// missingRun returns the fetch's slice, and the missing ones after it that its client will read.
// It ends before a slice that is stored, that a parked reply has, or that another client is at.
func (f *fetch) missingRun() policy.Span {
	wanted, end := f.slice, f.part.End
	f.withDownload(func(d *download) {
		for _, at := range d.readers {
			if at > f.slice.Start {
				end = min(end, at)
			}
		}
	})
	for left := min(runGrowth*max(f.read/f.route.Rules.SliceSize, 1), maxSurvey) - 1; left > 0 && wanted.End < end; left-- {
		next := f.sliceAt(wanted.End)
		if _, parked := f.runAt(next); parked || f.stored(next.Start) {
			break
		}
		wanted.End = next.End
	}
	return wanted
}

// readParked reports false if no parked reply brings the slice.
func (f *fetch) readParked(ctx context.Context, flight *revalidate.Flight) (outcome revalidate.Outcome, found bool) {
	r := f.takeRun(f.slice)
	if r == nil {
		return outcome, false
	}
	if f.route.Store.Overtaken(f.entry.Key, f.entry, r.stamp) {
		r.Close()
		return outcome, false
	}
	outcome, err := f.store(ctx, flight, r)
	return outcome, err == nil // the origin may have closed a connection that stood still
}

// askUntilClear leaves in sent the request that brought the reply. Neither a field of one client's
// request nor Range itself must invalidate the object, so a refusal is checked without those.
func (f *fetch) askUntilClear(ctx context.Context, sent *resume.Request) (*resume.Reply, error) {
	r, err := f.ask(ctx, *sent)
	refused := func() bool { return err == nil && r.Mismatch != "" && !policy.IsFailure(r.Status) }
	if refused() && (policy.BlamesRequest(r.Status) || sent.Unusual(f.entry.Vary)) {
		sent.Fetch = sent.Minimal(f.entry.Vary, false)
		r, err = f.ask(ctx, *sent)
	}
	if refused() && f.blamesRange(r) {
		sent.Range = ""
		r, err = f.ask(ctx, *sent)
	}
	return r, err
}

// ask returns a reply whose Mismatch also says why it may not be stored, if so.
func (f *fetch) ask(ctx context.Context, sent resume.Request) (*resume.Reply, error) {
	r, err := resume.Version{Status: http.StatusOK, Index: f.Index}.Ask(ctx, f.route.Origin(), sent, f.slice)
	if err != nil || r.Mismatch != "" {
		return r, err
	}
	r.AsIndex()
	r.EarlierVary = f.entry.Vary
	c := policy.Cacheable(f.route.Rules, sent.Facts, &r.Response)
	r.Mismatch = c.Refusal
	if c.Refusal == "" && !policy.FitsVariant(&c, &f.entry.Response) {
		r.Mismatch = policy.ReasonVary
	}
	if r.Mismatch != "" {
		r.Close()
	}
	return r, nil
}

// blamesRange reports whether a refused reply may have come from an origin that would still send the whole object:
// one that rejects Range, or leaves the validator or the compression out of a 206.
func (f *fetch) blamesRange(r *resume.Reply) bool {
	if r.Mismatch == policy.ReasonChanged && r.Partial {
		index, _ := policy.IndexOf(&r.Response)
		return index.Encoding != f.Encoding || r.Header.Get("Etag") == ""
	}
	return r.Status == http.StatusNotImplemented || policy.BlamesRequest(r.Status) && r.Status != http.StatusUnauthorized
}

// refuse invalidates the object, unless the origin is only failing or its answer may be due to who asked.
func (f *fetch) refuse(ctx context.Context, sent resume.Request, r *resume.Reply) revalidate.Outcome {
	reason, index := r.Mismatch, &f.entry.Response
	personal := sent.Facts.Credentials() || policy.WithCookie(index) || policy.Authorized(index)
	switch {
	case policy.IsFailure(r.Status):
		return revalidate.Outcome{
			Kind: revalidate.Failed, Reason: string(policy.ReasonOriginError), Status: r.Status, RetryAfter: policy.RetryAfter(r.Header, r.Date),
		}
	case reason == policy.ReasonChanged, r.Status == http.StatusRequestedRangeNotSatisfiable, reason == policy.ReasonStatus && !personal:
		f.invalidate(ctx, f.request)
		reason = policy.ReasonChanged
	case reason == policy.ReasonBadRange, !personal:
		f.invalidate(ctx, f.request)
		f.route.Refused(index.Key, sent.Facts.Credentials(), reason, &r.Response)
	}
	return revalidate.Outcome{Kind: revalidate.Unshareable, Reason: string(reason), Status: r.Status}
}

// store keeps the slice from r, which has it, and parks or closes r.
func (f *fetch) store(ctx context.Context, flight *revalidate.Flight, r *run) (revalidate.Outcome, error) {
	body, err := f.readBody(ctx, r)
	if err != nil {
		r.Close()
		if errors.Is(err, fill.ErrNoRoom) {
			return revalidate.Outcome{Kind: revalidate.Unshareable, Reason: string(policy.ReasonBusy)}, nil
		}
		return revalidate.Outcome{}, err
	}
	r.stamp = flight.Stamp()
	f.park(r)
	stored := policy.StoreSlice(&f.entry.Response, f.KeyAt(f.slice.Start), f.route.Store.Now())
	entry, notKept := f.route.Keep(stored, body, flight.Stamp())
	return revalidate.Outcome{Kind: revalidate.Stored, Entry: entry, Unkept: notKept == policy.ReasonPurged, Reason: string(notKept)}, nil
}

func (f *fetch) readBody(ctx context.Context, r *run) (body object.Body, err error) {
	length := f.slice.End - f.slice.Start
	if _, err := io.CopyN(io.Discard, r.Body, f.slice.Start-r.Unread.Start); err != nil {
		return body, err
	}
	buffer := fill.New(f.route.Store.Budget())
	defer buffer.End(fill.ErrAbandoned) // which does nothing to a complete body
	if !buffer.Reserve(ctx, length) {
		return body, fill.ErrNoRoom
	}
	if err := buffer.Fill(ctx, r.Body, length, length, func(whole object.Body) { body = whole }); err != nil {
		return body, err
	}
	r.Unread.Start = f.slice.End
	if r.Unread.Start == r.Unread.End {
		if extra, _ := io.CopyN(io.Discard, r.Body, 1); extra > 0 {
			return body, errLongerThanRange
		}
	}
	return body, nil
}
