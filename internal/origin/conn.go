package origin

import (
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// readGrace is the longest that a write's error is held back.
const readGrace = 2 * time.Second

// readFirstConn holds back a write's error until what the server sent has been read.
// A server that refuses an upload answers and closes, so the next write fails. Told of that
// at once, net/http would close the connection and lose the answer (RFC 9112 §9.5).
type readFirstConn struct {
	net.Conn
	holding atomic.Bool
	// drained is closed once nothing more will be read.
	drained chan struct{}
	once    sync.Once
}

func newReadFirstConn(conn net.Conn) *readFirstConn {
	return &readFirstConn{Conn: conn, drained: make(chan struct{})}
}

func (c *readFirstConn) endReading() { c.once.Do(func() { close(c.drained) }) }

func (c *readFirstConn) Read(into []byte) (int, error) {
	n, err := c.Conn.Read(into)
	if err != nil {
		c.endReading()
	}
	return n, err
}

func (c *readFirstConn) Write(data []byte) (int, error) {
	n, err := c.Conn.Write(data)
	if err != nil && c.holding.Load() {
		select {
		case <-c.drained:
		case <-time.After(readGrace):
		}
	}
	return n, err
}

// SetWriteDeadline ends the holding. Only crypto/tls calls it, before the alert that it sends when it closes.
func (c *readFirstConn) SetWriteDeadline(deadline time.Time) error {
	c.holding.Store(false)
	return c.Conn.SetWriteDeadline(deadline)
}

func (c *readFirstConn) Close() error {
	c.endReading()
	return c.Conn.Close()
}

// CloseWrite passes on a client's half-close after a protocol switch.
func (c *readFirstConn) CloseWrite() error { return closeWrite(c.Conn) }

func closeWrite(conn net.Conn) error {
	if socket, ok := conn.(interface{ CloseWrite() error }); ok {
		return socket.CloseWrite()
	}
	return errors.ErrUnsupported
}
