package httpcache

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/internal/text/wire"
)

// commitAfter is how long a response is held back: for the first byte of its body, or for
// all of it if a stale copy could stand in or a range can only be cut from the whole.
const commitAfter = time.Second

// stream answers from an entry whose body is still arriving.
func stream(x *exchange) step {
	w, conditions := x.search.waiter, x.view.Conditions()
	if w.fetch == nil {
		w.reader = w.outcome.Body.Open()
	}
	if x.awaitWholeToRecode(w) {
		return deliver
	}
	length := int64(-1)
	if value := wire.Value(x.entry.Header, "Content-Length"); value != "" {
		length, _ = strconv.ParseInt(value, 10, 64) // written by wire.WithLength
	}
	partial := len(conditions.Range) > 0 && !conditions.FromStart()
	needsWhole := partial && (length < 0 || conditions.ManyRanges(nil, x.handler.store.WallClock()))

	err := x.holdBack(w, needsWhole)
	kept := w.outcome.Body.Kept()
	askedForRange := w.leads() && w.fetch.byteRange != "" // so asking again would bring the same
	switch {
	case errors.Is(err, object.ErrBehind), err == nil && partial && !kept && !askedForRange:
		return x.then(pass, x.whyNotKept(w))
	case err != nil:
		final, gone := w.flight.Final(x.in.Context())
		if gone != nil {
			return x.then(refuse, policy.ReasonClientGone)
		}
		w.outcome, x.ownFields, x.report = final, nil, report{cacheStatus: cacheStatus{forward: x.search.forward}}
		return follow
	case !kept && w.leads():
		x.report.stored, x.report.reason, x.report.result = false, x.whyNotKept(w), ResultBypass
	case needsWhole && !w.reader.Arriving():
		length = w.outcome.Body.Size()
		x.writer.Header().Set("Content-Length", strconv.FormatInt(length, 10))
	}
	body := w.reader
	defer body.Close()
	w.reader = object.Reader{}
	x.endSearch()
	x.send(x.entry, &body, length)
	return nil
}

// holdBack waits before the header is sent, while a failure can still get a proper answer.
func (x *exchange) holdBack(w *waiter, needsWhole bool) error {
	brief, cancel := context.WithTimeout(x.in.Context(), commitAfter)
	defer cancel()
	if needsWhole || x.staleFor(policy.ReasonOriginUnreachable, x.handler.store.Now()).entry != nil {
		_ = w.outcome.Body.Wait(brief) // Ready, below, reports a failure
	}
	if err := w.reader.Ready(brief); !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return nil
}

func (x *exchange) whyNotKept(w *waiter) policy.Reason {
	if w.outcome.Body.Size() > x.route.rules.MaxObjectSize {
		return policy.ReasonTooLarge
	}
	return policy.ReasonBusy
}
