package httpcache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"time"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/cache/resume"
	"github.com/herdgate/herdgate/internal/cache/slice"
	"github.com/herdgate/herdgate/internal/origin"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/internal/text/wire"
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
	r, err := f.ask(origin.Prefer(ctx, sent.Server), sent.Fetch, nil, 0)
	if err != nil {
		return nil, err
	}
	return f.handOver(r), nil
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
	return &resume.Reply{
		Response: r.Response, Body: handedBody{watchedBody{r, f.route.originTimeout}},
		Partial: r.response.StatusCode == http.StatusPartialContent, Unread: r.unread, Server: origin.ServerOf(r.response),
	}
}

type handedBody struct{ watchedBody }

func (b handedBody) Read(into []byte) (int, error) {
	n, err := b.watchedBody.Read(into)
	if err != nil && !errors.Is(err, io.EOF) {
		err = cmp.Or(context.Cause(b.ctx), err)
	}
	return n, err
}

func (b handedBody) Close() error { return b.response.Body.Close() }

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
		Cache: sliceCache{routeOrigin{h, r, cause}}, Store: h.store, Coordinator: r.coordinator, Rules: &r.rules,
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
	err := body.Warm(ctx)
	if missing := (*slice.Missing)(nil); errors.As(err, &missing) {
		return errorOf(missing.Outcome)
	}
	return err
}

// sliceCache is a slice.Cache.
type sliceCache struct{ routeOrigin }

func (c sliceCache) Origin() resume.Origin { return c.routeOrigin }

func (c sliceCache) Bypass() resume.Origin { return routeOrigin{c.handler, c.route, causeBypass} }

func (c sliceCache) Keep(response store.Response, body object.Body, stamp store.Stamp) (*store.Entry, policy.Reason) {
	return c.handler.keep(c.route, &candidate{Response: response, body: body, stamp: stamp})
}

func (c sliceCache) Refused(key string, personal bool, reason policy.Reason, response *policy.Response) {
	c.handler.hitForMiss.note(key, personal, refusalOf(reason, response))
}

func (c sliceCache) Failed(err error) revalidate.Outcome {
	return revalidate.Outcome{Kind: revalidate.Failed, Reason: string(c.route.origin.failureReason(err))}
}

func (c sliceCache) Obtain(ctx context.Context, want slice.Want) (source slice.Source, err error) {
	h := c.handler
	entry, _, onDisk := h.store.Find(want.Key, request.Header{})
	source.Tier = policy.ReasonMemory
	if onDisk && mayValidate(h.store, entry) {
		h.store.Promote(entry)
		source.Tier = policy.ReasonDisk
	}
	waiting := ctx
	if want.Need != slice.ForBody && c.route.failOnWaitTimeout {
		var cancel context.CancelFunc
		waiting, cancel = context.WithDeadline(ctx, time.Now().Add(c.route.waitTimeout))
		defer cancel()
	}
	var flight *revalidate.Flight
	for attempt := 0; !want.Open(entry); attempt++ {
		if attempt > maxRetries+1 {
			return source, &slice.Missing{Outcome: revalidate.Outcome{Kind: revalidate.Unshareable, Reason: string(policy.ReasonPurged)}}
		}
		own, span := false, h.startWaitSpan(ctx)
		h.waiters.Add(1)
		flight = c.route.coordinator.Join(revalidate.Job{Key: want.Key, Stale: entry, Chunked: true, Parent: span}, flight, func() revalidate.Fetcher {
			own = true
			return want.NewFetcher()
		})
		outcome, err := flight.Final(waiting)
		if err != nil && own { // for the leader, OriginTimeout is the bound
			outcome, err = flight.Final(ctx)
		}
		h.waiters.Add(-1)
		endWaitSpan(span, flight)
		flight.Leave()
		switch {
		case err != nil && ctx.Err() == nil:
			return source, &slice.Missing{Outcome: revalidate.Outcome{Kind: revalidate.Shed, Reason: string(policy.ReasonWaitTimeout)}}
		case err != nil:
			return source, err
		case outcome.Kind == revalidate.Skipped,
			outcome.Kind == revalidate.Failed && outcome.RetryAfter == 0 && attempt < maxRetries && want.Need != slice.ToConfirm:
			continue
		case outcome.Entry == nil:
			return source, &slice.Missing{Outcome: outcome}
		case outcome.Kind == revalidate.Stored, outcome.Awaited:
			source = slice.Source{Fetched: source.Fetched || own && outcome.Kind == revalidate.Stored}
		case outcome.OnDisk:
			source.Tier = policy.ReasonDisk
		case !outcome.InMemory:
			source.Tier = policy.ReasonRedis
		}
		entry = outcome.Entry
	}
	return source, nil
}

// deliverSlices answers from an index.
func deliverSlices(x *exchange) step {
	h := x.handler
	x.endSearch()
	body, valid := h.slices(x.route, causeMiss).Body(x.entry, &x.view)
	if !valid {
		h.store.Drop(x.entry)
		return x.lookUpAgain(policy.ReasonBusy)
	}
	header, status, part := x.slicedHeader(body.Index)
	if x.view.Method == http.MethodHead || part.Start == part.End {
		x.sendSlicedHeader(header, status)
		return nil
	}
	switch directives := &x.view.Directives; {
	case !directives.OnlyIfCached && !directives.NoStore, body.Holds(part):
	case directives.OnlyIfCached:
		return x.then(refuse, policy.ReasonOnlyIfCached)
	default:
		return x.then(pass, policy.ReasonRequestNoStore)
	}
	body.Unconfirmed = x.report.hit
	reader, err := body.Open(x.in.Context(), part)
	if err != nil {
		return x.withoutFirstSlice(err)
	}
	defer reader.Close()
	x.reportSlices(reader)
	x.sendSlicedHeader(header, status)
	x.sendSlices(reader, part)
	return nil
}

// slicedHeader applies the request's conditions and range. Several ranges get the whole object.
func (x *exchange) slicedHeader(index policy.Index) (http.Header, int, policy.Span) {
	header, conditions, now := http.Header{}, x.view.Conditions(), x.handler.store.WallClock()
	setHeader(header, policy.IndexHeader(&x.entry.Response, index), x.entry, cacheStatus{}, x.handler.store.Now())
	maps.Copy(header, x.ownFields)
	if conditions.NotModified(http.StatusOK, header.Get, now) {
		maps.DeleteFunc(header, func(field string, _ []string) bool { return policy.LeftOutOf304(field) })
		return header, http.StatusNotModified, policy.Span{}
	}
	status, part := narrowToRange(&conditions, http.StatusOK, header, index.Length, now)
	return header, status, part
}

func (x *exchange) sendSlicedHeader(header http.Header, status int) {
	upstream, _ := wire.CutCacheStatus(x.entry.Header)
	header.Set("Cache-Status", string(x.report.appendTo(nil, upstream)))
	maps.Copy(x.writer.Header(), header)
	x.report.status = status
	x.writer.WriteHeader(status)
}

// reportSlices corrects the report of a hit on the index, once the first slice is open.
// Redis is not searched ahead, so with it the response may claim neither a hit nor a fetch.
func (x *exchange) reportSlices(reader *slice.Reader) {
	switch report := &x.report; {
	case !report.hit:
	case reader.Waited:
		report.cacheStatus = cacheStatus{forward: forwardPartial, collapsed: !reader.Fetched, reason: policy.ReasonSliced}
	case !reader.Complete && x.handler.store.Sharing():
		report.hit, report.reason = false, policy.ReasonSliced
	case !reader.Complete:
		report.cacheStatus = cacheStatus{forward: forwardPartial, reason: policy.ReasonSliced}
	case report.reason == report.tier && reader.Tier != policy.ReasonMemory:
		report.reason, report.tier = reader.Tier, reader.Tier
	}
}

func (x *exchange) sendSlices(reader *slice.Reader, part policy.Span) {
	out := relayWriter{ResponseWriter: x.writer, request: x.in, length: part.End - part.Start}
	data, err := reader.Next(x.in.Context())
	for ; err == nil; data, err = reader.Next(x.in.Context()) {
		if _, lost := out.Write(data); lost != nil {
			break
		}
	}
	report, complete := &x.report, errors.Is(err, io.EOF)
	report.bytes = out.sent
	switch {
	case err != nil && !complete && x.in.Context().Err() == nil:
		report.result = ResultError
	case reader.Fetched:
		report.result, report.tier = ResultMiss, ""
	case reader.Waited && report.tier != "":
		report.result, report.tier = ResultCoalesced, ""
	}
	if !complete {
		panic(http.ErrAbortHandler)
	}
}

// withoutFirstSlice is the step after the first slice could not be had.
func (x *exchange) withoutFirstSlice(err error) step {
	x.report = report{cacheStatus: cacheStatus{forward: cmp.Or(x.report.forward, forwardPartial)}}
	var missing *slice.Missing
	if !errors.As(err, &missing) {
		return x.then(refuse, policy.ReasonClientGone)
	}
	switch reason := policy.Reason(missing.Reason); {
	case reason == policy.ReasonChanged:
		return x.lookUpAgain(reason)
	case missing.Kind == revalidate.Unshareable:
		return x.then(pass, reason)
	case missing.Kind == revalidate.Shed:
		return x.then(refuse, cmp.Or(reason, policy.ReasonOriginBusy))
	default:
		x.sendRefusal(cmp.Or(reason, policy.ReasonOriginUnreachable), missing.Status, missing.RetryAfter)
		return nil
	}
}

// lookUpAgain starts over after an index proved useless, or passes a request that keeps meeting such.
func (x *exchange) lookUpAgain(reason policy.Reason) step {
	x.entry, x.ownFields = nil, nil
	if x.uselessIndexes++; x.uselessIndexes > maxRetries {
		return x.then(pass, reason)
	}
	return lookUp
}
