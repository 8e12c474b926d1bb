package httpcache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/herdgate/herdgate/internal/cache/hitformiss"
	"github.com/herdgate/herdgate/internal/cache/obtain"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/cache/respond"
	"github.com/herdgate/herdgate/internal/cache/resume"
	"github.com/herdgate/herdgate/internal/cache/slice"
	"github.com/herdgate/herdgate/internal/origin"
	"github.com/herdgate/herdgate/internal/origin/limit"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

// routeOrigin is a resume.Origin. cause is why it is asked.
type routeOrigin struct {
	handler *Handler
	route   *route
	cause   string
}

func (o routeOrigin) Ask(ctx context.Context, sent resume.Request) (*resume.Reply, error) {
	f := o.handler.newFetch(o.route, sent.Fetch, nil, o.cause)
	f.byteRange = sent.Range
	defer f.closeAfterPanic()
	r, err := f.ask(origin.Prefer(ctx, sent.Server), sent.Fetch, nil)
	if err != nil {
		return nil, err
	}
	handed := f.handOver(r)
	f.call = nil
	return handed, nil
}

func (o routeOrigin) Servers() (up []string) {
	for _, server := range o.route.origin.Servers() {
		if server.Up {
			up = append(up, server.Address)
		}
	}
	return up
}

// handOver returns r for another package to read and close.
func (f *fetch) handOver(r *reply) *resume.Reply {
	r.call.Pause()
	return &resume.Reply{
		Response: r.Response, Body: handedBody{r.response.Body, r.call},
		Partial: r.response.StatusCode == http.StatusPartialContent, Unread: r.unread, Server: origin.ServerOf(r.response),
	}
}

// handedBody counts among the cache's fetches only while it is being read, so a slow client holds no place.
type handedBody struct {
	io.ReadCloser
	call *origin.Call
}

func (b handedBody) Read(into []byte) (int, error) {
	b.call.Resume()
	defer b.call.Pause()
	return b.ReadCloser.Read(into)
}

// chooseForm decides whether a reply is to be stored whole or in slices. It reports false if the whole object must be asked for.
func (f *fetch) chooseForm(r *reply) (usable bool) {
	if f.byteRange != "" && r.IsPart() {
		r.response.StatusCode = http.StatusPartialContent // for relay
	}
	r.unread, usable = slice.ChooseForm(&f.route.rules, resume.Request{Fetch: r.sent, Range: f.byteRange}, f.stale, &r.Response)
	return usable
}

// keepIndex stores the index of a shareable reply, and leaves its body to the fetches of the slices.
func (f *fetch) keepIndex(flight *revalidate.Flight, stored store.Response, r *reply) revalidate.Outcome {
	sent := resume.Request{Fetch: r.sent, Range: f.byteRange}
	index := f.handler.slices(f.route, f.cause).NewIndex(stored, flight.Stamp(), sent, f.handOver(r))
	return f.keep(flight, stored, index, r)
}

// slices returns a route as the slice package needs it. cause is why slices are fetched.
func (h *Handler) slices(r *route, cause string) *slice.Route {
	return &slice.Route{
		Cache: sliceCache{routeOrigin{h, r, cause}}, Store: h.store, Route: &r.obtain, Rules: &r.rules,
		Leases: r.coalesces && h.store.Sharing(), Downloads: &h.downloads,
	}
}

// warmSlices fetches the slices that no tier has, if entry is an index.
func (h *Handler) warmSlices(ctx context.Context, r *route, entry *store.Entry, v *request.View) error {
	body, sliced := h.slices(r, causeWarm).Body(entry, v)
	if !sliced {
		return nil
	}
	if !h.store.HasRoomFor(entry, body.Size()) {
		return fmt.Errorf("the response was not stored: %s", policy.ReasonNoRoom)
	}
	return body.Warm(ctx)
}

// sliceCache is a slice.Cache.
type sliceCache struct{ routeOrigin }

func (c sliceCache) Origin() resume.Origin { return c.routeOrigin }

func (c sliceCache) Bypass() resume.Origin { return c.route.bypass }

func (c sliceCache) Keep(response store.Response, body object.Body, stamp store.Stamp) (*store.Entry, policy.Reason) {
	return c.handler.keep(c.route, &candidate{Response: response, body: body, stamp: stamp})
}

func (c sliceCache) Refused(key string, personal bool, reason policy.Reason, response *policy.Response) {
	c.handler.hitForMiss.Note(key, personal, hitformiss.RecordOf(reason, response))
}

func (c sliceCache) Failed(err error) revalidate.Outcome {
	if errors.Is(err, limit.ErrBusy) {
		return revalidate.Outcome{Kind: revalidate.Shed}
	}
	return revalidate.Outcome{Kind: revalidate.Failed, Reason: string(c.route.origin.failureReason(err))}
}

// setSliced makes the response from an index. It reports false if that has left memory.
func (x *exchange) setSliced(entry *store.Entry) bool {
	body, valid := x.handler.slices(x.route, causeMiss).Body(entry, &x.view)
	if valid {
		body.Unconfirmed = x.report.Hit
		x.response.SetEntry(entry, policy.IndexHeader(&entry.Response, body.Index), &slicedBody{Body: body, exchange: x})
	}
	return valid
}

// slicedBody is a respond.Body and its Reader. It corrects the report of a hit on the index by what became of the slices.
type slicedBody struct {
	*slice.Body
	*slice.Reader
	exchange *exchange
}

func (b *slicedBody) Open(ctx context.Context, part policy.Span) (_ respond.Reader, err error) {
	report, directives := &b.exchange.report, &b.exchange.view.Directives
	switch {
	case !directives.OnlyIfCached && !directives.NoStore, b.Holds(part):
		b.Reader, err = b.Body.Open(ctx, part)
	case directives.OnlyIfCached:
		err = &obtain.Missing{Outcome: revalidate.Outcome{Reason: string(policy.ReasonOnlyIfCached)}}
	default:
		err = &obtain.Missing{Outcome: revalidate.Outcome{Kind: revalidate.Unshareable, Reason: string(policy.ReasonRequestNoStore)}}
	}
	switch {
	case err != nil:
		report.Forward = cmp.Or(report.Forward, forwardPartial)
		return nil, err
	case !report.Hit:
	case b.Waited:
		report.CacheStatus = cacheStatus{Forward: forwardPartial, Collapsed: !b.Fetched, Reason: policy.ReasonSliced}
	case !b.Complete && b.exchange.handler.store.Sharing(): // Redis is not searched ahead, so this may be neither a hit nor a fetch
		report.Hit, report.Reason = false, policy.ReasonSliced
	case !b.Complete:
		report.CacheStatus = cacheStatus{Forward: forwardPartial, Reason: policy.ReasonSliced}
	case report.Reason == report.tier && b.Tier != policy.ReasonMemory:
		report.Reason, report.tier = b.Tier, b.Tier
	}
	return b, nil
}

func (b *slicedBody) Close() {
	b.Reader.Close()
	switch report := &b.exchange.report; {
	case b.Fetched:
		report.result, report.tier = ResultMiss, ""
	case b.Waited && report.tier != "":
		report.result, report.tier = ResultCoalesced, ""
	}
}
