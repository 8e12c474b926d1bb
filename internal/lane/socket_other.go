//go:build !linux

package lane

import "net"

// socket is the portable way to the connection.
type socket struct{ conn *conn }

func (s *socket) open(c *conn) error {
	s.conn = c
	return nil
}

// pump answers hits until a request is net/http's or the read deadline passes.
// Unless stay is set, it returns as soon as anything has been read.
func (s *socket) pump(stay bool) (handed bool, err error) {
	c := s.conn
	for first := true; ; first = false {
		if handed, err = c.answerBuffered(); handed || err != nil || !first && !stay {
			return handed, err
		}
		n, err := c.Socket.Read(c.buffer[c.end:])
		if c.end += n; err != nil {
			return false, err
		}
	}
}

// send writes head and body together. What meets the write deadline goes the ordinary way, which renews it.
func (s *socket) send(head, body []byte) (sent int, err error) {
	both := net.Buffers{head, body}
	n, _ := both.WriteTo(s.conn.Socket)
	return s.conn.sendRest(head, body, int(n))
}
