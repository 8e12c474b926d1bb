package httpcache

import (
	"cmp"
	"context"
	"errors"
	"io"
	"time"

	"github.com/herdgate/herdgate/internal/cache/hitformiss"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/storage/fill"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/internal/text/wire"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

// streamAfter is how long a body may take before waiters start on it. Most are whole by then.
const streamAfter = 10 * time.Millisecond

// fill reads a shareable response's body, letting waiters stream it, and stores it.
func (f *fetch) fill(ctx context.Context, flight *revalidate.Flight, stored store.Response, r *reply) (outcome revalidate.Outcome) {
	if r.unjudged {
		f.held = new(f.body.Open())
		defer f.closeHeld()
	}
	if r.Length > 0 && !f.body.Reserve(ctx, r.Length) {
		return f.forward(flight, stored, r, policy.ReasonBusy)
	}
	streaming := time.AfterFunc(streamAfter, func() { f.announce(flight, stored, r, "") })
	ending := fill.ErrAbandoned // as it stays after a panic
	defer func() {
		streaming.Stop()
		if ending != nil {
			f.body.End(ending)
			discard(r.response)
		}
	}()
	// The entry is in memory before anyone sees the body's end, so a client's next request is a hit.
	err := f.body.Fill(ctx, watchedBody{ctx, f, r.response.Body}, r.Length, f.route.rules.MaxObjectSize, func(body object.Body) {
		if r.unjudged {
			f.judgeBody(r, io.NewSectionReader(f.held, 0, body.Size()))
		}
		if r.Refusal != "" {
			outcome = f.withhold(f.heldReply(r))
			return
		}
		outcome = f.keep(flight, stored, body, r)
	})
	switch {
	case err == nil:
		return outcome
	case errors.Is(err, fill.ErrTooLarge):
		ending = nil
		return f.forward(flight, stored, r, policy.ReasonTooLarge)
	case errors.Is(err, fill.ErrNoRoom):
		ending = nil
		return f.forward(flight, stored, r, policy.ReasonBusy)
	}
	err = cmp.Or(context.Cause(r.call.Context()), err)
	ending = errors.New(err.Error()) // readers must not take it for an error of their own context
	return f.fail(f.route.origin.failureReason(err), 0)
}

// announce lets the waiters start on a body that is still arriving. notKept is why it will not be stored, if that is known.
func (f *fetch) announce(flight *revalidate.Flight, stored store.Response, r *reply, notKept policy.Reason) {
	if r.unjudged {
		return
	}
	stored.Header = wire.WithLength(stored.Header, r.Status, r.Length)
	entry := store.NewEntry(stored, flight.Stamp())
	switch s := f.handler.store; {
	case notKept != "":
	case r.Length >= 0 && !s.HasRoomFor(entry, r.Length):
		notKept = policy.ReasonNoRoom
	case r.Length < 0 && !s.HasRoomFor(entry, f.route.rules.MaxObjectSize):
		notKept = policy.ReasonStreaming
	}
	flight.Announce(revalidate.Outcome{Kind: revalidate.Stored, Entry: entry, Body: f.body, Status: r.Status, Reason: string(notKept)})
}

// forward stops keeping a body. The rest goes on to those who wait for it now, at the pace of the fastest.
func (f *fetch) forward(flight *revalidate.Flight, stored store.Response, r *reply, reason policy.Reason) revalidate.Outcome {
	f.handler.hitForMiss.Note(f.request.Key, r.sent.Facts.Credentials(), hitformiss.Record{Reason: reason, Status: r.Status})
	r.call.Relay()
	f.body.Relay(func() { discard(r.response) }) // which ends a Read that a silent origin would not
	f.announce(flight, stored, r, reason)
	others := flight.Waiters() > 1
	go func() {
		defer discard(r.response)
		if others {
			time.Sleep(streamAfter) // for them to open the body before its start is dropped
		}
		f.body.Forward(r.call.Context(), r.response.Body)
	}()
	if r.unjudged {
		f.giveToLeader(f.heldReply(r))
	}
	// A shortage of memory says nothing against the stale entry.
	return revalidate.Outcome{Kind: revalidate.Unshareable, Reason: string(reason), Status: r.Status, Ends: f.stale != nil && reason == policy.ReasonTooLarge}
}

func (f *fetch) keep(flight *revalidate.Flight, stored store.Response, body object.Body, r *reply) revalidate.Outcome {
	took := f.handler.store.Now().Sub(r.Asked) + flight.QueueWait()
	entry, notKept := f.handler.keep(f.route, &candidate{Response: stored, body: body, previous: f.stale, stamp: flight.Stamp(), took: took})
	return revalidate.Outcome{
		Kind: revalidate.Stored, Entry: entry, Status: r.response.StatusCode, Unkept: notKept == policy.ReasonPurged, Reason: string(notKept),
	}
}
