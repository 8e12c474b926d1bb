// Package lane answers memory hits straight from the connection, ahead of net/http.
//
// A new connection is the lane's alone until a request comes that is not a hit. From
// then on the lane lives inside the connection's Read. When net/http reads at the start of a
// request, the lane serves hits until a request comes that is not one, and
// only then returns: with that request's bytes, untouched, and not one more.
// So net/http holds nothing of the next request when it reads again, and the
// lane has the connection back. The lane has no caching rule and forwards nothing.
package lane

import (
	"cmp"
	"context"
	"crypto/tls"
	"log"
	"net"
	"net/http"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/front/handover"
	"github.com/herdgate/herdgate/internal/front/stall"
)

// Listener puts the lane on each connection that it accepts. Accept returns those that need net/http.
type Listener struct {
	*handover.Listener
	cache                      *httpcache.Handler
	idleTimeout, headerTimeout time.Duration
	draining                   atomic.Bool

	errorLog *log.Logger

	mutex sync.Mutex
	conns map[*conn]struct{}
}

// wrapping is a connection over another.
type wrapping interface{ NetConn() net.Conn }

// Listen returns the listener for server, whose handler must lead to cache.
// It takes server's time-outs and sets its ConnState. The connections of inner must be *stall.Conn,
// or *tls.Conn over one with the handshake done. Those that failed it or speak HTTP/2 go straight to server.
// A connection that wraps a *stall.Conn, or one of the lane's, must return it from a NetConn method.
func Listen(inner net.Listener, server *http.Server, cache *httpcache.Handler) *Listener {
	const never = 100 * 365 * 24 * time.Hour
	server.ConnState = func(accepted net.Conn, state http.ConnState) {
		c, ours := accepted.(*conn)
		if wrapper, wraps := accepted.(wrapping); wraps && !ours {
			c, ours = wrapper.NetConn().(*conn)
		}
		if ours {
			c.follow(state)
		}
	}
	l := &Listener{
		cache: cache, conns: map[*conn]struct{}{}, errorLog: cmp.Or(server.ErrorLog, log.Default()),
		idleTimeout: cmp.Or(server.IdleTimeout, never), headerTimeout: cmp.Or(server.ReadHeaderTimeout, never),
	}
	l.Listener = handover.New(inner, l.serveNew)
	return l
}

// serveNew answers a new connection's hits, so that one which only ever hits costs net/http nothing.
func (l *Listener) serveNew(socket net.Conn) {
	handed := false
	defer func() {
		if cause := recover(); cause != nil {
			l.errorLog.Printf("panic serving %s: %v\n%s", socket.RemoteAddr(), cause, debug.Stack())
		}
		if !handed {
			_ = socket.Close() // nothing is owed on it
		}
	}()
	secure, isTLS := socket.(*tls.Conn)
	if isTLS && !SpeaksHTTP1(secure) {
		handed = l.Hand(socket)
		return
	}
	c := newConn(l, stall.Under(socket), secure)
	socket = c
	err := l.remember(c)
	if err == nil && !c.direct.Load() {
		err = c.serve()
	}
	if err == nil {
		c.adopted.Store(true)
		handed = l.Hand(c)
	}
}

// SpeaksHTTP1 reports whether a connection's handshake has succeeded, for a protocol other than HTTP/2.
func SpeaksHTTP1(secure *tls.Conn) bool {
	state := secure.ConnectionState()
	return state.HandshakeComplete && state.NegotiatedProtocol != "h2"
}

// remember fails if the listener has closed, and so would never close c.
func (l *Listener) remember(c *conn) error {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.Closed() {
		return net.ErrClosed
	}
	l.conns[c] = struct{}{}
	return nil
}

func (l *Listener) forget(c *conn) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	delete(l.conns, c)
}

// Drain leaves all further requests to net/http, which can tell clients to go elsewhere.
func (l *Listener) Drain() { l.draining.Store(true) }

// Close stops accepting, and closes the connections that are idle in the lane or unknown to net/http.
func (l *Listener) Close() error {
	l.Drain()
	err := l.Listener.Close()
	for _, c := range l.snapshot() {
		if c.resting.Load() || !c.adopted.Load() {
			_ = c.Close() // a hit that is being written still ends first
		}
	}
	return err
}

func (l *Listener) snapshot() (conns []*conn) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	for c := range l.conns {
		conns = append(conns, c)
	}
	return conns
}

// Wait follows http.Server.Shutdown. It waits for the hits that are still being written.
func (l *Listener) Wait(ctx context.Context) error {
	for _, c := range l.snapshot() {
		if c.state.Load() == closeWanted {
			select {
			case <-c.closed:
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	}
	return nil
}
