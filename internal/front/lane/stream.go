package lane

import "sync"

// largestRecord is the most that one TLS record carries.
const largestRecord = 16 << 10

var records = sync.Pool{New: func() any { return new([largestRecord]byte) }}

// pump answers hits until a request is net/http's or the read deadline passes.
// Unless stay is set, it returns as soon as anything has been read.
func (c *conn) pump(stay bool) (handed bool, err error) {
	if c.secure != nil {
		return c.pumpStream(stay)
	}
	return c.socket.pump(stay)
}

// pumpStream is pump through an ordinary Read.
func (c *conn) pumpStream(stay bool) (handed bool, err error) {
	for first := true; ; first = false {
		handed, err = c.answerBuffered()
		if handed || err != nil || !first && !stay {
			return handed, err
		}
		n, err := c.stream.Read(c.buffer[c.end:])
		c.end += n
		if n == 0 && err != nil { // TLS may return the last bytes with an error, which it then repeats
			return false, err
		}
	}
}

// sendSecure puts head and the start of body in one record, and so in one system call.
func (c *conn) sendSecure(head, body []byte) (sent int, err error) {
	if len(head) > 0 {
		record := records.Get().(*[largestRecord]byte)
		size := copy(record[:], head)
		size += copy(record[size:], body)
		sent, err = c.Write(record[:size])
		records.Put(record)
		if err != nil {
			return sent, err
		}
	}
	return c.sendRest(head, body, sent)
}
