package httpcache

import (
	"context"
	"crypto/tls"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/cache/respond"
	"github.com/herdgate/herdgate/keying"
)

// fragments is the esi.Cache of a Handler. A fragment is part of its page's request, so the Observer is not told of it.
type fragments struct{ *Handler }

// Hit decides as ServePlain does.
func (h fragments) Hit(client *request.View, uri string, take respond.Filter) {
	var hit struct {
		view request.View
		answer
	}
	now, v := h.store.Now(), &hit.view
	r, obstacle := h.routing.Load().resolve(v, client.ForFragment(uri), request.Target.KeyUnder)
	if obstacle != "" || !h.store.InStep(now) {
		return
	}
	v.KeepQuery()
	found := find(h.store, v, now)
	if !found.isHit() || policy.Sliced(&found.entry.Response) || !hit.setStored(r, v, found.entry) {
		return
	}
	defer hit.response.Close()
	hit.report = hitReport(&found, now)
	hit.request, hit.response.Cache = respond.Request{View: v, Now: now, Immediate: true}, &hit.report.CacheStatus
	if take(&hit.request, &hit.response) == nil {
		h.noteHit(r, v, &found, now)
	}
}

var errFragmentStalled = errors.New("it took longer than ORIGIN_TIMEOUT")

// Get runs the steps for a request that has no connection.
func (h fragments) Get(ctx context.Context, client *request.View, uri string, take respond.Filter) {
	target, err := url.ParseRequestURI(uri)
	if err != nil {
		target = &url.URL{} // which admit refuses
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	arrival := client.ForFragment(uri)
	in := &http.Request{
		Method: http.MethodGet, URL: target, Host: arrival.Target.Host, RemoteAddr: arrival.Remote, Header: client.FragmentHeader(),
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
	}
	if arrival.Target.Scheme == "https" {
		in.TLS = &tls.ConnectionState{}
	}
	x := &exchange{handler: h.Handler, writer: nowhere{}, in: in.WithContext(ctx), began: h.store.Now()}
	x.takeFragment = func(q *respond.Request, r *respond.Response) error {
		// A passed body has no time-out of its own, and the page cannot end before this one does.
		defer time.AfterFunc(x.route.originTimeout, func() { cancel(errFragmentStalled) }).Stop()
		return take(q, r)
	}
	defer x.response.Close()
	next := admit(x)
	x.view.KeepQuery()
	x.run(next)
}

// nowhere is the ResponseWriter of a fragment, whose response has been taken before anything is written.
type nowhere http.Header

func (w nowhere) Header() http.Header          { return http.Header(w) }
func (nowhere) WriteHeader(int)                {}
func (nowhere) Write(data []byte) (int, error) { return len(data), nil }

// askForTemplate prepares a passed request on a route with ESI. The origin would judge conditions by the
// template, which may be unchanged while the page is not. So they are left out, and judged by the filters.
func (p *passage) askForTemplate(header http.Header) {
	if p.view.Rules.ESI == policy.ESIOff {
		return
	}
	p.view.Rules.ESI.Announce(header)
	if lines := header["Accept-Encoding"]; len(lines) > 0 { // as for a fetch: a template must be in a coding that can be decoded
		header.Set("Accept-Encoding", keying.AcceptEncoding(lines))
	}
	if !isGetOrHead(p.view.Method) {
		return
	}
	p.conditions = policy.Conditions{IfNoneMatch: header["If-None-Match"], IfModifiedSince: header["If-Modified-Since"]}
	delete(header, "If-None-Match")
	delete(header, "If-Modified-Since")
}

// isPartOfTemplate reports whether the origin may have cut ranges from a template, which cannot be assembled.
func (x *exchange) isPartOfTemplate(response *http.Response) bool {
	if response.StatusCode != http.StatusPartialContent {
		return false
	}
	esi := x.view.Rules.ESI
	typeIsHidden := strings.HasPrefix(strings.ToLower(response.Header.Get("Content-Type")), "multipart/byteranges")
	return esi.Covers(response.Header) || esi == policy.ESIAlways && typeIsHidden
}
