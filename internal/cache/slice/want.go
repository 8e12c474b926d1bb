package slice

import (
	"cmp"
	"context"
	"errors"

	"github.com/herdgate/herdgate/internal/cache/obtain"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

// need says what depends on a slice.
type need uint8

const (
	// forHeader is the first slice of a response. Its client waits like any other.
	forHeader need = iota
	// toConfirm is like forHeader, but a failed fetch is not repeated: the response can begin without this slice.
	toConfirm
	// forBody has no wait time-out, which could only break off a response that has begun.
	forBody
)

// want is the obtain.Want of one slice.
type want struct {
	*cursor
	slice policy.Span
	need  need
	// unusable is the entry under the slice's key that did not suffice, or nil.
	unusable *store.Entry
	err      error
}

// load makes slice the open one.
func (c *cursor) load(ctx context.Context, slice policy.Span, need need) error {
	c.closeSlice()
	w := &want{cursor: c, slice: slice, need: need}
	err := c.route.Obtain(ctx, w, &obtain.History{})
	if errors.Is(err, obtain.ErrTooManyRounds) {
		return notShared(policy.ReasonPurged)
	}
	err = cmp.Or(err, w.err)
	if err == nil {
		c.skipRun(slice)
	}
	return err
}

func notShared(reason policy.Reason) error {
	return &obtain.Missing{Outcome: revalidate.Outcome{Kind: revalidate.Unshareable, Reason: string(reason)}}
}

func (w *want) LookUp(h *obtain.History) obtain.Next {
	entry, tier := h.Offered, h.OfferedTier
	if entry == nil {
		var onDisk bool
		entry, _, onDisk = w.route.Store.Find(w.KeyAt(w.slice.Start), request.Header{})
		tier = policy.ReasonMemory
		if onDisk {
			tier = policy.ReasonDisk
		}
	}
	held := w.adopt(entry, w.slice)
	if !held {
		w.unusable, h.Offered = entry, nil
		return obtain.Fetch
	}
	if tier == policy.ReasonDisk {
		w.route.Store.Promote(entry)
	}
	w.reader.Tier = tier
	return obtain.Done
}

func (w *want) Job(*obtain.History) obtain.Job {
	return obtain.Job{Job: revalidate.Job{Key: w.KeyAt(w.slice.Start), Stale: w.unusable}, Patient: w.need == forBody}
}

func (w *want) NewFetcher(*obtain.History) revalidate.Fetcher { return w.newFetch(w.slice) }

func (w *want) Follow(h *obtain.History, o *revalidate.Outcome) obtain.Next {
	if o.Entry == nil {
		return w.withoutEntry(h, o)
	}
	if !obtain.Fetched(o) {
		return h.Offer(o)
	}
	held := w.adopt(o.Entry, w.slice)
	switch {
	case held:
		w.reader.Waited, w.reader.Fetched = true, w.reader.Fetched || h.Leads()
	case h.Count(obtain.Purged) < obtain.MaxRetries:
		return obtain.Purged
	default:
		w.err = notShared(policy.ReasonPurged)
	}
	return obtain.Done
}

// withoutEntry retries for the leader too, since its client may be in the middle of a download.
func (w *want) withoutEntry(h *obtain.History, o *revalidate.Outcome) obtain.Next {
	if o.Kind == revalidate.Shed && w.need == forBody { // a refusal could only break off the response
		return obtain.Busy
	}
	retries := obtain.MaxRetries
	if o.RetryAfter > 0 || w.need == toConfirm {
		retries = 0
	}
	next := h.Retry(o, retries)
	if next == obtain.Done {
		w.err = &obtain.Missing{Outcome: *o}
	}
	return next
}
