package httpcache

import (
	"hash/maphash"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/herdgate/herdgate/store"
)

const (
	// markLife is how long requests skip the wait after a response could not be shared.
	markLife = 30 * time.Second
	maxMarks = 1 << 16
)

// marks remembers the URLs that were last found unshareable. Requests with and
// without credentials have separate marks, since a page is often private only
// for those signed in. A hash collision costs one uncoalesced request.
type marks struct {
	seed  maphash.Seed
	cache *otter.Cache[markKey, mark]
}

type markKey struct {
	hash     uint64
	personal bool
}

type mark struct {
	reason Reason
	status int
	at     store.Instant
	stamp  store.Stamp
}

func newMarks() *marks {
	return &marks{seed: maphash.MakeSeed(), cache: otter.Must(&otter.Options[markKey, mark]{MaximumSize: maxMarks})}
}

func (m *marks) keyFor(key string, personal bool) markKey {
	return markKey{maphash.String(m.seed, key), personal}
}

// mark notes a refusal. A mark that is still young is left alone, to keep writes off the busy path.
func (h *Handler) mark(key string, personal bool, reason Reason, status int) {
	now, index := h.store.Now(), h.marks.keyFor(key, personal)
	if old, found := h.marks.cache.GetIfPresent(index); !found || old.reason != reason || now.Sub(old.at) > time.Second || h.store.Overtaken(key, nil, old.stamp) {
		h.marks.cache.Set(index, mark{reason: reason, status: status, at: now, stamp: h.store.Stamp()})
	}
}

func (h *Handler) unmark(key string, personal bool) {
	index := h.marks.keyFor(key, personal)
	if _, found := h.marks.cache.GetIfPresent(index); found {
		h.marks.cache.Invalidate(index)
	}
}

// lastRefusal returns the mark, of any age, unless a purge has come since.
func (h *Handler) lastRefusal(key string, personal bool) (mark, bool) {
	m, found := h.marks.cache.GetIfPresent(h.marks.keyFor(key, personal))
	return m, found && !h.store.Overtaken(key, nil, m.stamp)
}

// marked returns the reason to skip the wait, if there is one.
func (h *Handler) marked(key string, personal bool, now store.Instant) Reason {
	m, found := h.lastRefusal(key, personal)
	switch m.reason {
	case reasonOriginError, reasonOriginTimeout, reasonOriginUnreachable: // a failing origin is never sent the herd
	case reasonBusy: // a full budget says nothing about the URL
	default:
		if found && now.Sub(m.at) < markLife {
			return m.reason
		}
	}
	return ""
}
