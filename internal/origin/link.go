package origin

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// link holds the connections to one server for requests with one timeout.
type link struct {
	server                  *server
	timeout, connectTimeout time.Duration
	// single makes a new HTTP/1 connection for each request.
	single *http.Transport

	// current is replaced under mutex.
	current atomic.Pointer[generation]
	mutex   sync.Mutex
}

// generation is a set of kept connections. net/http cannot retire one connection by
// age, so the whole set is replaced when its oldest could have reached the limit.
type generation struct {
	// reads carries the requests that net/http may repeat, and writes the others.
	reads, writes *http.Transport
	// inline takes the place of reads for a server without TLS.
	inline *inlineTransport
	born   time.Time
	// starting counts the requests that wait for a response's header, if the server may speak HTTP/2.
	starting atomic.Int64
	retired  atomic.Bool
}

func newLink(s *server, timeout time.Duration) *link {
	l := &link{server: s, timeout: timeout, connectTimeout: min(timeout, s.pool.options.ConnectTimeout)}
	if len(s.pool.servers) > 1 { // leave time to try another
		l.connectTimeout = min(l.connectTimeout, timeout/3)
	}
	l.single = s.newSingleUse(timeout, l.connectTimeout)
	l.current.Store(l.newGeneration())
	return l
}

func (l *link) newGeneration() *generation {
	g := &generation{
		reads:  l.server.newHTTPTransport(l.timeout, l.connectTimeout, true),
		writes: l.server.newHTTPTransport(l.timeout, l.connectTimeout, true),
		inline: &inlineTransport{connect: l.connectPlain, timeout: l.timeout, logger: l.server.pool.options.Logger},
		born:   time.Now(),
	}
	// A write fails if the origin closes an idle connection just as it is sent. Common servers do so after 2 to 5 seconds.
	g.writes.IdleConnTimeout = time.Second
	g.retired.Store(l.server.pool.ctx.Err() != nil)
	return g
}

// connectPlain returns the bare socket to a server without TLS.
func (l *link) connectPlain(ctx context.Context) (net.Conn, error) {
	conn, err := l.server.connect(ctx, l.connectTimeout, false)
	if wrapped, is := conn.(*readFirstConn); is {
		conn = wrapped.Conn
	}
	return conn, err
}

// generation returns the connections on which a request may start now.
func (l *link) generation() *generation {
	g := l.current.Load()
	if age := l.server.pool.options.ConnectionAge; age <= 0 || time.Since(g.born) < age {
		return g
	}
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.current.Load() == g {
		l.current.Store(l.newGeneration())
		g.retire()
	}
	return l.current.Load()
}

func (l *link) close() {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.current.Load().retire()
}

func (g *generation) retire() {
	g.retired.Store(true)
	g.closeIfRetired()
}

// closeIfRetired closes a retired generation's idle connections. It holds off while a request
// is starting, because a new HTTP/2 connection looks idle until its first request is on it.
func (g *generation) closeIfRetired() {
	if g.retired.Load() && g.starting.Load() == 0 {
		g.inline.idle.closeAll()
		g.reads.CloseIdleConnections()
		g.writes.CloseIdleConnections()
	}
}

func (s *server) newSingleUse(timeout, connectTimeout time.Duration) *http.Transport {
	single := s.newHTTPTransport(timeout, connectTimeout, false)
	single.DisableKeepAlives = true
	return single
}

func (s *server) newHTTPTransport(timeout, connectTimeout time.Duration, http2 bool) *http.Transport {
	connect := func(ctx context.Context, _, _ string) (net.Conn, error) {
		conn, err := s.connect(ctx, connectTimeout, http2)
		if secure, is := conn.(*tls.Conn); err != nil || is && secure.ConnectionState().NegotiatedProtocol == "h2" {
			return conn, err
		}
		return &scannedConn{Conn: conn}, nil
	}
	return &http.Transport{
		Proxy:             stopRepeats,
		DialContext:       connect,
		DialTLSContext:    connect,
		ForceAttemptHTTP2: http2,
		// A silent connection is closed after two thirds of the timeout, which leaves time to repeat its requests.
		HTTP2:                  &http.HTTP2Config{SendPingTimeout: timeout / 3, PingTimeout: timeout / 3},
		DisableCompression:     true,
		MaxIdleConnsPerHost:    maxIdle,
		IdleConnTimeout:        idleLife,
		ResponseHeaderTimeout:  timeout,
		ExpectContinueTimeout:  time.Second,
		MaxResponseHeaderBytes: maxResponseHeader,
	}
}
