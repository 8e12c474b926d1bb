package httpcache

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

// transports is the default way to the origin.
type transports struct {
	// reads carries the requests that net/http may repeat, and writes the others.
	reads, writes *http.Transport
	// single makes a new HTTP/1 connection for each request.
	single *http.Transport
}

func newTransports(options Options) *transports {
	t := &transports{reads: newTransport(options, true), writes: newTransport(options, true), single: newTransport(options, false)}
	// A write fails if the origin closes an idle connection just as it is sent. Common servers do so after 2 to 5 seconds.
	t.writes.IdleConnTimeout = time.Second
	t.single.DisableKeepAlives = true
	return t
}

// RoundTrip sends a request at most twice. When a kept connection fails, net/http
// would try each idle one in turn, which multiplies a request that the origin drops.
// Here the one repeat gets a new connection, which cannot be a dead one.
func (t *transports) RoundTrip(out *http.Request) (*http.Response, error) {
	switch {
	// A protocol switch needs HTTP/1, which net/http sees to by itself only for WebSockets.
	case len(out.Header["Upgrade"]) > 0, signsConnectionIn(out.Header):
		return t.single.RoundTrip(out)
	case out.Body != nil, out.Method != http.MethodGet && out.Method != http.MethodHead:
		return t.writes.RoundTrip(out)
	}
	response, err := t.reads.RoundTrip(out.WithContext(context.WithValue(out.Context(), triedKey{}, new(bool))))
	if errors.Is(err, errRepeat) {
		return t.single.RoundTrip(out)
	}
	return response, err
}

// signsConnectionIn knows the schemes after which an origin takes all requests on the connection for that user's.
func signsConnectionIn(header http.Header) bool {
	return slices.ContainsFunc(header["Authorization"], func(value string) bool {
		scheme, _, _ := strings.Cut(value, " ")
		return strings.EqualFold(scheme, "NTLM") || strings.EqualFold(scheme, "Negotiate")
	})
}

type triedKey struct{}

var errRepeat = errors.New("the request would be sent again")

// stopRepeats names no proxy. It is Transport.Proxy because only that hook can stop an attempt before it is sent.
func stopRepeats(out *http.Request) (*url.URL, error) {
	if tried, counted := out.Context().Value(triedKey{}).(*bool); counted {
		if *tried {
			return nil, errRepeat
		}
		*tried = true
	}
	return nil, nil
}

func (t *transports) close() {
	t.reads.CloseIdleConnections()
	t.writes.CloseIdleConnections()
}

func newTransport(options Options, http2 bool) *http.Transport {
	return &http.Transport{
		Proxy:                  stopRepeats,
		DialContext:            (&net.Dialer{Timeout: min(options.OriginTimeout, 10*time.Second), KeepAlive: 30 * time.Second}).DialContext,
		TLSClientConfig:        &tls.Config{RootCAs: options.OriginCAs, MinVersion: tls.VersionTLS12},
		TLSHandshakeTimeout:    min(options.OriginTimeout, 10*time.Second),
		ForceAttemptHTTP2:      http2,
		DisableCompression:     true,
		MaxIdleConnsPerHost:    1024,
		IdleConnTimeout:        time.Minute,
		ResponseHeaderTimeout:  options.OriginTimeout,
		ExpectContinueTimeout:  time.Second,
		MaxResponseHeaderBytes: 1 << 20,
	}
}
