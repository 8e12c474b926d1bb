package httpcache

import (
	"context"
	"errors"
	"io"
	"log"
	"net/http"
	"net/http/httputil"
	"strings"

	"github.com/herdgate/herdgate/internal/fieldlist"
	"github.com/herdgate/herdgate/store"
)

// maxSkip is how far into an unshareable response a range may start and still be cut from it.
const maxSkip = 1 << 20

// silence takes ReverseProxy's own log lines, which repeat what the Observer is told.
var silence = log.New(io.Discard, "", 0)

// passage is one request on its way through httputil.ReverseProxy, past the cache.
type passage struct {
	*exchange
	reason Reason
	writer relayWriter
	// fetched is the response, if a cache fetch has got it already.
	fetched *http.Response
	upload  *upload
	asked   store.Instant
	stamp   store.Stamp
}

// pass sends the request to the origin as it came, and the response back.
func (x *exchange) pass(reason Reason) {
	x.handler.inFlight.Add(1)
	defer x.handler.inFlight.Add(-1)
	(&passage{exchange: x, reason: reason}).run()
}

// relay sends the client that caused a fetch the response which only it may have.
// The fetch went without the client's conditions and range. A range is cut here. Conditions are
// the origin's to judge: a date or ETag on a private page need not tell one user's from another's.
func (x *exchange) relay(response *http.Response, reason Reason) {
	defer discard(response)
	if x.mustAskAgain(response, reason) {
		discard(response)
		x.pass(reason)
		return
	}
	body := response.Body
	defer context.AfterFunc(x.in.Context(), func() { _ = body.Close() })() // to end a Read when the client leaves
	narrowed := *response
	status, part := narrowToRange(x.in, response.StatusCode, response.Header, response.ContentLength)
	switch {
	case x.in.Method == http.MethodHead, part.start == part.end:
		narrowed.Body, narrowed.ContentLength = http.NoBody, 0
	case status != response.StatusCode:
		_, _ = io.CopyN(io.Discard, body, part.start) // a failure shows as a short body
		narrowed.ContentLength = part.end - part.start
		narrowed.Body = io.NopCloser(io.LimitReader(body, narrowed.ContentLength))
	default:
		(&passage{exchange: x, reason: reason, fetched: response}).run() // itself, for its trailers
		return
	}
	narrowed.StatusCode, narrowed.Trailer = status, nil
	(&passage{exchange: x, reason: reason, fetched: &narrowed}).run()
}

// mustAskAgain reports whether the request, as it came, needs an answer of its own from the origin.
// The whole response is never wrong, and is preferred where asking twice could lose a cookie or use up a link.
func (x *exchange) mustAskAgain(response *http.Response, reason Reason) bool {
	if response.StatusCode != http.StatusOK {
		return false
	}
	if hasCondition(headerFields(x.in.Header)) && len(response.Header["Set-Cookie"]) == 0 {
		return true
	}
	if len(x.in.Header["Range"]) == 0 || x.in.Method != http.MethodGet {
		return false
	}
	switch part, single := wantedRange(x.in, response.Header, response.ContentLength); {
	case reason == reasonTooLarge, reason == reasonBusy:
		return true
	case response.ContentLength < 0:
		return x.in.Header.Get("Range") != "bytes=0-"
	default:
		return !single || part.start > maxSkip
	}
}

func (p *passage) run() {
	forward := p.report.forward
	switch {
	case p.reason == reasonMethod:
		forward = forwardMethod
	case p.fetched == nil && p.reason != reasonReload:
		forward = forwardBypass
	}
	p.report = report{result: ResultBypass, cacheStatus: cacheStatus{forward: forward, forwardStatus: p.report.forwardStatus, reason: p.reason}}
	p.writer = relayWriter{ResponseWriter: p.exchange.writer, request: p.in}
	if header := p.writer.Header(); len(header) > 0 {
		p.writer.preset = header.Clone()
	}
	defer func() {
		if p.report.bytes += p.writer.sent; p.upload != nil {
			p.upload.end()
		}
	}()
	proxy := httputil.ReverseProxy{
		Rewrite: p.rewrite, Transport: p, ModifyResponse: p.modify, ErrorHandler: p.fail, BufferPool: &copyBuffers, ErrorLog: silence,
	}
	proxy.ServeHTTP(&p.writer, p.in)
}

func (p *passage) rewrite(r *httputil.ProxyRequest) {
	if p.fetched != nil {
		return
	}
	h, header := p.handler, r.Out.Header
	h.aim(r.Out, p.place)
	h.dropUnbelieved(header, p.in.RemoteAddr)
	if h.trusts(p.in.RemoteAddr) { // ReverseProxy has removed these
		for _, field := range [...]string{"Forwarded", "X-Forwarded-For"} {
			if lines := r.In.Header[field]; len(lines) > 0 {
				header[field] = lines
			}
		}
	}
	if len(header["Upgrade"]) > 0 && !switchesProtocol(header) {
		delete(header, "Upgrade")
		delete(header, "Connection")
	}
	h.addForwarding(header, p.place, p.in.RemoteAddr)
	if r.Out.Body != nil {
		p.upload = newUpload(r.Out.Body, p.exchange.writer)
		r.Out.Body, r.Out.Trailer = p.upload, r.In.Trailer // the same map, which fills when the body ends
	}
}

// RoundTrip makes a passage the Transport of its own ReverseProxy.
func (p *passage) RoundTrip(out *http.Request) (*http.Response, error) {
	if p.fetched != nil {
		return p.fetched, nil
	}
	h := p.handler
	p.asked, p.stamp = h.store.Now(), h.store.Stamp()
	if !isUnsafe(p.in.Method) {
		return h.roundTrip(out, OriginCall{Cause: causeBypass})
	}
	// A write goes on if its client leaves, since only its response says whether to invalidate.
	ctx, cancel := context.WithCancel(context.WithoutCancel(out.Context()))
	response, err := h.roundTrip(out.WithContext(ctx), OriginCall{Cause: causeBypass})
	if err != nil {
		cancel()
		return nil, err
	}
	context.AfterFunc(out.Context(), cancel)
	return response, nil
}

func (p *passage) modify(response *http.Response) error {
	if p.fetched == nil {
		h := p.handler
		a := &answer{
			key: p.key, request: p.in.Header, status: response.StatusCode, header: response.Header, length: response.ContentLength,
			trailers: len(response.Trailer) > 0, asked: p.asked, arrived: h.store.Now(), wall: h.store.WallClock(),
		}
		a.tags = h.receive(response.Header, p.place, a.wall)
		switch {
		case isUnsafe(p.in.Method):
			p.afterWrite(a, response)
		case p.in.Method == http.MethodHead && a.status == http.StatusOK && p.reason == reasonReload:
			p.afterHead(a)
		case p.obstacle == "" && !p.wishes.noStore && (p.found.entry == nil || p.found.barred):
			p.reviewMark(a)
		}
	}
	if p.upload != nil && !p.upload.finished.Load() && p.in.ProtoMajor == 1 && response.StatusCode != http.StatusSwitchingProtocols {
		response.Header.Set("Connection", "close") // the rest of the upload may never be read
	}
	if len(response.Trailer) > 0 && p.in.ProtoMajor == 1 && p.in.Method != http.MethodHead {
		response.ContentLength = -1 // HTTP/1.1 has trailers only after chunks
		delete(response.Header, "Content-Length")
	}
	if isFailure(response.StatusCode) {
		p.report.result = ResultError
	}
	p.report.status, p.writer.length = response.StatusCode, response.ContentLength
	appendToList(response.Header, "Cache-Status", p.report.String())
	return nil
}

// reviewMark keeps a URL's mark while its responses stay unshareable, and lifts it when one is not.
func (p *passage) reviewMark(a *answer) {
	h := p.handler
	if a.status == http.StatusPartialContent { // judge the whole that it is part of
		_, total, _ := strings.Cut(a.header.Get("Content-Range"), "/")
		a.status, a.length = http.StatusOK, -1
		if length, known := parsePosition(fieldlist.Trim(total)); known {
			a.length = length
		}
	}
	if isFailure(a.status) || a.status == http.StatusNotModified || a.status == http.StatusRequestedRangeNotSatisfiable {
		return
	}
	switch _, refusal := h.mayShare(a); {
	case refusal != "":
		p.report.reason = refusal
		h.mark(p.key, p.personal, refusal, a.status)
	case p.reason != reasonTooLarge || a.length >= 0:
		h.unmark(p.key, p.personal)
	}
}

// afterHead updates the stored response from a HEAD's, or drops it if they differ (RFC 9111 §4.3.5).
func (p *passage) afterHead(a *answer) {
	h, stored := p.handler, p.found.entry
	updated := *a
	updated.request = http.Header(p.seen())
	updated.earlierVary = stored.Vary
	updated.updateFrom(stored)
	h.store.Drop(stored)
	if terms, refusal := h.mayShare(&updated); refusal == "" && describes(a.header, stored) && h.mayValidate(stored) {
		response, _ := h.stored(&updated, terms)
		p.report.stored = p.keep(response, stored.Body, p.stamp, stored)
	} else {
		p.invalidate(store.Purge{Kind: store.PurgeWrite, Value: p.key, Soft: refusal == ""})
	}
}

func (p *passage) fail(_ http.ResponseWriter, _ *http.Request, err error) {
	switch {
	case p.in.Context().Err() != nil:
		p.refuse(reasonClientGone)
	case p.upload != nil && p.upload.broken.Load():
		p.refuse(reasonBadRequest)
	case errors.Is(err, http.ErrHijacked):
	default:
		p.refuse(p.handler.failureReason(err))
	}
}
