// Package lane answers memory hits straight from the connection, ahead of net/http.
//
// It lives inside the connection's Read. When net/http reads at the start of a
// request, the lane serves hits until a request comes that is not one, and
// only then returns: with that request's bytes, untouched, and not one more.
// So net/http holds nothing of the next request when it reads again, and the
// lane has the connection back. The lane has no caching rule and forwards nothing.
package lane

import (
	"cmp"
	"context"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/stall"
)

// Listener puts the lane on each connection that it accepts.
type Listener struct {
	net.Listener
	cache                      *httpcache.Handler
	idleTimeout, headerTimeout time.Duration
	draining                   atomic.Bool

	mutex sync.Mutex
	conns map[*conn]struct{}
}

// Listen returns the listener for server, whose handler must lead to cache.
// It takes server's time-outs and sets its ConnState. The connections of inner must be *stall.Conn.
// A connection that wraps one of the lane's must return it from a NetConn method.
func Listen(inner net.Listener, server *http.Server, cache *httpcache.Handler) *Listener {
	const never = 100 * 365 * 24 * time.Hour
	server.ConnState = func(accepted net.Conn, state http.ConnState) {
		if wrapper, wraps := accepted.(interface{ NetConn() net.Conn }); wraps {
			accepted = wrapper.NetConn()
		}
		if c, ours := accepted.(*conn); ours {
			c.follow(state)
		}
	}
	return &Listener{
		Listener: inner, cache: cache, conns: map[*conn]struct{}{},
		idleTimeout: cmp.Or(server.IdleTimeout, never), headerTimeout: cmp.Or(server.ReadHeaderTimeout, never),
	}
}

// Accept returns the next connection.
func (l *Listener) Accept() (net.Conn, error) {
	accepted, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	c := newConn(l, accepted.(*stall.Conn))
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.conns[c] = struct{}{}
	return c, nil
}

func (l *Listener) forget(c *conn) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	delete(l.conns, c)
}

// Drain leaves all further requests to net/http, which can tell clients to go elsewhere.
func (l *Listener) Drain() { l.draining.Store(true) }

// Close stops accepting, and closes the connections that are idle in the lane:
// net/http takes those for new ones, and would wait for their first request.
func (l *Listener) Close() error {
	l.Drain()
	for _, c := range l.snapshot() {
		if c.resting.Load() {
			_ = c.Close() // nothing is in progress on it
		}
	}
	return l.Listener.Close()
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
