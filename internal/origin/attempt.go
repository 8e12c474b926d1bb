package origin

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"
)

// attempt is one try of a request on one server. It is the request's context
// and the response's body as well, so that it takes one allocation.
type attempt struct {
	context.Context
	request http.Request
	url     url.URL

	server     *server
	generation *generation
	// once says that net/http may send the request only once, and begun that it has begun to.
	once, begun bool

	// result is complete once the response's header has come. The body's end may still make it a failure.
	result result

	body  io.ReadCloser
	ended atomic.Bool
	// timesReads says that a wait inside the body can count against the server. readBegan is when the Read under way began, or 0.
	timesReads bool
	readBegan  atomic.Int64
}

// send tries out on the link's server, on a connection of its own if fresh is true.
func (l *link) send(out *http.Request, body io.ReadCloser, loan *loan, fresh bool) (*http.Response, error) {
	s := l.server
	out.URL.Scheme, out.URL.Host = s.scheme, s.host
	a := &attempt{Context: out.Context(), url: *out.URL, server: s, generation: l.generation()}
	a.request = *out.WithContext(a)
	a.request.URL, a.request.Body = &a.url, body
	if strings.HasPrefix(a.url.Opaque, "//") { // net/url would take its first segment for a host
		a.url.Opaque = "//" + cmp.Or(out.Host, s.host) + a.url.Opaque
	}

	s.requests.Add(1)
	s.inFlight.Add(1)
	a.result.started = s.pool.now()
	response, err := a.roundTrip(l, fresh)
	a.result.waited = s.pool.now().Sub(a.result.started)
	if err != nil {
		a.end(a.judge(err, l.timeout, loan))
		return nil, err
	}
	a.result.outcome = outcomeOf(response.StatusCode)
	if a.result.outcome == failed { // the next request should not wait for this body to learn of it
		a.report(failed)
		a.result.outcome = inconclusive
	}
	if response.Body == http.NoBody || response.StatusCode == http.StatusSwitchingProtocols { // the latter's body must stay writable
		a.end(a.result.outcome)
	} else {
		a.body, response.Body = response.Body, a
		a.timesReads = len(s.pool.servers) > 1 && response.ContentLength > 0
	}
	return response, nil
}

// judge counts an attempt that got no response, and returns what it says about the server.
func (a *attempt) judge(err error, timeout time.Duration, loan *loan) outcome {
	// The caller's own timer starts just before the transport's, so a time-out often comes as the end of the context.
	timedOut := isTimeout(context.Cause(a)) || timeout > 0 && a.result.waited >= timeout-timeout/10
	switch {
	case loan.broken(), isOwnFault(err):
		return inconclusive
	case a.Err() != nil && !timedOut:
		return givenUp
	}
	a.server.failures.Add(1)
	if unsent, keptConnection := classify(err); unsent || keptConnection { // connect has noted the first, and the repeat settles the second
		return inconclusive
	}
	return failed
}

func (a *attempt) report(o outcome) {
	if p := a.server.pool; o != inconclusive && len(p.servers) > 1 {
		r := a.result
		r.outcome, r.target = o, targetOf(&a.request)
		p.learn(a.server, r)
	}
}

func (a *attempt) roundTrip(l *link, fresh bool) (*http.Response, error) {
	out, g := &a.request, a.generation
	if a.server.scheme == "https" {
		g.starting.Add(1)
		defer g.starting.Add(-1)
	}
	switch {
	// A protocol switch needs HTTP/1, which net/http sees to by itself only for WebSockets.
	case fresh, len(out.Header["Upgrade"]) > 0, signsConnectionIn(out.Header):
		return l.single.RoundTrip(out)
	case out.Body != nil, out.Method != http.MethodGet && out.Method != http.MethodHead:
		return g.writes.RoundTrip(out)
	case canProbe && a.server.scheme != "https":
		return g.inline.RoundTrip(out)
	}
	a.once = true
	return g.reads.RoundTrip(out)
}

// signsConnectionIn knows the schemes after which an origin takes all requests on the connection for that user's.
func signsConnectionIn(header http.Header) bool {
	return slices.ContainsFunc(header["Authorization"], func(value string) bool {
		scheme, _, _ := strings.Cut(value, " ")
		return strings.EqualFold(scheme, "NTLM") || strings.EqualFold(scheme, "Negotiate")
	})
}

var errRepeat = errors.New("a kept connection failed")

// stopRepeats names no proxy. It is Transport.Proxy because only that hook can stop an attempt before it is sent.
// When a kept connection fails, net/http would try each idle one in turn, which multiplies a request that the origin drops.
func stopRepeats(out *http.Request) (*url.URL, error) {
	if a, ours := out.Context().(*attempt); ours && a.once {
		if a.begun {
			return nil, errRepeat
		}
		a.begun = true
	}
	return nil, nil
}

func (a *attempt) Read(into []byte) (int, error) {
	if a.timesReads {
		a.readBegan.Store(a.server.pool.now().UnixNano())
		defer a.readBegan.Store(0)
	}
	n, err := a.body.Read(into)
	switch {
	case err == nil:
	case err == io.EOF, a.result.outcome == inconclusive:
		a.end(a.result.outcome)
	case a.Err() == nil, isTimeout(context.Cause(a)):
		a.end(failed)
	default:
		a.end(a.outcomeOnLeaving())
	}
	return n, err
}

// outcomeOnLeaving judges a body that its caller gives up.
func (a *attempt) outcomeOnLeaving() outcome {
	began := a.readBegan.Load()
	if began != 0 && a.result.outcome != inconclusive && a.server.pool.now().Sub(time.Unix(0, began)) >= leastStall {
		return failed
	}
	return a.result.outcome
}

func (a *attempt) Close() error {
	a.end(a.outcomeOnLeaving()) // first, or a Read that the closing interrupts would count as a failure
	defer a.generation.closeIfRetired()
	return a.body.Close()
}

func (a *attempt) end(o outcome) {
	if !a.ended.Swap(true) {
		a.report(o)
		a.server.inFlight.Add(-1)
	}
	a.generation.closeIfRetired()
}
