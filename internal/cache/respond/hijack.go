package respond

import (
	"bufio"
	"errors"
	"net"
	"net/http"
)

// Hijack keeps what a client sent behind its upgrade request. The server has
// read that already, and ReverseProxy reads only from the connection.
func (w *ProxyWriter) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffered, err := http.NewResponseController(w.ResponseWriter).Hijack()
	if err == nil && buffered.Reader.Buffered() > 0 {
		conn = eagerConn{conn, buffered.Reader}
	}
	return conn, buffered, err
}

// eagerConn is a hijacked connection whose first bytes are in early.
type eagerConn struct {
	net.Conn
	early *bufio.Reader
}

func (c eagerConn) Read(into []byte) (int, error) {
	if c.early.Buffered() > 0 {
		return c.early.Read(into)
	}
	return c.Conn.Read(into)
}

func (c eagerConn) CloseWrite() error {
	if half, can := c.Conn.(interface{ CloseWrite() error }); can {
		return half.CloseWrite()
	}
	return errors.ErrUnsupported // on which ReverseProxy closes both sides
}
