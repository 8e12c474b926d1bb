package httpcache

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/herdgate/herdgate/internal/cache/compress"
	"github.com/herdgate/herdgate/internal/cache/obtain"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/storage/fill"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/internal/text/wire"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

const (
	// commitAfter is how long a response is held back: for the first byte of its body, or for
	// all of it if a stale copy could stand in or a range can only be cut from the whole.
	commitAfter = time.Second
	// recodeAfter is how long a client waits for the rest of a small body, so as to get it compressed.
	recodeAfter = 100 * time.Millisecond
)

// stream makes the response from an entry whose body is still arriving.
func (x *exchange) stream(h *obtain.History, o *revalidate.Outcome, ownFields http.Header) obtain.Next {
	m, conditions := x.miss, x.view.Conditions()
	if m.fetch == nil {
		m.reader = o.Body.Open()
	}
	length, err := strconv.ParseInt(wire.Value(o.Entry.Header, "Content-Length"), 10, 64)
	if err != nil {
		length = -1
	}
	whole := x.awaitWholeToRecode(h.Flight, o, length)
	if whole != nil {
		return x.deliver(whole, ownFields)
	}
	partial := len(conditions.Range) > 0 && !conditions.FromStart()
	needsWhole := partial && (length < 0 || conditions.ManyRanges())

	err = x.holdBack(o.Body, needsWhole)
	kept := o.Body.Kept()
	askedForRange := h.Leads() && m.fetch.byteRange != "" // so asking again would bring the same
	measured := false
	switch {
	case errors.Is(err, object.ErrBehind), err == nil && partial && !kept && !askedForRange:
		return x.goTo(pass, x.whyNotKept(o.Body))
	case err != nil:
		final, gone := h.Flight.Final(x.in.Context())
		if gone != nil {
			return x.goTo(refuse, policy.ReasonClientGone)
		}
		x.report = report{CacheStatus: cacheStatus{Forward: m.forward}}
		return x.Follow(h, &final)
	case !kept && h.Leads():
		x.report.Stored, x.report.Reason, x.report.result = false, x.whyNotKept(o.Body), ResultBypass
	case needsWhole && !m.reader.Arriving():
		length, measured = o.Body.Size(), true
	}
	x.response.SetStored(o.Entry, m.reader, length, &x.view, x.route.bypass)
	m.reader = object.Reader{}
	if measured {
		x.response.Header.Set("Content-Length", strconv.FormatInt(length, 10))
	}
	return x.prepare(ownFields)
}

// awaitWholeToRecode waits briefly for the rest of a small body that the client is to get in another coding.
// It returns the complete entry, or nil. length is the body's, or -1.
func (x *exchange) awaitWholeToRecode(flight *revalidate.Flight, o *revalidate.Outcome, length int64) *store.Entry {
	coding := x.view.Coding(&o.Entry.Response, length)
	required := coding.Recodes() && coding.Required || policy.IsTemplate(&o.Entry.Response) // which is then parsed once for all who wait
	if !required && (!coding.Recodes() || length > compress.LargestAwaited) {
		return nil
	}
	ctx := x.in.Context()
	if !required {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, recodeAfter)
		defer cancel()
	}
	if o.Body.Wait(ctx) != nil {
		return nil
	}
	final, _ := flight.Final(x.in.Context()) // after an error it has no entry
	return final.Entry
}

// holdBack waits before the header is sent, while a failure can still get a proper answer.
func (x *exchange) holdBack(body *fill.Buffer, needsWhole bool) error {
	brief, cancel := context.WithTimeout(x.in.Context(), commitAfter)
	defer cancel()
	if needsWhole || x.staleFor(policy.ReasonOriginUnreachable) != nil {
		_ = body.Wait(brief) // Ready, below, reports a failure
	}
	if err := x.miss.reader.Ready(brief); !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return nil
}

func (x *exchange) whyNotKept(body *fill.Buffer) policy.Reason {
	if body.Size() > x.route.rules.MaxObjectSize {
		return policy.ReasonTooLarge
	}
	return policy.ReasonBusy
}
