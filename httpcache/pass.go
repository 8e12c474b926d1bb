package httpcache

import (
	"errors"
	"io"
	"log"
	"maps"
	"net/http"
	"net/http/httputil"

	"github.com/herdgate/herdgate/internal/cache/hitformiss"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/cache/respond"
	"github.com/herdgate/herdgate/internal/origin"
	"github.com/herdgate/herdgate/internal/origin/limit"
	"github.com/herdgate/herdgate/store"
)

// silence takes ReverseProxy's own log lines, which repeat what the Observer is told.
var silence = log.New(io.Discard, "", 0)

// passage is one request on its way through httputil.ReverseProxy, past the cache.
type passage struct {
	*exchange
	out  respond.ProxyWriter
	body respond.Stream
	// fetched is the response, if a cache fetch has got it already.
	fetched *http.Response
	// reviews says that the response shows whether the URL's hit-for-miss record still holds.
	reviews bool
	// stored is the entry that the answer to a HEAD updates, or nil.
	stored *store.Entry
	// conditions are those that the origin is not sent.
	conditions policy.Conditions
	upload     *upload
	call       *origin.Call
	asked      store.Instant
	stamp      store.Stamp
}

// pass sends the request to the origin as it came, and the response back.
func pass(x *exchange) step {
	p := &passage{exchange: x}
	switch x.reason {
	case policy.ReasonMethod, policy.ReasonGraphQLOff:
		x.report.Forward = forwardMethod
	case policy.ReasonReload:
		p.stored = x.found.usable()
	default:
		x.report.Forward = forwardBypass
		p.reviews = x.miss != nil && !x.view.Directives.NoStore && x.found.ownAnswer == "" && (x.found.usable() == nil || x.view.Facts.Credentials())
	}
	p.run()
	return nil
}

func (p *passage) run() {
	p.forgetEntries()
	p.report = report{result: ResultBypass, CacheStatus: cacheStatus{Forward: p.report.Forward, ForwardStatus: p.report.ForwardStatus, Reason: p.reason}}
	p.out = respond.NewProxyWriter(p.writer, p.in)
	p.out.Ruled = p.route.responseEditor.Named
	defer func() {
		p.report.bytes += p.out.Sent
		if p.upload != nil {
			p.upload.end()
		}
		if p.call != nil {
			p.call.Close()
		}
	}()
	proxy := httputil.ReverseProxy{
		Rewrite: p.rewrite, Transport: p, ModifyResponse: p.modify, ErrorHandler: p.fail, BufferPool: &respond.CopyBuffers, ErrorLog: silence,
	}
	proxy.ServeHTTP(&p.out, p.in)
}

func (p *passage) rewrite(r *httputil.ProxyRequest) {
	if p.fetched != nil {
		return
	}
	v, header := &p.view, r.Out.Header
	p.route.aim(r.Out, v.Target)
	maps.DeleteFunc(header, func(field string, _ []string) bool { return v.Untrusted(field) })
	if v.Trusted() { // ReverseProxy has removed these
		for _, field := range [...]string{"Forwarded", "X-Forwarded-For"} {
			if lines := v.EndToEnd(field); len(lines) > 0 {
				header[field] = lines
			}
		}
	}
	v.Edits.ApplyTo(header)
	if len(header["Upgrade"]) > 0 && !switchesProtocol(header) {
		delete(header, "Upgrade")
		delete(header, "Connection")
	}
	p.askForTemplate(header)
	request.AddForwarding(header, v.Target, v.Remote, p.handler.loopMark())
	if r.Out.Body != nil {
		p.upload = newUpload(r.Out.Body, p.writer)
		r.Out.Body, r.Out.Trailer = p.upload, r.In.Trailer // the same map, which fills when the body ends
	}
}

// RoundTrip makes a passage the Transport of its own ReverseProxy.
func (p *passage) RoundTrip(out *http.Request) (*http.Response, error) {
	if p.fetched != nil {
		return p.fetched, nil
	}
	class := p.route.class(limit.Client, p.view.URI)
	class.Write, p.stamp = p.view.IsWrite(), p.handler.store.Stamp()
	call, err := p.route.call(out.Context(), out, class, causeBypass)
	if err != nil {
		return nil, err
	}
	p.call, p.asked = call, call.Asked
	if !class.Write && p.isPartOfTemplate(call.Response) && len(out.Header["Range"]) > 0 && out.Body == nil {
		discard(call.Response)
		delete(out.Header, "Range")
		return p.RoundTrip(out)
	}
	return call.Response, nil
}

func (p *passage) modify(response *http.Response) error {
	if p.fetched == nil {
		received := p.route.receive(response, p.view.Key, p.asked, p.handler.store)
		switch {
		case p.view.IsWrite():
			p.afterWrite(&received, response)
		case p.stored != nil && received.Status == http.StatusOK:
			p.afterHead(&received)
		case p.reviews:
			p.reviewHitForMiss(&received)
		}
	}
	if p.upload != nil && !p.upload.finished.Load() && p.in.ProtoMajor == 1 && response.StatusCode != http.StatusSwitchingProtocols {
		response.Header.Set("Connection", "close") // the rest of the upload may never be read
	}
	if len(response.Trailer) > 0 && p.in.ProtoMajor == 1 && p.view.Method != http.MethodHead {
		response.ContentLength = -1 // HTTP/1.1 has trailers only after chunks
		delete(response.Header, "Content-Length")
	}
	if policy.IsServerError(response.StatusCode) || p.reason == policy.ReasonOriginError {
		p.report.result = ResultError
	}
	err := p.filterRelayed(response)
	p.out.Length = response.ContentLength
	return err
}

// filterRelayed runs the filters on the origin's response, and leaves the result there for ReverseProxy to write.
// Unless a filter has changed the body or chosen a part of it, ReverseProxy reads the origin's itself, with its trailers.
func (p *passage) filterRelayed(response *http.Response) error {
	r, status, conditions := &p.response, response.StatusCode, p.conditions
	p.body = respond.Stream{Source: response.Body, Length: response.ContentLength}
	if p.fetched != nil { // see relay
		var fetched policy.Span
		status, p.body.Length, fetched = wholeOf(response)
		p.body.Offset, conditions = fetched.Start, p.view.Conditions()
		conditions.IfNoneMatch, conditions.IfModifiedSince = nil, nil
	}
	r.Set(status, response.Header, &p.body)
	if err := p.filter(conditions); err != nil {
		p.keepCookies(response.Header)
		return err
	}
	response.StatusCode = r.Status
	switch {
	case r.Body == &p.body && r.Part == policy.Span{End: p.body.Length}:
		r.Reader = nil // ReverseProxy closes the body
		return nil
	case r.Reader == nil:
		p.body.Close()
		response.Body = http.NoBody
	default:
		response.Body = struct {
			io.Reader
			io.Closer
		}{respond.Sequential(p.in.Context(), r.Reader), response.Body}
	}
	response.ContentLength, response.Trailer = r.Part.End-r.Part.Start, nil
	return nil
}

// reviewHitForMiss keeps a URL's record while its responses stay unshareable, and lifts it when one is not.
func (p *passage) reviewHitForMiss(r *policy.Response) {
	v, table := &p.view, p.handler.hitForMiss
	ranges := r.Status == http.StatusPartialContent || !policy.RefusesRanges(r.Header)
	if r.Status == http.StatusPartialContent { // judge the whole that it is part of
		r.Status, r.Length, r.Header = http.StatusOK, policy.CompleteLength(r.Header), r.Header.Clone()
		delete(r.Header, "Content-Range")
	}
	if policy.IsFailure(r.Status) || r.Status == http.StatusNotModified || r.Status == http.StatusRequestedRangeNotSatisfiable {
		return
	}
	if v.Rules.SliceSize > 0 && !v.Facts.IsQuery() && ranges {
		if _, sliceable := policy.IndexOf(r); sliceable {
			r.Header = r.Header.Clone() // the client gets the origin's Accept-Ranges
			r.AsIndex()
		}
	}
	switch c, personal := policy.Cacheable(v.Rules, v.Facts, r), v.Facts.Credentials(); {
	case p.reason == policy.ReasonBadRange: // only a slice's fetch could tell, so the record runs out by itself
	case c.Refusal != "":
		p.report.Reason = c.Refusal
		table.Note(v.Key, personal, hitformiss.RecordOf(c.Refusal, r).ForVariant(c.Vary, v, personal))
	case p.reason == policy.ReasonTooLarge && r.Length < 0: // it may be as large as before
	case p.reason == policy.ReasonSelfRedirect && v.Reduced(): // only a fetch with the key's own query is redirected
	default:
		table.Lift(v.Key, personal, v, r, &c)
	}
}

func (p *passage) fail(_ http.ResponseWriter, _ *http.Request, err error) {
	switch {
	case p.in.Context().Err() != nil:
		p.sendRefusal(policy.ReasonClientGone, 0, 0)
	case p.upload != nil && p.upload.broken.Load():
		p.sendRefusal(policy.ReasonBadRequest, 0, 0)
	case errors.Is(err, http.ErrHijacked):
	case p.body.Source != nil && p.report.status == 0: // a filter has failed
		missing := p.outcomeOf(err)
		p.sendRefusal(reasonOf(missing), missing.Status, missing.RetryAfter)
	default:
		p.sendRefusal(p.route.origin.failureReason(err), 0, 0)
	}
}
