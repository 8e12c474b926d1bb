package httpcache

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/url"
	"time"
)

// transports is the default way to the origin. A protocol switch needs HTTP/1,
// which net/http sees to by itself only for WebSockets.
type transports struct{ usual, switching, unpooled *http.Transport }

func newTransports(options Options) *transports {
	t := &transports{usual: newTransport(options, true), switching: newTransport(options, false), unpooled: newTransport(options, true)}
	t.unpooled.DisableKeepAlives = true
	return t
}

// RoundTrip sends a request at most twice. When a kept connection fails, net/http
// would try each idle one in turn, which multiplies a request that the origin drops.
// Here the one repeat gets a new connection, which cannot be a dead one.
func (t *transports) RoundTrip(out *http.Request) (*http.Response, error) {
	switch {
	case len(out.Header["Upgrade"]) > 0:
		return t.switching.RoundTrip(out)
	case out.Body != nil: // never repeated
		return t.usual.RoundTrip(out)
	}
	response, err := t.usual.RoundTrip(out.WithContext(context.WithValue(out.Context(), triedKey{}, new(bool))))
	if errors.Is(err, errRepeat) {
		return t.unpooled.RoundTrip(out)
	}
	return response, err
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
	t.usual.CloseIdleConnections()
	t.switching.CloseIdleConnections()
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
