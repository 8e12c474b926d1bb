package httpcache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"go.opentelemetry.io/otel/trace"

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
	r, key, err := h.routing.Load().cachedKeyOf(rawURL, nil)
	if err != nil {
		return 0, err
	}
	v := r.viewOf(key, header.Clone())
	outcome, err := h.ensure(ctx, r, v, causeWarm)
	if err == nil {
		err = h.warmSlices(ctx, r, outcome.Entry, v)
	}
	switch entry := outcome.Entry; {
	case err != nil:
		return outcome.RetryAfter, err
	case entry.Status >= http.StatusBadRequest:
		return 0, fmt.Errorf("the origin answered %d", entry.Status)
	case policy.AlwaysValidate(&entry.Response):
		return 0, errors.New("the response has no lifetime, so every request must ask the origin")
	case entry.Expires <= entry.Fetched:
		return max(entry.NoRefreshBefore.Sub(h.store.Now()), time.Second), nil
	}
	return min(max(revalidate.DueAt(outcome.Entry).Sub(h.store.Now()), soonestWarm), latestWarm), nil
}

// ensure gets an entry for v that is not due for refresh, with no client to answer.
func (h *Handler) ensure(ctx context.Context, r *route, v *request.View, cause string) (revalidate.Outcome, error) {
	var last *revalidate.Flight
	var offered *store.Entry
	vary := ""
	for range maxRounds {
		now := h.store.Now()
		found := find(h.store, v, now)
		if found.entry == nil && offered != nil {
			found = assess(h.store, offered, v, now)
		}
		if found.verdict == policy.Fresh && now < revalidate.DueAt(found.entry) {
			return revalidate.Outcome{Kind: revalidate.Found, Entry: found.entry}, nil
		}
		vary = policy.RequiredVary(v.Rules, v.Facts, cmp.Or(found.vary, vary))
		job := revalidate.Job{Key: v.Key, Vary: vary, Variant: keying.Variant(vary, v), Stale: found.entry, Background: cause == causeWarm, Chunked: true}
		job.Parent = trace.SpanFromContext(ctx)
		last = r.coordinator.Join(job, last, func() revalidate.Fetcher {
			return h.newFetch(r, v.Fetch(), found.usable(), cause)
		})
		outcome, err := last.Settled(ctx, redisWait)
		if !job.Background {
			last.Leave()
		}
		switch {
		case err != nil:
			return outcome, err
		case outcome.Entry == nil:
			return outcome, errorOf(outcome)
		case outcome.Unkept:
			continue
		case outcome.Reason != "":
			return outcome, fmt.Errorf("the response was not stored: %s", outcome.Reason)
		}
		if vary = outcome.Entry.Vary; keying.Variant(vary, v) == outcome.Entry.Variant {
			if offered = outcome.Entry; outcome.Kind == revalidate.Stored || outcome.Awaited {
				return outcome, nil
			}
		}
	}
	return revalidate.Outcome{}, errors.New("purges kept overtaking the fetch")
}

func errorOf(outcome revalidate.Outcome) error {
	switch {
	case outcome.Kind == revalidate.Unshareable:
		return fmt.Errorf("the response (%d) may not be stored: %s", outcome.Status, outcome.Reason)
	case outcome.Kind == revalidate.Skipped:
		return errors.New("the origin failed a moment ago")
	case outcome.Kind == revalidate.Shed:
		outcome.Reason = string(policy.ReasonOriginBusy)
	case outcome.Status != 0:
		return fmt.Errorf("the origin answered %d", outcome.Status)
	}
	_, _, message := ownAnswer(policy.Reason(outcome.Reason))
	return errors.New(message)
}
