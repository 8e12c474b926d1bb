package httpcache

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/storage/fill"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

var errLongerThanRange = errors.New("the origin's body is longer than its Content-Range")

// slicedObject is one version of an object that is stored in slices. It never changes.
type slicedObject struct {
	policy.Index
	handler *Handler
	route   *route
	// entry is the index's.
	entry   *store.Entry
	version string
}

// slicedObject describes the index in entry. fields is a request of its variant.
func (h *Handler) slicedObject(r *route, entry *store.Entry, index policy.Index, fields keying.Fields) *slicedObject {
	return &slicedObject{Index: index, handler: h, route: r, entry: entry, version: policy.SliceVersion(&entry.Response, index, fields)}
}

func (o *slicedObject) sliceAt(offset int64) policy.Span {
	return o.route.rules.SliceAt(offset, o.Length)
}

func (o *slicedObject) keyOf(slice policy.Span) string {
	return policy.SliceKey(o.entry.Key, o.version, slice.Start)
}

// name is the same for all indexes with the same slices.
func (o *slicedObject) name() string { return o.keyOf(policy.Span{}) }

// park keeps r for the fetch of the next whole slice that it has, or closes it if it has none.
func (o *slicedObject) park(r *reply, stamp store.Stamp) {
	next := o.sliceAt(r.unread.Start)
	if next.Start < r.unread.Start && next.End < o.Length {
		next = o.sliceAt(next.End)
	}
	if next.Start < next.End && r.unread.Contains(next) {
		o.handler.parking.put(o.name(), next, r, stamp)
	} else {
		discard(r.response)
	}
}

// mismatch returns why r does not have this part of this version, if so. It makes r.Response the whole that r is a part of.
func (o *slicedObject) mismatch(r *reply, part policy.Span) policy.Reason {
	var valid bool
	switch r.Status {
	case http.StatusPartialContent:
		r.Response, r.unread, valid = r.Whole()
	case http.StatusOK: // the origin ignores Range
		r.unread, r.rangeless, valid = policy.Span{End: r.Length}, true, r.Length >= 0
	default:
		return policy.ReasonStatus
	}
	switch index, _ := policy.IndexOf(&r.Response); {
	case index.Validator != o.Validator, valid && index != o.Index:
		return policy.ReasonChanged
	case !valid, !r.unread.Contains(part):
		return policy.ReasonBadRange
	}
	return ""
}

// end removes the index and its slices from the fleet, unless a purge or another version has done so.
func (o *slicedObject) end(ctx context.Context, fields keying.Fields) {
	s := o.handler.store
	current, _ := s.Lookup(o.entry.Key, fields)
	if current == nil {
		current = o.entry
	}
	if index, _ := readIndex(current); index == o.Index && !s.Check(current).Purged {
		_, _ = s.Purge(ctx, store.Purge{Kind: store.PurgeWrite, Value: o.entry.Key}) // it is in force here whatever Redis does
	}
}

// sliceFetch gets one slice, from a reply that may have a run of them. It is a revalidate.Fetcher.
type sliceFetch struct {
	*fetch
	object *slicedObject
	slice  policy.Span
	// member is the client that caused the fetch, and unusable the ID of an entry of the slice that it could not use, or 0.
	member   *member
	unusable uint64
}

// newSliceFetch sends only the kinds of credentials that the index was fetched with.
func (r *sliceReader) newSliceFetch(slice policy.Span, unusable *store.Entry) *sliceFetch {
	o := r.slicedObject
	f := o.handler.newFetch(o.route, r.view.Fetch().ForSlices(&o.entry.Response), nil, r.cause)
	return &sliceFetch{fetch: f, object: o, slice: slice, member: r.member, unusable: unusable.ID()}
}

// Fetch returns the slice if it is pinned. Otherwise it reads it from a parked reply, or else asks the origin, and stores it if policy.Cacheable allows.
func (f *sliceFetch) Fetch(ctx context.Context, flight *revalidate.Flight) revalidate.Outcome {
	if pinned := f.member.pinned(f.slice); usableSlice(f.handler.store, pinned) && pinned.ID() != f.unusable {
		return revalidate.Outcome{Kind: revalidate.Found, Entry: pinned, InMemory: true}
	}
	f.started.Store(true)
	f.route.origin.inFlight.Add(1)
	defer f.route.origin.inFlight.Add(-1)

	if outcome, found := f.readParked(ctx, flight); found {
		return outcome
	}
	run := f.run()
	if f.handler.store.Sharing() && f.route.coalesces {
		done := make(chan struct{})
		defer close(done)
		run = f.readAhead(ctx, run, done)
	}
	f.byteRange = run.RangeField()
	r, err := f.askForSlice(ctx, flight)
	var outcome revalidate.Outcome
	if err == nil {
		if r.Refusal != "" {
			return f.refuse(ctx, r)
		}
		outcome, err = f.read(ctx, flight, r)
	}
	if err != nil {
		return revalidate.Outcome{Kind: revalidate.Failed, Reason: string(f.route.origin.failureReason(err))}
	}
	return outcome
}

// readParked reports false if no parked reply brings the slice.
func (f *sliceFetch) readParked(ctx context.Context, flight *revalidate.Flight) (outcome revalidate.Outcome, found bool) {
	h, o := f.handler, f.object
	parked := h.parking.take(o.name(), f.slice)
	if parked == nil {
		return outcome, false
	}
	if h.store.Overtaken(o.entry.Key, o.entry, parked.stamp) {
		discard(parked.response)
		return outcome, false
	}
	outcome, err := f.read(ctx, flight, parked.reply)
	return outcome, err == nil // the origin may have closed a connection that stood still
}

// askForSlice returns a judged reply. Neither a field of one client's request nor Range itself must end the object,
// so a refusal is checked without those.
func (f *sliceFetch) askForSlice(ctx context.Context, flight *revalidate.Flight) (r *reply, err error) {
	ask := func(sent *request.Fetch, queueWait time.Duration) {
		if r != nil {
			discard(r.response)
		}
		if r, err = f.ask(ctx, sent, nil, queueWait); err == nil {
			r.Refusal = f.judge(r)
		}
	}
	refused := func() bool { return err == nil && r.Refusal != "" && !policy.IsFailure(r.Status) }

	ask(f.request, flight.QueueWait())
	if vary := f.object.entry.Vary; refused() && (policy.BlamesRequest(r.Status) || f.request.Unusual(vary)) {
		ask(f.request.Minimal(vary, false), 0)
	}
	if refused() && f.blamesRange(r) {
		f.byteRange = ""
		ask(r.sent, 0)
	}
	return r, err
}

// blamesRange reports whether a refused reply may have come from an origin that would still send the whole object:
// one that rejects Range, or leaves the validator or the compression out of a 206.
func (f *sliceFetch) blamesRange(r *reply) bool {
	if r.Refusal == policy.ReasonChanged && r.response.StatusCode == http.StatusPartialContent {
		index, _ := policy.IndexOf(&r.Response)
		return index.Encoding != f.object.Encoding || r.Header.Get("Etag") == ""
	}
	return r.Status == http.StatusNotImplemented || policy.BlamesRequest(r.Status) && r.Status != http.StatusUnauthorized
}

// judge returns why r may not be stored as the slice, if so.
func (f *sliceFetch) judge(r *reply) policy.Reason {
	if reason := f.object.mismatch(r, f.slice); reason != "" {
		return reason
	}
	r.AsIndex()
	r.EarlierVary = f.object.entry.Vary
	c := policy.Cacheable(&f.route.rules, r.sent.Facts, &r.Response)
	if c.Refusal == "" && !policy.FitsVariant(&c, &f.object.entry.Response) {
		return policy.ReasonVary
	}
	return c.Refusal
}

// refuse closes r, and ends the object unless the origin is only failing or its answer may be due to who asked.
func (f *sliceFetch) refuse(ctx context.Context, r *reply) revalidate.Outcome {
	discard(r.response)
	reason, index := r.Refusal, &f.object.entry.Response
	personal := r.sent.Facts.Credentials() || policy.WithCookie(index) || policy.Authorized(index)
	switch {
	case policy.IsFailure(r.Status):
		return revalidate.Outcome{
			Kind: revalidate.Failed, Reason: string(policy.ReasonOriginError), Status: r.Status, RetryAfter: policy.RetryAfter(r.Header, r.Date),
		}
	case reason == policy.ReasonChanged, r.Status == http.StatusRequestedRangeNotSatisfiable, reason == policy.ReasonStatus && !personal:
		f.object.end(ctx, f.request)
		reason = policy.ReasonChanged
	case reason == policy.ReasonBadRange, !personal:
		f.object.end(ctx, f.request)
		f.handler.hitForMiss.note(index.Key, r.sent.Facts.Credentials(), refusalOf(reason, &r.Response))
	}
	return revalidate.Outcome{Kind: revalidate.Unshareable, Reason: string(reason), Status: r.Status}
}

// read stores the slice from r, which has it, and parks or closes r.
func (f *sliceFetch) read(ctx context.Context, flight *revalidate.Flight, r *reply) (revalidate.Outcome, error) {
	h, o := f.handler, f.object
	body, err := f.readBody(ctx, r)
	if err != nil {
		err = cmp.Or(context.Cause(r.ctx), err)
		if discard(r.response); errors.Is(err, fill.ErrNoRoom) {
			return revalidate.Outcome{Kind: revalidate.Unshareable, Reason: string(policy.ReasonBusy)}, nil
		}
		return revalidate.Outcome{}, err
	}
	o.park(r, flight.Stamp())
	stored := policy.StoreSlice(&o.entry.Response, o.keyOf(f.slice), h.store.Now())
	entry, notKept := h.keep(f.route, &candidate{Response: stored, body: body, stamp: flight.Stamp()})
	return revalidate.Outcome{Kind: revalidate.Stored, Entry: entry, Unkept: notKept == policy.ReasonPurged, Reason: string(notKept)}, nil
}

func (f *sliceFetch) readBody(ctx context.Context, r *reply) (body object.Body, err error) {
	from, length := watchedBody{r, f.route.originTimeout}, f.slice.End-f.slice.Start
	if _, err := io.CopyN(io.Discard, from, f.slice.Start-r.unread.Start); err != nil {
		return body, err
	}
	buffer := fill.New(f.handler.store.Budget())
	defer buffer.End(fill.ErrAbandoned) // which does nothing to a complete body
	if !buffer.Reserve(ctx, length) {
		return body, fill.ErrNoRoom
	}
	if err := buffer.Fill(ctx, from, length, length, func(whole object.Body) { body = whole }); err != nil {
		return body, err
	}
	if r.unread.Start = f.slice.End; r.unread.Start == r.unread.End {
		if extra, _ := io.CopyN(io.Discard, from, 1); extra > 0 {
			return body, errLongerThanRange
		}
	}
	return body, nil
}
