package httpcache

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

// redisWait is how long a client waits for its entry to reach Redis.
const redisWait = 200 * time.Millisecond

// isUnsafe counts methods that it does not know as unsafe (RFC 9111 §4.4).
func isUnsafe(method string) bool {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace, "PROPFIND", "REPORT", "SEARCH", "QUERY":
		return false
	}
	return true
}

// afterWrite invalidates what a successful unsafe request has changed, before its client hears of it.
func (p *passage) afterWrite(a *answer, response *http.Response) {
	if a.status < http.StatusOK || a.status >= http.StatusBadRequest {
		return
	}
	h := p.handler
	purges := []store.Purge{{Kind: store.PurgeWrite, Value: p.key}}
	represents := false
	for _, field := range [...]string{"Location", "Content-Location"} {
		if len(a.header[field]) == 0 {
			continue
		}
		reference := a.header.Get(field)
		if field != "Location" { // which is public already
			reference = h.publicLocation(reference, p.place)
		}
		key, ours := h.resolve(p.place, reference)
		represents = represents || ours && field == "Content-Location" && key == p.key
		if purge := (store.Purge{Kind: store.PurgeWrite, Value: key}); ours && !slices.Contains(purges, purge) {
			purges = append(purges, purge)
		}
	}
	began := time.Now()
	confirmed := p.invalidate(purges...)
	patient := time.Since(began) < redisWait/2
	after := h.store.Stamp()

	// The response is the newest version only if no other purge of it, perhaps another writer's, came since the request left.
	if represents && p.in.Method == http.MethodPost && confirmed && h.store.PurgedOnce(p.key, a.tags, p.stamp) {
		p.storeWritten(a, response, after)
	}
	// A Redis that has just cost this request its time-out is not waited for again.
	if h.options.WriteThrough && !p.report.stored && (confirmed || patient) {
		header := http.Header{}
		for _, field := range [...]string{"Accept", "Accept-Encoding", "Accept-Language", "User-Agent"} {
			if lines := p.in.Header[field]; len(lines) > 0 {
				header[field] = slices.Clone(lines)
			}
		}
		ctx, cancel := context.WithTimeout(p.in.Context(), h.options.WaitTimeout)
		defer cancel()
		_, _ = h.ensure(ctx, p.key, header, causeMiss) // the write has succeeded whatever becomes of this
	}
}

// invalidate reports whether every replica confirmed the purges, and tells the client if not.
func (p *passage) invalidate(purges ...store.Purge) bool {
	var group sync.WaitGroup
	var failed atomic.Bool
	for _, purge := range purges {
		group.Go(func() {
			if _, err := p.handler.store.Purge(context.WithoutCancel(p.in.Context()), purge); err != nil {
				failed.Store(true)
			}
		})
	}
	group.Wait()
	if failed.Load() {
		p.report.reason = reasonUnconfirmed
	}
	return !failed.Load()
}

// resolve returns the key that a reference names, if it is on the request's own origin.
func (h *Handler) resolve(p place, reference string) (key string, ours bool) {
	if reference == "" {
		return h.keyOf(p), true
	}
	base, err := url.ParseRequestURI(p.target)
	if err != nil {
		return "", false
	}
	base.Scheme, base.Host = p.scheme, p.host
	resolved, err := base.Parse(reference)
	if err != nil {
		return "", false
	}
	host, valid := keying.Host(resolved.Scheme, resolved.Host)
	p.target = rawTarget(resolved)
	return h.keyOf(p), valid && resolved.Scheme == p.scheme && host == p.host && strings.HasPrefix(p.target, "/") && len(p.target) <= maxTargetLength
}

// storeWritten keeps the response to a POST that says it is the resource itself (RFC 9110 §9.3.3).
func (p *passage) storeWritten(a *answer, response *http.Response, stamp store.Stamp) {
	const maxWritten = 1 << 20 // it is read before the client gets any of it
	h := p.handler
	a.request = http.Header(p.seen())
	terms, refusal := h.mayShare(a)
	// The request went out as it came, so it must be one that a cache fetch could have been.
	if refusal != "" || !terms.source.stated() || terms.lifetime <= 0 || a.status != http.StatusOK || a.length > maxWritten ||
		len(a.header["Content-Encoding"]) > 0 || len(a.request["Forwarded"]) > 0 || placeOf(p.key) != p.place ||
		readWishes(p.seen(), false).noStore {
		return
	}
	rest, limit := response.Body, min(maxWritten, h.options.MaxObjectSize)
	watchdog := time.AfterFunc(h.options.OriginTimeout, func() { _ = rest.Close() })
	body, err := io.ReadAll(io.LimitReader(rest, limit+1))
	watchdog.Stop()
	response.Body = prefixed(body, rest)
	if err != nil || int64(len(body)) > limit {
		return
	}
	stored, _ := h.stored(a, terms)
	p.report.stored = p.keep(stored, body, stamp, nil)
}

// keep stores a response that came by outside any flight. previous is the entry that it updates, or nil.
func (p *passage) keep(response store.Response, body []byte, stamp store.Stamp, previous *store.Entry) bool {
	h := p.handler
	setBody(&response, body)
	h.coordinator.Schedule(&response, previous, response.Fetched.Sub(p.asked))
	entry := store.NewEntry(response, stamp)
	if h.store.Check(entry).Touched {
		return false
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(p.in.Context()), redisWait)
	defer cancel()
	claim := h.store.Claim(ctx, store.Query{Key: p.key, Fields: p.seen(), Vary: entry.Vary, Stale: previous})
	if claim.State != store.ClaimFetch {
		return false // another replica has fetched it meanwhile
	}
	h.store.Keep(entry)
	h.store.Finish(ctx, claim, store.Result{Entry: entry})
	return true
}
