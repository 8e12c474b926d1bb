package origin

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"sync/atomic"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/herdgate/herdgate/internal/front/batch"
)

var errLongHeader = errors.New("the response's header is longer than 1 MiB")

// inlineTransport sends a GET or HEAD without a body to a plain HTTP/1.1 server. It does that on the
// caller's goroutine, where http.Transport passes each request through two more. The standard library
// still writes the request and parses the response, and a differential test holds the two transports alike.
type inlineTransport struct {
	connect func(context.Context) (net.Conn, error)
	// timeout bounds the time from sending a request to the end of the response's header.
	timeout time.Duration
	logger  *slog.Logger
	idle    idleConns
}

// RoundTrip makes one attempt. It returns errRepeat if a kept connection failed before any answer.
func (t *inlineTransport) RoundTrip(out *http.Request) (*http.Response, error) {
	ctx := out.Context()
	if err := errors.Join(context.Cause(ctx), checkHeader(out.Header)); err != nil {
		return nil, err
	}
	c := t.idle.take()
	kept := c != nil
	if !kept {
		socket, err := t.connect(ctx)
		if err != nil {
			return nil, err
		}
		c, err = newInlineConn(socket)
		if err != nil {
			return nil, err
		}
	}
	body := &inlineBody{transport: t, conn: c, ctx: ctx}
	if ctx.Done() != nil {
		body.unwatch = context.AfterFunc(ctx, c.close)
	}
	response, err := c.exchange(out, t.timeout)
	if err != nil {
		body.end(false)
		switch {
		case ctx.Err() != nil:
			return nil, context.Cause(ctx)
		case kept && !c.answered && !isTimeout(err):
			return nil, fmt.Errorf("%w: %w", errRepeat, err)
		}
		return nil, err
	}
	body.reusable = !response.Close && !out.Close && response.StatusCode != http.StatusSwitchingProtocols
	if response.Body == http.NoBody {
		body.end(true)
	} else {
		body.Reader, response.Body = response.Body, body
	}
	return response, nil
}

func checkHeader(header http.Header) error {
	for field, values := range header {
		for _, value := range values {
			if !httpguts.ValidHeaderFieldName(field) || !httpguts.ValidHeaderFieldValue(value) {
				return fmt.Errorf("the request's field %q is not valid", field)
			}
		}
	}
	return nil
}

// inlineConn is one connection of an inlineTransport.
type inlineConn struct {
	socket net.Conn
	probe  probe
	reader *bufio.Reader
	writer *bufio.Writer
	close  func()
	// headerLeft is how many more bytes the header may take. It is negative while a body is read.
	headerLeft int
	head       headScanner
	// answered says that the server has sent a byte since the request, and timed that the socket has a deadline.
	answered, timed bool
	idleSince       time.Time
}

func newInlineConn(socket net.Conn) (*inlineConn, error) {
	c := &inlineConn{socket: socket, writer: bufio.NewWriter(socket), close: func() { _ = socket.Close() }}
	c.reader = bufio.NewReader(c)
	if err := c.probe.open(socket); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c *inlineConn) exchange(out *http.Request, timeout time.Duration) (*http.Response, error) {
	c.answered, c.timed = false, timeout > 0
	if c.timed {
		_ = c.socket.SetDeadline(time.Now().Add(timeout)) // a broken connection fails the write
	}
	// A server that refuses a request may answer and close before it has read all of it. So a failed write is followed by a read.
	err := out.Write(c.writer)
	batch.Yield()
	if flushErr := c.writer.Flush(); err != nil && flushErr == nil {
		return nil, err
	} else if flushErr != nil {
		out.Close = true
	}
	c.headerLeft = maxResponseHeader
	c.head.begin()
	for {
		response, err := http.ReadResponse(c.reader, out)
		if err != nil {
			return nil, err
		}
		if response.StatusCode < 100 || response.StatusCode > 199 || response.StatusCode == http.StatusSwitchingProtocols {
			c.headerLeft = -1
			return response, nil
		}
		if trace := httptrace.ContextClientTrace(out.Context()); trace != nil && trace.Got1xxResponse != nil {
			if err := trace.Got1xxResponse(response.StatusCode, textproto.MIMEHeader(response.Header)); err != nil {
				return nil, err
			}
			c.headerLeft = maxResponseHeader
		}
	}
}

// Read is under c.reader. It lifts the header's deadline only if the body needs a read of its own.
func (c *inlineConn) Read(into []byte) (int, error) {
	switch {
	case c.head.fault != nil:
		return 0, c.head.fault
	case c.headerLeft == 0:
		return 0, errLongHeader
	case c.headerLeft > 0:
		n, err := c.socket.Read(into[:min(len(into), c.headerLeft)])
		c.headerLeft, c.answered = c.headerLeft-n, c.answered || n > 0
		n, fault := c.head.scan(into[:n])
		return n, cmp.Or(fault, err)
	case c.timed:
		c.timed = false
		_ = c.socket.SetDeadline(time.Time{}) // a broken connection fails the read
	}
	return c.socket.Read(into)
}

// inlineBody keeps its connection for the next request once it has been read to its end. Close may run beside Read.
type inlineBody struct {
	io.Reader
	transport *inlineTransport
	conn      *inlineConn
	ctx       context.Context
	unwatch   func() bool
	reusable  bool
	ended     atomic.Bool
	// err is the reader's own, and what every later Read returns.
	err error
}

func (b *inlineBody) Read(into []byte) (n int, err error) {
	if b.err == nil && b.ended.Load() {
		b.err = http.ErrBodyReadAfterClose
	}
	if b.err != nil {
		return 0, b.err
	}
	n, b.err = b.Reader.Read(into)
	if b.err != nil {
		whole := b.err == io.EOF
		b.end(whole)
		if !whole && b.ctx.Err() != nil {
			b.err = context.Cause(b.ctx)
		}
	}
	return n, b.err
}

func (b *inlineBody) Close() error {
	b.end(false)
	return nil
}

func (b *inlineBody) end(whole bool) {
	switch {
	case b.ended.Swap(true):
	case b.unwatch != nil && !b.unwatch() || !whole || !b.reusable:
		b.conn.close()
	case b.conn.reader.Buffered() > 0: // those bytes would be taken for the answer to another client's request
		b.transport.logger.Warn("Unsolicited response received on idle HTTP channel") // http.Transport's words for it
		b.conn.close()
	default:
		b.transport.idle.put(b.conn)
	}
}
