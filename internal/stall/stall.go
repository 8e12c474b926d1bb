// Package stall drops clients that stop reading, however long the response.
// http.Server.WriteTimeout cannot: it would cut off every long download too.
// Its connections also spare net/http most of the timers behind its deadlines.
package stall

import (
	"errors"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// Listener accepts connections whose writes fail after Limit without progress.
type Listener struct {
	*net.TCPListener
	Limit time.Duration
}

// Accept returns a *Conn.
func (l Listener) Accept() (net.Conn, error) {
	tcp, err := l.AcceptTCP()
	if err != nil {
		return nil, err
	}
	c := &Conn{Conn: tcp, TCP: tcp, limit: l.Limit}
	_ = c.extend() // a broken connection fails its first read
	return c, nil
}

// Conn keeps a write deadline running and renews it only when a write meets
// it, so a write that does not block reads no clock and sets no timer.
type Conn struct {
	net.Conn
	TCP   *net.TCPConn
	limit time.Duration
	// explicit is true while the caller's own deadline is in force.
	explicit atomic.Bool

	mutex sync.Mutex
	// wanted is the read deadline, and applied the one that the socket has.
	wanted, applied time.Time
	readers         int
}

func (c *Conn) extend() error { return c.TCP.SetWriteDeadline(time.Now().Add(c.limit)) }

func (c *Conn) Write(data []byte) (written int, err error) {
	for renewed := false; ; renewed = true {
		n, err := c.TCP.Write(data[written:])
		written += n
		if !errors.Is(err, os.ErrDeadlineExceeded) || c.explicit.Load() || renewed && n == 0 || c.extend() != nil {
			return written, err
		}
	}
}

// SetWriteDeadline takes the zero time to mean the stall limit.
func (c *Conn) SetWriteDeadline(deadline time.Time) error {
	if !deadline.IsZero() {
		c.explicit.Store(true)
		return c.TCP.SetWriteDeadline(deadline)
	}
	if c.explicit.Load() && c.explicit.Swap(false) {
		return c.extend()
	}
	return nil
}

// SetDeadline sets both deadlines.
func (c *Conn) SetDeadline(deadline time.Time) error {
	return errors.Join(c.SetReadDeadline(deadline), c.SetWriteDeadline(deadline))
}

// CloseWrite lets net/http end a connection without losing its last response.
func (c *Conn) CloseWrite() error { return c.TCP.CloseWrite() }
