//go:build !linux

package lane

import "net"

// socket is the portable way to the connection.
type socket struct{ conn *conn }

func (s *socket) open(c *conn) error {
	s.conn = c
	return nil
}

func (s *socket) pump(stay bool) (handed bool, err error) { return s.conn.pumpStream(stay) }

// send writes head and body together. What meets the write deadline goes the ordinary way, which renews it.
func (s *socket) send(head, body []byte) (sent int, err error) {
	both := net.Buffers{head, body}
	n, _ := both.WriteTo(s.conn.raw.Socket)
	return s.conn.sendRest(head, body, int(n))
}

// peerClosed cannot tell without reading, so here only the origin's time-out ends a stalled response.
func (*conn) peerClosed() bool { return false }
