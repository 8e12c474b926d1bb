package httpcache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/herdgate/herdgate/internal/cache/obtain"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

// Warm looks again within these bounds, so that it notices a purge or an eviction too.
const (
	soonestWarm = 100 * time.Millisecond
	latestWarm  = time.Minute
)

// Warm makes sure that the variant of rawURL for header is stored and not due
// for refresh, with at most one fetch for the fleet. A path alone means SiteURL.
// It returns how soon to call it again to keep it so; with an error, how long
// the origin should be left alone, if that is known.
func (h *Handler) Warm(ctx context.Context, rawURL string, header http.Header) (next time.Duration, err error) {
	r, key, err := h.routing.Load().cachedKeyOf(rawURL, nil, header)
	if err != nil {
		return 0, err
	}
	v := r.viewOf(key, header.Clone())
	entry, err := h.ensure(ctx, r, v, causeWarm)
	if err == nil {
		err = h.warmSlices(ctx, r, entry, v)
	}
	switch missing, isMissing := errors.AsType[*obtain.Missing](err); {
	case isMissing:
		return missing.RetryAfter, errorOf(&missing.Outcome)
	case err != nil:
		return 0, err
	case entry.Status >= http.StatusBadRequest:
		return 0, fmt.Errorf("the origin answered %d", entry.Status)
	case policy.AlwaysValidate(&entry.Response):
		return 0, errors.New("the response has no lifetime, so every request must ask the origin")
	case entry.Expires <= entry.Fetched:
		return max(entry.NoRefreshBefore.Sub(h.store.Now()), time.Second), nil
	}
	return min(max(revalidate.DueAt(entry).Sub(h.store.Now()), soonestWarm), latestWarm), nil
}

// ensure gets an entry for v that is not due for refresh, with no client to answer.
func (h *Handler) ensure(ctx context.Context, r *route, v *request.View, cause string) (*store.Entry, error) {
	w := &warming{ctx: ctx, handler: h, route: r, view: v, cause: cause}
	err := r.obtain.Obtain(ctx, w, &obtain.History{})
	return w.entry, cmp.Or(err, w.err)
}

// warming is the obtain.Want of ensure.
type warming struct {
	ctx     context.Context
	handler *Handler
	route   *route
	view    *request.View
	cause   string
	found   finding

	entry *store.Entry
	err   error
}

func (w *warming) LookUp(h *obtain.History) obtain.Next {
	now := w.handler.store.Now()
	w.found = findOrOffered(w.handler.store, w.view, h, now)
	if w.found.verdict != policy.Fresh || now >= revalidate.DueAt(w.found.entry) {
		return obtain.Fetch
	}
	w.entry = w.found.entry
	return obtain.Done
}

func (w *warming) Job(h *obtain.History) obtain.Job {
	v := w.view
	vary := policy.RequiredVary(v.Rules, v.Facts, cmp.Or(w.found.vary, h.Vary))
	return obtain.Job{Patient: true, Job: revalidate.Job{
		Key: v.Key, Vary: vary, Variant: keying.Variant(vary, v), Stale: w.found.entry, Background: w.cause == causeWarm,
	}}
}

func (w *warming) NewFetcher(*obtain.History) revalidate.Fetcher {
	return w.handler.newFetch(w.route, w.view.Fetch(), w.found.usable(), w.cause)
}

// Follow waits for the whole body, and for Redis to have it.
func (w *warming) Follow(h *obtain.History, _ *revalidate.Outcome) obtain.Next {
	switch o, err := h.Flight.Settled(w.ctx, redisWait); {
	case err != nil:
		w.err = err
	case o.Unkept:
		return obtain.Purged
	case o.Entry == nil, o.Reason != "":
		w.err = &obtain.Missing{Outcome: o}
	case keying.Variant(o.Entry.Vary, w.view) != o.Entry.Variant:
		return obtain.OtherVariant
	case !obtain.Fetched(&o):
		return h.Offer(&o)
	default:
		w.entry = o.Entry
	}
	return obtain.Done
}

func errorOf(o *revalidate.Outcome) error {
	switch {
	case o.Entry != nil:
		return fmt.Errorf("the response was not stored: %s", o.Reason)
	case o.Kind == revalidate.Unshareable:
		return fmt.Errorf("the response (%d) may not be stored: %s", o.Status, o.Reason)
	case o.Kind == revalidate.Skipped:
		return errors.New("the origin failed a moment ago")
	case o.Status != 0:
		return fmt.Errorf("the origin answered %d", o.Status)
	}
	_, _, message := ownAnswer(reasonOf(o))
	return errors.New(message)
}
