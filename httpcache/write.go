package httpcache

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/store"
)

const (
	// redisWait is how long a client waits for its entry to reach Redis.
	redisWait = 200 * time.Millisecond
	// maxGroups bounds the groups that one response invalidates. RFC 9875 §3 asks for at least 32.
	maxGroups = 256
)

// afterWrite invalidates what an unsafe request has changed, before its client hears of it.
func (p *passage) afterWrite(r *policy.Response, response *http.Response) {
	purges, represents := p.invalidatedBy(r)
	if len(purges) == 0 {
		return
	}
	h, v, began := p.handler, &p.view, time.Now()
	confirmed := p.invalidate(purges...)
	patient := time.Since(began) < redisWait/2
	after := h.store.Stamp()
	if r.Status >= http.StatusBadRequest || v.Rules.CacheOff || p.postsToGraphQL() {
		return
	}
	// The response is the newest version only if no other purge of it, perhaps another writer's, came since the request left.
	if represents && v.Method == http.MethodPost && confirmed && h.store.PurgedOnce(v.Key, r.Tags, p.stamp) {
		p.storeWritten(r, response, after)
	}
	// A Redis that has just cost this request its time-out is not waited for again.
	if v.Rules.WriteThrough && !p.report.Stored && (confirmed || patient) {
		header := http.Header{}
		for _, field := range [...]string{"Accept", "Accept-Encoding", "Accept-Language", "User-Agent"} {
			if lines := v.EndToEnd(field); len(lines) > 0 {
				header[field] = slices.Clone(lines)
			}
		}
		ctx, cancel := context.WithTimeout(p.in.Context(), p.route.waitTimeout)
		defer cancel()
		_, _ = h.ensure(ctx, p.route, p.route.viewOf(request.URLOf(v.Key), header), causeMiss) // the write has succeeded whatever becomes of this
	}
}

// invalidatedBy returns the purges for the response to an unsafe request (RFC 9111 §4.4, RFC 9875 §3).
// represents says that its Content-Location is the request's own URL.
func (p *passage) invalidatedBy(r *policy.Response) (purges []store.Purge, represents bool) {
	v := &p.view
	if v.Rules.IgnoreWrites {
		return nil, false
	}
	groups := policy.GroupTags(v.Host, r.Header["Cache-Group-Invalidation"])
	for _, tag := range groups[:min(len(groups), maxGroups)] {
		purges = append(purges, store.Purge{Kind: store.PurgeTag, Value: tag})
	}
	if r.Status < http.StatusOK || r.Status >= http.StatusBadRequest || p.postsToGraphQL() {
		return purges, false
	}
	purges = p.appendWritePurges(purges, v.URI)
	for _, field := range [...]string{"Location", "Content-Location"} {
		if lines := r.Header[field]; len(lines) > 0 {
			if target, sameOrigin := v.Resolve(lines[0]); sameOrigin {
				represents = represents || field == "Content-Location" && target.KeyUnder(v.Rules.Query) == request.URLOf(v.Key)
				purges = p.appendWritePurges(purges, target.URI)
			}
		}
	}
	return purges, represents
}

// postsToGraphQL is true of a request whose URL says nothing about what it changes.
func (p *passage) postsToGraphQL() bool {
	return p.view.Rules.GraphQL && p.view.Method == http.MethodPost
}

// appendWritePurges adds the purges of a path and query on the request's host, under each route that would cache it. A copy
// that this replica holds is purged in any case: it is from before a reload, and the next reload may let it be served again.
func (p *passage) appendWritePurges(purges []store.Purge, uri string) []store.Purge {
	target := p.sentTarget()
	target.URI = uri
	for _, target.Host = range slices.Compact([]string{target.Host, p.view.Host}) {
		for _, r := range p.routing.routesOf(target) {
			key := r.publicTarget(target).KeyUnder(r.rules.Query)
			if r.origin != nil && !r.rules.CacheOff || p.handler.store.Has(key, func(*store.Entry) bool { return true }) {
				purges = r.appendURLPurge(purges, store.Purge{Kind: store.PurgeWrite, Value: key})
			}
		}
	}
	return purges
}

// invalidate reports whether every replica confirmed the purges, and tells the client if not.
func (p *passage) invalidate(purges ...store.Purge) bool {
	_, err := p.handler.store.PurgeMany(context.WithoutCancel(p.in.Context()), purges)
	if err != nil {
		p.report.Reason = policy.ReasonUnconfirmed
	}
	return err == nil
}

// judgePassed decides on sharing a passed response. The request went out as it came, so it must also be one that a fetch could have been.
func (p *passage) judgePassed(r *policy.Response) (sent *request.Fetch, c policy.Cacheability, storable bool) {
	sent = p.view.Fetch()
	c = policy.Cacheable(sent.Rules, sent.Facts, r)
	return sent, c, c.Refusal == "" && p.cacheable && !p.view.Directives.NoStore && p.view.SameAsFetch(c.Vary)
}

// storeWritten keeps the response to a POST that says it is the resource itself (RFC 9110 §9.3.3).
func (p *passage) storeWritten(r *policy.Response, response *http.Response, stamp store.Stamp) {
	const maxWritten = 1 << 20 // it is read before the client gets any of it
	sent, c, storable := p.judgePassed(r)
	if !storable || !c.Stated() || r.Status != http.StatusOK || r.Length > maxWritten || len(r.Header["Content-Encoding"]) > 0 {
		return
	}
	rest := response.Body
	watchdog := time.AfterFunc(p.route.originTimeout, func() { _ = rest.Close() })
	body, whole := peekBody(response, min(maxWritten, sent.Rules.MaxObjectSize))
	watchdog.Stop()
	if whole {
		p.keepPassed(sent, r, &c, p.handler.store.Budget().Copy(body), stamp)
	}
}

// afterHead updates the stored response from a HEAD's, or drops it if they differ (RFC 9111 §4.3.5).
func (p *passage) afterHead(r *policy.Response) {
	s, stored := p.handler.store, p.stored
	updated := r.Updated(&stored.Response, stored.Size())
	sent, c, storable := p.judgePassed(&updated)
	s.Drop(stored)
	if storable && policy.Describes(r.Header, &stored.Response, stored.Size()) && policy.KeepsVariant(&c, &stored.Response) && mayValidate(s, stored) {
		p.keepPassed(sent, &updated, &c, stored.Content(), p.stamp)
	} else {
		p.invalidate(store.Purge{Kind: store.PurgeWrite, Value: request.URLOf(p.view.Key), Soft: c.Refusal == ""})
	}
}

// keepPassed stores a response that came outside any flight, and so writes it to Redis itself.
func (p *passage) keepPassed(sent *request.Fetch, r *policy.Response, c *policy.Cacheability, body object.Body, stamp store.Stamp) {
	h := p.handler
	ctx, cancel := context.WithTimeout(context.WithoutCancel(p.in.Context()), redisWait)
	defer cancel()
	claim := h.store.Claim(ctx, store.Query{Key: sent.Key, Fields: sent, Vary: c.Vary, Stale: p.stored, Chunked: true})
	if claim.State != store.ClaimFetch {
		return // another replica has fetched it meanwhile
	}
	stored, _ := policy.Store(sent.Rules, sent.Key, sent, r, c)
	entry, notKept := h.keep(p.route, &candidate{Response: stored, body: body, previous: p.stored, stamp: stamp, took: r.Arrived.Sub(r.Asked)})
	p.report.Stored = notKept == ""
	if p.report.Stored {
		h.store.Finish(ctx, claim, store.Result{Entry: entry})
	}
}
