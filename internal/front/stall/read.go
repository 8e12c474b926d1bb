package stall

import (
	"net"
	"os"
	"time"
)

// SetReadDeadline takes effect when it matters: at once during a Read, else at
// the next. net/http sets six deadlines for each request, and reads under one.
func (c *Conn) SetReadDeadline(deadline time.Time) error {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.wanted = deadline
	if c.readers > 0 {
		return c.applyReadDeadline()
	}
	return nil
}

// SetRawReadDeadline sets the deadline at once, for a caller that reads from Socket itself.
func (c *Conn) SetRawReadDeadline(deadline time.Time) error {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.wanted = deadline
	return c.applyReadDeadline()
}

func (c *Conn) applyReadDeadline() error {
	if c.wanted.Equal(c.applied) {
		return nil
	}
	c.applied = c.wanted
	return c.Socket.SetReadDeadline(c.wanted)
}

// errExpired is what a read past its deadline returns.
var errExpired = &net.OpError{Op: "read", Net: "tcp", Err: os.ErrDeadlineExceeded}

func (c *Conn) Read(into []byte) (int, error) {
	if len(c.Unread) > 0 {
		n := copy(into, c.Unread)
		c.Unread = c.Unread[n:]
		if len(c.Unread) == 0 {
			c.Unread = nil
		}
		return n, nil
	}
	if err := c.beginRead(); err != nil {
		return 0, err
	}
	n, err := c.Socket.Read(into)
	c.mutex.Lock()
	c.readers--
	c.mutex.Unlock()
	return n, err
}

func (c *Conn) beginRead() error {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	// net/http calls a read off with a deadline in 1970, often before the read has begun.
	if !c.wanted.IsZero() && c.wanted.Unix() < 1e6 {
		return errExpired
	}
	if err := c.applyReadDeadline(); err != nil {
		return err
	}
	c.readers++
	return nil
}
