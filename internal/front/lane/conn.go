package lane

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/front/batch"
	"github.com/herdgate/herdgate/internal/front/stall"
)

const (
	// The buffer grows from the first size to the largest head that the lane takes.
	firstBuffer, largestHead = 2 << 10, 32 << 10
	// A connection keeps what it grew for ordinary requests while it is busy. Past these sizes it does not.
	ordinaryHead, ordinaryFields = 8 << 10, 128
	// maxPieces bounds how often one head is parsed while it trickles in.
	maxPieces = 16
	// tick is how often a busy connection's read deadline is moved, instead of once a request.
	tick = time.Second
)

// A connection's state, as Close sees it.
const (
	quiet int32 = iota
	answering
	closeWanted // while answering
	closing
)

type stream interface {
	net.Conn
	CloseWrite() error
}

// conn is a connection that net/http reads through the lane.
type conn struct {
	// stream is raw, or the TLS connection over it.
	stream
	raw      *stall.Conn
	secure   *tls.Conn
	listener *Listener
	socket   socket
	// adopted is true once net/http has been given the connection.
	adopted atomic.Bool

	// buffer[start:end] has been read from the socket and not yet used.
	buffer     []byte
	start, end int
	// owed is what net/http has yet to read of the request that it was given.
	owed atomic.Int64
	// boundary is true while net/http waits for a request and holds no byte of one.
	boundary atomic.Bool
	// direct is true once the lane has left the connection to net/http for good.
	direct atomic.Bool
	// unanswered is true from when net/http has read a request until its first write.
	unanswered atomic.Bool
	// afterPost: net/http forgives a stray CRLF after a POST, so it must see the next request to stop doing so.
	// The lane leaves that state as it is: it answers a POST only while this is set, and other requests only while it is not.
	afterPost bool

	head head
	get  httpcache.PlainGet
	// sendErr is the error of the last hit's write.
	sendErr error
	// headDue, when set, is the end of the time for a head that began in the lane and that net/http is reading.
	headDue atomic.Pointer[time.Time]
	// requests counts those begun on this connection, and pieces the reads that the present head has taken.
	requests, pieces int

	resting   atomic.Bool
	state     atomic.Int32
	closed    chan struct{}
	closeOnce sync.Once
}

// newConn puts the lane on raw, or on secure if that is not nil.
func newConn(l *Listener, raw *stall.Conn, secure *tls.Conn) *conn {
	c := &conn{stream: raw, raw: raw, secure: secure, listener: l, buffer: make([]byte, max(firstBuffer, len(raw.Unread))), closed: make(chan struct{})}
	if secure != nil {
		c.stream = secure
	} else {
		c.end, raw.Unread = copy(c.buffer, raw.Unread), nil
		c.direct.Store(c.socket.open(c) != nil)
	}
	c.forgetRequests()
	return c
}

// TLS returns the TLS connection under the lane, or nil.
func (c *conn) TLS() *tls.Conn { return c.secure }

// NetConn returns the socket's connection.
func (c *conn) NetConn() net.Conn { return c.raw }

// forgetRequests drops all that earlier requests have left, but for the buffer.
func (c *conn) forgetRequests() {
	c.head = head{}
	c.get = httpcache.PlainGet{Remote: c.RemoteAddr().String(), TLS: c.secure != nil || c.raw.ClientTLS, Fields: &c.head, CopyHeader: c.head.copyHeader, Send: c.send, Abort: c.abort}
	c.get.SendFile, c.get.ClientLeft = c.fileSender(), c.peerClosed
}

// shrink returns the connection to the size of a new one. The buffer must be empty.
func (c *conn) shrink() {
	c.forgetRequests()
	if len(c.buffer) > firstBuffer {
		c.buffer, c.start, c.end = make([]byte, firstBuffer), 0, 0
	}
}

func (c *conn) follow(state http.ConnState) {
	if state == http.StateNew { // net/http is about to read the request that the lane stopped at
		return
	}
	c.headDue.Store(nil)
	c.unanswered.Store(state == http.StateActive)
	switch {
	case state == http.StateHijacked, state == http.StateIdle && c.owed.Load() > 0:
		c.direct.Store(true)
	case state == http.StateIdle:
		c.boundary.Store(true)
	}
}

func (c *conn) Read(into []byte) (int, error) {
	if !c.direct.Load() && c.boundary.Swap(false) {
		if err := c.serve(); err != nil {
			c.direct.Store(true)
			c.start = c.end
			return 0, &net.OpError{Op: "read", Err: err} // which net/http answers by closing, without a 400
		}
	}
	switch owed := c.owed.Load(); {
	case c.direct.Load():
		n, err := c.readOn(into)
		if c.buffer != nil && c.start == c.end { // the lane has no more use for any of this
			c.buffer, c.head, c.get = nil, head{}, httpcache.PlainGet{}
		}
		return n, err
	case owed > 0:
		n, err := c.readOn(into[:min(int64(len(into)), owed)])
		c.owed.Add(-int64(n))
		return n, err
	case len(into) > 1: // net/http thinks that the request goes on, and it is the judge
		c.direct.Store(true)
		return c.Read(into)
	case c.start < c.end:
		return 0, nil
	}
	// While a handler runs, net/http reads one byte to notice a client that
	// leaves. It gets the error, but bytes are the next request's and stay here.
	n, err := c.stream.Read(c.buffer)
	c.start, c.end = 0, n
	return 0, err
}

func (c *conn) readOn(into []byte) (int, error) {
	if c.start == c.end {
		return c.stream.Read(into)
	}
	n := copy(into, c.buffer[c.start:c.end])
	c.start += n
	return n, nil
}

func (c *conn) Write(data []byte) (int, error) {
	if c.unanswered.Load() && c.unanswered.Swap(false) {
		batch.Yield()
	}
	return c.stream.Write(data)
}

// serve answers hits, and returns nil when a request is net/http's. It keeps the server's time-outs.
func (c *conn) serve() error {
	defer c.resting.Store(false)
	since, wait := time.Now(), tick
	for {
		requests, partial := c.requests, c.start < c.end
		limit := c.listener.idleTimeout
		if partial || requests == 0 {
			limit = c.listener.headerTimeout
		}
		if err := c.raw.SetRawReadDeadline(time.Now().Add(min(wait, limit-time.Since(since)))); err != nil {
			return err
		}
		handed, err := c.pump(wait == tick)
		switch {
		case handed:
			c.raw.Slot.Rest() // it is not the longest idle while net/http reads the request
			if (partial || requests == 0) && c.requests == requests+1 {
				c.headDue.Store(new(since.Add(limit)))
			}
			return c.SetReadDeadline(time.Now().Add(c.listener.headerTimeout))
		case err != nil && !errors.Is(err, os.ErrDeadlineExceeded):
			if c.start == c.end || c.state.Load() >= closeWanted {
				return err
			}
			c.direct.Store(true) // half a request and then the end: net/http has an answer for that
			return nil
		case c.requests != requests || c.start < c.end != partial:
			since, wait = time.Now(), tick
		case time.Since(since) >= limit:
			return os.ErrDeadlineExceeded
		default:
			wait = limit
			if c.start == c.end {
				c.shrink()
			}
		}
	}
}

// answerBuffered answers the hits in the buffer. It reports true on reaching a request for net/http.
// Otherwise it leaves room in the buffer for the next read.
func (c *conn) answerBuffered() (handed bool, err error) {
	for c.start < c.end {
		c.resting.Store(false)
		// The strings of a head are used only until the buffer is next written.
		found := c.head.parse(unsafe.String(&c.buffer[c.start], c.end-c.start))
		if found == incomplete {
			c.pieces++
			if c.pieces <= maxPieces && c.makeRoom() {
				return false, nil
			}
			found = irregular
		}
		size := int64(c.head.length) + c.head.bodyLength
		if found == plain && size > int64(c.end-c.start) {
			// A full buffer means that more of the body has probably arrived. The lane waits for no other body.
			if c.end == len(c.buffer) && size <= largestHead && c.makeRoom() {
				return false, nil
			}
			found = framed
		}
		c.requests, c.pieces = c.requests+1, 0
		if found == irregular {
			c.direct.Store(true)
			return true, nil
		}
		if found == plain && c.afterPost == (c.head.method == http.MethodPost) && !c.listener.draining.Load() {
			if hit, err := c.answer(); err != nil {
				c.start = c.end
				return false, err
			} else if hit {
				c.start += int(size)
				continue
			}
		}
		c.afterPost = c.head.method == http.MethodPost
		c.owed.Store(size)
		return true, nil
	}
	c.start, c.end = 0, 0
	if len(c.buffer) > ordinaryHead || cap(c.head.names) > ordinaryFields {
		c.shrink()
	}
	c.resting.Store(c.requests > 0)
	return false, nil
}

func (c *conn) makeRoom() bool {
	partial := c.buffer[c.start:c.end]
	if len(partial) == len(c.buffer) {
		if len(c.buffer) >= largestHead {
			return false
		}
		c.buffer = make([]byte, 2*len(c.buffer))
	}
	c.start, c.end = 0, copy(c.buffer, partial)
	return true
}

func (c *conn) answer() (hit bool, err error) {
	open := c.raw.Slot.Send() && c.state.CompareAndSwap(quiet, answering)
	if !open {
		return false, net.ErrClosed
	}
	defer func() {
		c.raw.Slot.Rest()
		if !c.state.CompareAndSwap(answering, quiet) {
			c.state.Store(closing)
			err = net.ErrClosed // on which net/http calls Close again
		}
	}()
	c.get.Host, c.get.Target, c.get.Head, c.get.Close = c.head.host, c.head.target, c.head.method == http.MethodHead, c.head.closes
	c.get.Method, c.get.Content = "", nil
	if c.head.mayBeQuery() {
		c.get.Method, c.get.Content = c.head.method, c.buffer[c.start+c.head.length:][:c.head.bodyLength]
	}
	hit = c.listener.cache.ServePlain(&c.get)
	if hit && c.head.closes && c.sendErr == nil {
		return true, io.EOF
	}
	return hit, c.sendErr
}

func (c *conn) send(head, body []byte) int {
	var sent int
	if c.secure != nil {
		sent, c.sendErr = c.sendSecure(head, body)
	} else {
		sent, c.sendErr = c.socket.send(head, body)
	}
	return max(sent-len(head), 0)
}

func (c *conn) abort() { c.sendErr = io.ErrUnexpectedEOF }

// sendRest writes what follows the bytes already sent, and returns their new count.
func (c *conn) sendRest(head, body []byte, sent int) (int, error) {
	if sent < len(head) {
		n, err := c.Write(head[sent:])
		sent += n
		if err != nil {
			return sent, err
		}
	}
	if rest := body[sent-len(head):]; len(rest) > 0 {
		n, err := c.Write(rest)
		return sent + n, err
	}
	return sent, nil
}

// SetReadDeadline keeps net/http from giving a slow head its time anew.
func (c *conn) SetReadDeadline(deadline time.Time) error {
	if due := c.headDue.Load(); due != nil && deadline.After(*due) {
		deadline = *due
	}
	return c.stream.SetReadDeadline(deadline)
}

// Close waits its turn behind a hit that is being written. To net/http such a
// connection looks idle, so a shutdown would cut the response short.
func (c *conn) Close() error {
	for !c.state.CompareAndSwap(quiet, closing) && c.state.Load() != closing {
		if c.state.CompareAndSwap(answering, closeWanted) || c.state.Load() == closeWanted {
			return nil
		}
	}
	c.closeOnce.Do(func() {
		close(c.closed)
		c.listener.forget(c)
	})
	return c.stream.Close()
}
