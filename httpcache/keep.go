package httpcache

import (
	"time"

	"github.com/herdgate/herdgate/internal/cache/hitformiss"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/internal/text/wire"
	"github.com/herdgate/herdgate/store"
)

// candidate is a response that policy.Cacheable has allowed and policy.Store has reduced, with its whole body.
type candidate struct {
	store.Response
	body object.Body
	// previous is the entry that it replaces, or nil.
	previous *store.Entry
	// stamp was taken just before the origin was asked, and took is how long the answer took.
	stamp store.Stamp
	took  time.Duration
}

// entry is the one way to make an entry for the store: from a fetch, a 304, a passed response or Put.
func (c *candidate) entry(r *route) *store.Entry {
	if c.previous != nil {
		policy.Adapt(&r.rules, &c.Response, &c.previous.Response, func() bool { return c.body.Equal(c.previous.Content()) })
	}
	r.coordinator.Schedule(&c.Response, c.previous, c.took)
	return newEntry(c.Response, c.body, c.stamp)
}

// keep puts the candidate in memory. If no tier will hold it, notKept says why.
func (h *Handler) keep(r *route, c *candidate) (entry *store.Entry, notKept policy.Reason) {
	entry = c.entry(r)
	switch {
	// A purge that comes after this check still ends the entry, by its stamp.
	case h.store.Check(entry).Touched, h.store.Overtaken(entry.Key, c.previous, c.stamp):
		return entry, policy.ReasonPurged
	case !h.store.Admit(entry) && !h.store.HasRoomFor(entry, entry.Size()):
		h.hitForMiss.Note(entry.Key, false, hitformiss.Record{Reason: policy.ReasonNoRoom, Status: int(entry.Status)})
		return entry, policy.ReasonNoRoom
	}
	return entry, ""
}

func newEntry(response store.Response, body object.Body, stamp store.Stamp) *store.Entry {
	response.Header = wire.WithLength(response.Header, int(response.Status), body.Size())
	return store.NewEntryWithBody(response, body, stamp)
}
