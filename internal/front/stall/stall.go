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
	"syscall"
	"time"

	"github.com/herdgate/herdgate/internal/front/idle"
)

// UnixPeer stands for every peer on a Unix socket, which has no address of its own.
var UnixPeer = &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}

// Socket is a *net.TCPConn or a *net.UnixConn.
type Socket interface {
	net.Conn
	syscall.Conn
	// CloseWrite lets net/http end a connection without losing its last response.
	CloseWrite() error
}

// Listener accepts connections whose writes fail after Limit without progress.
// The listener inside must be TCP or Unix.
type Listener struct {
	net.Listener
	Limit time.Duration
	// Table, which may be nil, gets each connection.
	Table *idle.Table
}

// Accept returns a *Conn.
func (l Listener) Accept() (net.Conn, error) {
	accepted, err := l.Listener.Accept()
	if errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) {
		l.Table.RanOut()
	}
	if err != nil {
		return nil, err
	}
	c := &Conn{Socket: accepted.(Socket), Remote: accepted.RemoteAddr(), limit: l.Limit}
	c.Slot = l.Table.Add(accepted)
	l.Table.MakeRoom()
	if _, local := accepted.(*net.UnixConn); local {
		c.Remote = UnixPeer
	}
	_ = c.extend() // a broken connection fails its first read
	return c, nil
}

// Conn keeps a write deadline running and renews it only when a write meets
// it, so a write that does not block reads no clock and sets no timer.
type Conn struct {
	Socket
	// Remote is what RemoteAddr returns. Unread holds bytes taken from the socket, which Read
	// returns first. Whoever reads a preamble may set both before it passes the connection on.
	Remote net.Addr
	Unread []byte
	// ClientTLS says that the preamble reported TLS between the client and the proxy that sent it.
	ClientTLS bool
	// Slot is told by whoever serves the connection when it is idle.
	Slot *idle.Slot

	limit time.Duration
	// explicit is true while the caller's own deadline is in force.
	explicit atomic.Bool

	mutex sync.Mutex
	// wanted is the read deadline, and applied the one that the socket has.
	wanted, applied time.Time
	readers         int
}

// Under returns the Conn that conn is, or wraps. Each wrapper must have a NetConn method, as *tls.Conn does.
func Under(conn net.Conn) *Conn {
	for {
		wrapper, wraps := conn.(interface{ NetConn() net.Conn })
		if !wraps {
			return conn.(*Conn)
		}
		conn = wrapper.NetConn()
	}
}

// Close also gives up the Slot.
func (c *Conn) Close() error {
	defer c.Slot.Remove()
	return c.Socket.Close()
}

func (c *Conn) extend() error { return c.Socket.SetWriteDeadline(time.Now().Add(c.limit)) }

func (c *Conn) Write(data []byte) (written int, err error) {
	for renewed := false; ; renewed = true {
		n, err := c.Socket.Write(data[written:])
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
		return c.Socket.SetWriteDeadline(deadline)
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

// RemoteAddr returns Remote.
func (c *Conn) RemoteAddr() net.Addr { return c.Remote }
