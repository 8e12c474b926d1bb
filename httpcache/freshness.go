package httpcache

import (
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

// verdict is whether an entry may answer a request without the origin.
type verdict uint8

const (
	mustAsk verdict = iota
	fresh
	staleWhileRevalidate
	staleByRequest // inside the request's max-stale
)

// finding is an entry as it stands for one request.
type finding struct {
	// entry is nil if there is none, or none that a purge has left.
	entry *store.Entry
	// vary is the key's, as far as it is known.
	vary     string
	standing store.Standing
	verdict  verdict
	// barred says that the entry is not for requests with credentials, which this is.
	barred bool
}

// lookUp is the whole of a memory hit's decision. It takes no lock and parses nothing stored.
func (h *Handler) lookUp(key string, fields keying.Fields, w wishes, now store.Instant) finding {
	entry, vary := h.store.Get(key, fields)
	if entry == nil {
		return finding{vary: vary}
	}
	return h.assess(entry, fields, w, now)
}

func (h *Handler) assess(entry *store.Entry, fields keying.Fields, w wishes, now store.Instant) finding {
	found := finding{entry: entry, vary: entry.Vary, standing: h.store.Check(entry)}
	switch {
	case found.standing.Purged:
		found.entry = nil
	case entry.Flags&flagAnonymousOnly != 0 && hasCredentials(fields):
		found.barred = true
	case !found.standing.Unverified:
		found.verdict = judge(&entry.Response, found.standing.Expires, w, now)
	}
	return found
}

// judge is RFC 9111 §4.2 and RFC 5861 §3. expires is the response's own, or a soft purge's.
func judge(r *store.Response, expires store.Instant, w wishes, now store.Instant) verdict {
	staleness := now.Sub(expires)
	switch {
	case w.noCache,
		w.maxAge.given && now.Sub(r.Born) > w.maxAge.value,
		w.minFresh.given && -staleness < w.minFresh.value:
		return mustAsk
	case staleness < 0:
		return fresh
	case staleness < r.StaleWhileRevalidate && (!w.maxAge.given || w.maxStale.given) && (!w.maxStale.given || staleness <= w.maxStale.value):
		return staleWhileRevalidate
	case w.maxStale.given && staleness <= w.maxStale.value && r.Flags&flagNoStale == 0:
		return staleByRequest
	}
	return mustAsk
}

// survivesError is RFC 5861 §4 and RFC 9111 §4.2.4. unreachable means that the origin gave no response at all.
func survivesError(r *store.Response, expires store.Instant, w wishes, now store.Instant, unreachable bool) bool {
	window := max(r.StaleIfError, r.StaleWhileRevalidate)
	if unreachable {
		window = max(window, r.StaleIfUnreachable)
	}
	if r.Flags&flagNoStale == 0 {
		window = max(window, w.staleIfError.value)
	}
	return now.Sub(expires) < window
}

// wantsRefresh reports whether serving found should start a background refresh.
func (h *Handler) wantsRefresh(found finding, now store.Instant) bool {
	if found.verdict == fresh {
		return h.coordinator.Due(found.entry, now)
	}
	return found.verdict == staleWhileRevalidate && (found.standing.Touched || now >= found.entry.NoRefreshBefore)
}
