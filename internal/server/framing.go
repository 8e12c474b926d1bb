package server

import (
	"bytes"
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"sync/atomic"

	"github.com/herdgate/herdgate/internal/front/lane"
	"github.com/herdgate/herdgate/internal/front/stall"
)

var transferEncoding, contentLength = []byte("transfer-encoding:"), []byte("content-length:")

// hasAmbiguousFraming reports whether a proxy in front may have ended the request at another byte than net/http,
// after which the connection must be closed (RFC 9112 §6.1).
func hasAmbiguousFraming(r *http.Request) bool {
	if r.ProtoAtLeast(1, 1) && len(r.TransferEncoding) == 0 {
		return false
	}
	conn, watched := r.Context().Value(framingKey{}).(*framingConn)
	return watched && (conn.sawBoth.Load() || !r.ProtoAtLeast(1, 1) && conn.sawEncoding.Load())
}

type halfCloser interface {
	net.Conn
	CloseWrite() error
}

// framingConn notes the framing fields in what net/http reads, because net/http deletes the one that it ignores.
// It does not tell heads from bodies: any run of lines without an empty one counts as a head.
// A body that looks like such a head can at worst have its connection closed.
type framingConn struct {
	halfCloser
	// sawEncoding is set by Transfer-Encoding, and sawBoth by that and Content-Length in one head.
	sawEncoding, sawBoth atomic.Bool

	// line[:filled] is the start of the line being read. The flags are about the head being read.
	line                   [len("transfer-encoding:")]byte
	filled                 int
	hasEncoding, hasLength bool
}

func (c *framingConn) Read(into []byte) (int, error) {
	n, err := c.halfCloser.Read(into)
	for rest, ended := into[:n], true; ended; {
		var piece []byte
		piece, rest, ended = bytes.Cut(rest, []byte{'\n'})
		c.filled += copy(c.line[c.filled:], piece)
		if ended {
			c.endLine()
		}
	}
	return n, err
}

func (c *framingConn) endLine() {
	switch line := c.line[:c.filled]; {
	case len(line) == 0, len(line) == 1 && line[0] == '\r':
		c.hasEncoding, c.hasLength = false, false
	case bytes.EqualFold(line, transferEncoding):
		c.hasEncoding = true
		c.sawEncoding.Store(true)
	case bytes.EqualFold(line[:min(len(line), len(contentLength))], contentLength):
		c.hasLength = true
	}
	c.filled = 0
	if c.hasEncoding && c.hasLength {
		c.sawBoth.Store(true)
	}
}

// NetConn lets the hit lane find its own connection.
func (c *framingConn) NetConn() net.Conn { return c.halfCloser }

// secureFramingConn is a framingConn whose client uses TLS.
type secureFramingConn struct {
	*framingConn
	// secure is nil if a proxy in front has ended the TLS.
	secure *tls.Conn
}

// ConnectionState is where net/http gets Request.TLS from.
func (c secureFramingConn) ConnectionState() tls.ConnectionState {
	if c.secure == nil {
		return tls.ConnectionState{HandshakeComplete: true}
	}
	return c.secure.ConnectionState()
}

// framingListener watches the framing on HTTP/1 connections. Others stay a *tls.Conn, which net/http needs for HTTP/2.
type framingListener struct{ net.Listener }

func (l framingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	secure, _ := conn.(*tls.Conn)
	if inLane, is := conn.(interface{ TLS() *tls.Conn }); is {
		secure = inLane.TLS()
	}
	switch watched := (&framingConn{halfCloser: conn.(halfCloser)}); {
	case secure == nil && !stall.Under(conn).ClientTLS:
		return watched, nil
	case secure == nil, lane.SpeaksHTTP1(secure):
		return secureFramingConn{watched, secure}, nil
	}
	return conn, nil
}

type framingKey struct{}

// withFraming lets hasAmbiguousFraming find a request's connection.
func withFraming(ctx context.Context, conn net.Conn) context.Context {
	switch watched := conn.(type) {
	case *framingConn:
		return context.WithValue(ctx, framingKey{}, watched)
	case secureFramingConn:
		return context.WithValue(ctx, framingKey{}, watched.framingConn)
	}
	return ctx
}
