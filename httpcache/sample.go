package httpcache

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
)

// Sampler is shown one route's requests and the origin's responses to them, for `herdgate advise`. Its
// arguments have internal types, so programs that embed the cache use an Observer instead.
// It is called from many goroutines at once, and must keep nothing that it is passed.
type Sampler interface {
	// Served is called for each answered request. filled says that the cache had nothing for its variant, and stored the response.
	Served(v *request.View, result Result, filled bool, bytes int64)
	// Responded is called when a response's header has arrived. It may wrap the body, and must change nothing else.
	Responded(OriginExchange)
}

// OriginExchange is a request as the origin was sent it, and the response as the origin sent it.
type OriginExchange struct {
	Request  *http.Request
	Response *http.Response
	// Path is the request's, as the client spelt it and without the origin's base path.
	Path  string
	Rules *policy.Rules
	// Passed is false for a fetch to fill the cache.
	Passed bool
}

// sampling is a route's part in it. The zero value samples nothing.
type sampling struct {
	sampler  Sampler
	basePath string
}

func samplingOf(o *Options) sampling { return sampling{o.Sampler, describeOrigin(o).BasePath} }

func (r *route) sampleServed(v *request.View, report *report) {
	if r.sampler != nil && v.Key != "" {
		absent := report.Forward == forwardMiss || report.Forward == forwardVaryMiss
		r.sampler.Served(v, report.result, report.Stored && absent && report.result == ResultMiss, report.bytes)
	}
}

func (r *route) sampleResponse(out *http.Request, response *http.Response, cause string) {
	if r.sampler != nil && cause != causeAudit {
		r.sampler.Responded(OriginExchange{
			Request: out, Response: response, Path: r.clientPath(out.URL), Rules: &r.rules, Passed: cause == causeBypass,
		})
	}
}

// clientPath undoes aim, which leaves the whole path in RawPath.
func (r *route) clientPath(aimed *url.URL) string {
	return strings.TrimPrefix(aimed.RawPath, r.basePath)
}
