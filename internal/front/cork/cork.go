// Package cork sends the header of an HTTP/2 response in one system call with the start of its body.
//
// net/http flushes the HEADERS frame before it takes the first DATA frame from the handler. That
// costs a second write and a second packet. The handler knows that data follows, and says so with Expect.
package cork

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// longestHold ends the wait for data that does not come, because of flow control or a reset stream.
	longestHold = 2 * time.Millisecond
	// largestHeld is below the size of a full TLS record, even at the start of a connection.
	largestHeld = 1 << 10
)

// Conn can hold one short write back, to send it with the next. It belongs under TLS.
type Conn struct {
	net.Conn
	// expected is the size below which the next write is held back.
	expected atomic.Int64

	mutex sync.Mutex
	// held is nil unless a write is being held back.
	held  *[]byte
	timer *time.Timer
	// err is the error of a write whose caller had already been told of success.
	err error
}

var buffers = sync.Pool{New: func() any { return new([]byte) }}

type contextKey struct{}

// WithConn returns the context for the requests on c.
func WithConn(ctx context.Context, c *Conn) context.Context {
	return context.WithValue(ctx, contextKey{}, c)
}

// Expect says that size bytes are about to be written on the connection of a request's context, if that is a Conn.
// A shorter write cannot contain them, so it waits for the next one.
func Expect(ctx context.Context, size int) {
	if c, corked := ctx.Value(contextKey{}).(*Conn); corked {
		c.expected.Store(int64(min(size, largestHeld)))
	}
}

// Write reports success for a write that it holds back. If that fails later, so does every Write after it.
func (c *Conn) Write(data []byte) (int, error) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	switch expected := c.expected.Swap(0); {
	case c.err != nil:
		return 0, c.err
	case c.held != nil:
		*c.held = append(*c.held, data...)
		c.sendHeld()
		if c.err != nil {
			return 0, c.err
		}
	case int64(len(data)) < expected:
		c.hold(data)
	default:
		return c.Conn.Write(data)
	}
	return len(data), nil
}

func (c *Conn) hold(data []byte) {
	c.held = buffers.Get().(*[]byte)
	*c.held = append((*c.held)[:0], data...)
	if c.timer == nil {
		c.timer = time.AfterFunc(longestHold, c.flush)
	} else {
		c.timer.Reset(longestHold)
	}
}

func (c *Conn) sendHeld() {
	c.timer.Stop()
	_, c.err = c.Conn.Write(*c.held)
	buffers.Put(c.held)
	c.held = nil
}

func (c *Conn) flush() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.held != nil {
		c.sendHeld()
	}
}

// SetWriteDeadline makes the next write go out at once. crypto/tls calls it before the alert that it sends when it closes.
func (c *Conn) SetWriteDeadline(deadline time.Time) error {
	c.expected.Store(0)
	return c.Conn.SetWriteDeadline(deadline)
}

// NetConn returns the connection under c.
func (c *Conn) NetConn() net.Conn { return c.Conn }
