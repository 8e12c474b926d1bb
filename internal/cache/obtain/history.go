package obtain

import (
	"time"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

// MaxRetries is how many more fetches a caller waits for after one has failed.
const MaxRetries = 2

// Next is how a round of the loop goes on. Every value after Fetch is a reason for another round.
type Next uint8

// The values of Next.
const (
	Done  Next = iota // the Want has its result, or knows that it gets none
	Fetch             // wait for a shared fetch

	Offered      // an entry was found elsewhere, and the next lookup judges it: see History.Offer
	OtherVariant // the fetch was for another variant
	Purged       // a purge ruled the fetch out
	Evicted      // the entry's body left memory before it was opened
	Changed      // the origin no longer has the version that the entry describes
	Personal     // the answer was only for the credentials that it was fetched with
	Refused      // the origin refused the fetch, perhaps for a field of the leader's request
	Failed       // the fetch failed
	TimedOut     // the wait took too long; those who have waited as long now fetch once among themselves
	Skipped      // the flight asked the origin nothing
	Busy         // the origin had no place for a fetch that a response under way needs
	nextCount
)

// The values of revalidate.Job.Group.
const (
	// GroupAnonymous fetches without credentials, after a request with them got an answer that was not for others.
	GroupAnonymous uint8 = iota + 1
	groupTimedOut
)

// History is what the rounds so far have shown. The zero value is ready for Obtain.
type History struct {
	// Vary is the key's, as far as it is known.
	Vary string
	// Offered is an entry that was found in OfferedTier. It need not be in memory.
	Offered     *store.Entry
	OfferedTier policy.Reason
	// Waited says that some flight brought an entry from the origin.
	Waited bool
	// Flight is the last that was joined.
	Flight *revalidate.Flight
	// Events, which NewFetcher may set, are run on the caller's goroutine while it waits.
	Events <-chan func()

	route    *Route
	own      *ownFetcher
	deadline time.Time
	counts   [nextCount]uint8
}

func (h *History) note(reason Next) {
	h.counts[reason]++
	if reason == Evicted || reason == Changed {
		h.Offered = nil
	}
}

// Count is how many rounds have ended for this reason.
func (h *History) Count(reason Next) int { return int(h.counts[reason]) }

// Failures is how many fetches have been tried in vain.
func (h *History) Failures() int { return h.Count(Failed) + h.Count(Refused) }

// Leads reports whether Flight asks the origin on this caller's account.
func (h *History) Leads() bool { return h.own != nil && h.own.called.Load() }

// Offer keeps the entry of an outcome for the next lookup.
func (h *History) Offer(o *revalidate.Outcome) Next {
	h.Offered, h.OfferedTier = o.Entry, policy.ReasonRedis
	if o.InMemory {
		h.OfferedTier = policy.ReasonMemory
	} else if o.OnDisk {
		h.OfferedTier = policy.ReasonDisk
	}
	return Offered
}

// Retry returns the reason to fetch again after an outcome without an entry, or Done if there is none. retries bounds those after failures.
func (h *History) Retry(o *revalidate.Outcome, retries int) Next {
	switch {
	case o.Kind == revalidate.Skipped:
		return Skipped
	case o.Kind == revalidate.Failed && h.Failures() < retries && h.Count(TimedOut) == 0:
		return Failed
	case o.Reason != string(policy.ReasonWaitTimeout), h.route.FailOnTimeout:
		return Done
	case h.Failures() > 0: // the origin is known to be failing
		o.Reason = string(policy.ReasonOriginTimeout)
		return Done
	}
	return TimedOut
}
