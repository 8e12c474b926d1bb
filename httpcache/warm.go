package httpcache

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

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
	keys, err := h.keysFor(rawURL, nil)
	if err != nil {
		return 0, err
	}
	outcome, err := h.ensure(ctx, keys[0], h.endToEnd(header.Clone(), ""), causeWarm)
	switch entry := outcome.Entry; {
	case err != nil:
		return outcome.RetryAfter, err
	case entry.Status >= http.StatusBadRequest:
		return 0, fmt.Errorf("the origin answered %d", entry.Status)
	case entry.Flags&flagAlwaysValidate != 0:
		return 0, errors.New("the response has no lifetime, so every request must ask the origin")
	case entry.Expires <= entry.Fetched:
		return max(entry.NoRefreshBefore.Sub(h.store.Now()), time.Second), nil
	}
	return min(max(revalidate.DueAt(outcome.Entry).Sub(h.store.Now()), soonestWarm), latestWarm), nil
}

// ensure gets an entry for key that is not due for refresh, with no client to answer. It keeps header.
func (h *Handler) ensure(ctx context.Context, key string, header http.Header, cause string) (revalidate.Outcome, error) {
	fields := headerFields(header)
	var last *revalidate.Flight
	var offered *store.Entry
	vary := ""
	for range maxRounds {
		now := h.store.Now()
		found := h.lookUp(key, fields, wishes{}, now)
		if found.entry == nil && offered != nil {
			found = h.assess(offered, fields, wishes{}, now)
		}
		if found.verdict == fresh && now < revalidate.DueAt(found.entry) {
			return revalidate.Outcome{Kind: revalidate.Found, Entry: found.entry}, nil
		}
		if found.vary != "" {
			vary = found.vary
		}
		job := revalidate.Job{Key: key, Vary: vary, Variant: keying.Variant(vary, fields), Stale: found.entry, Background: cause == causeWarm}
		last = h.coordinator.Join(job, last, func() revalidate.Fetcher {
			return &fetch{handler: h, key: key, header: header, stale: found.entry, cause: cause}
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
		}
		if vary = outcome.Entry.Vary; keying.Variant(vary, fields) == outcome.Entry.Variant {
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
		outcome.Reason = string(reasonOriginBusy)
	case outcome.Status != 0:
		return fmt.Errorf("the origin answered %d", outcome.Status)
	}
	_, _, message := ownAnswer(Reason(outcome.Reason))
	return errors.New(message)
}
