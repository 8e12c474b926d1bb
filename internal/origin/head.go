package origin

import (
	"bytes"
	"errors"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/net/http/httpguts"
)

// After either of these, the end of the response is in doubt. RFC 9112 §6.1 and §6.3 have a proxy close the connection.
var (
	errEncodingInHTTP10 = errors.New("an HTTP/1.0 response has Transfer-Encoding")
	errSpacedFraming    = errors.New("the response has a space between Content-Length or Transfer-Encoding and its colon")
)

// headScanner reads along in the head of an HTTP/1 response, to find the faults of framing that net/http hides:
// it deletes Transfer-Encoding from an HTTP/1.0 response, and does not know a field whose name ends in a space.
// The zero value is outside a head.
type headScanner struct {
	place headPlace
	// line[:filled] is the start of the line being read.
	line   [len("transfer-encoding:")]byte
	filled int
	// These describe the latest head. After a protocol switch there is no other.
	http10, interim, switched bool
	fault                     error
}

type headPlace int

const (
	outsideHead headPlace = iota
	inStatusLine
	inFields
)

// begin says that the next byte is the first of a response.
func (s *headScanner) begin() { *s = headScanner{place: inStatusLine} }

// scan returns how many of the bytes may be passed on. After a fault they stop short of the head's end.
func (s *headScanner) scan(data []byte) (int, error) {
	for rest := data; s.place != outsideHead; {
		piece, after, ended := bytes.Cut(rest, []byte{'\n'})
		s.filled += copy(s.line[s.filled:], piece)
		if !ended {
			break
		}
		s.fault = s.endLine()
		if s.fault != nil {
			return len(data) - len(after), s.fault
		}
		rest = after
	}
	return len(data), nil
}

func (s *headScanner) endLine() error {
	line := bytes.TrimSuffix(s.line[:s.filled], []byte{'\r'})
	s.filled = 0
	switch {
	case s.place == inStatusLine && !bytes.HasPrefix(line, []byte("HTTP/")):
		s.place = outsideHead
	case s.place == inStatusLine:
		version, status, _ := bytes.Cut(line, []byte{' '})
		status = bytes.TrimLeft(status, " ")
		s.place, s.http10 = inFields, string(version) < "HTTP/1.1"
		s.switched = bytes.HasPrefix(status, []byte("101"))
		s.interim = bytes.HasPrefix(status, []byte("1")) && !s.switched
	case len(line) == 0 && s.interim:
		s.place = inStatusLine
	case len(line) == 0:
		s.place = outsideHead
	case startsWith(line, "transfer-encoding "), startsWith(line, "content-length "):
		return errSpacedFraming
	case s.http10 && startsWith(line, "transfer-encoding:"):
		return errEncodingInHTTP10
	}
	return nil
}

func startsWith(line []byte, prefix string) bool {
	return len(line) >= len(prefix) && strings.EqualFold(string(line[:len(prefix)]), prefix)
}

// scannedConn puts a headScanner on an HTTP/1 connection of http.Transport, above any TLS.
// It takes the first bytes that follow a write for the start of a response.
type scannedConn struct {
	net.Conn
	written atomic.Bool
	head    headScanner
}

func (c *scannedConn) Write(data []byte) (int, error) {
	c.written.Store(true)
	return c.Conn.Write(data)
}

func (c *scannedConn) Read(into []byte) (int, error) {
	if c.head.fault != nil {
		return 0, c.head.fault
	}
	n, err := c.Conn.Read(into)
	if c.head.place == outsideHead {
		if !c.written.Load() || c.head.switched {
			return n, err
		}
		c.head.begin()
	}
	c.written.Store(false)
	n, fault := c.head.scan(into[:n])
	if fault != nil {
		return n, fault
	}
	return n, err
}

// CloseWrite passes on a client's half-close after a protocol switch.
func (c *scannedConn) CloseWrite() error { return closeWrite(c.Conn) }

// nameRepairer removes the spaces between a field's name and its colon, as RFC 9112 §5.1 asks of a proxy.
// net/http leaves them in the name, so "Cache-Control : private" would go unseen.
type nameRepairer struct{ http.RoundTripper }

func (r nameRepairer) RoundTrip(out *http.Request) (*http.Response, error) {
	response, err := r.RoundTripper.RoundTrip(out)
	if err != nil {
		return nil, err
	}
	if err := repairNames(response.Header); err != nil {
		_ = response.Body.Close()
		return nil, err
	}
	return response, nil
}

func repairNames(header http.Header) error {
	var spaced []string
	for name := range header {
		if strings.HasSuffix(name, " ") {
			spaced = append(spaced, name)
		}
	}
	slices.Sort(spaced)
	for _, name := range spaced {
		field, values := http.CanonicalHeaderKey(strings.TrimRight(name, " ")), header[name]
		delete(header, name)
		switch {
		case field == "Content-Length", field == "Transfer-Encoding": // from an embedder's transport, which has no scanner
			return errSpacedFraming
		case httpguts.ValidHeaderFieldName(field):
			header[field] = append(header[field], values...)
		}
	}
	// net/http does the same for a Pragma without the space.
	if len(spaced) > 0 && header.Get("Pragma") == "no-cache" && len(header["Cache-Control"]) == 0 {
		header.Set("Cache-Control", "no-cache")
	}
	return nil
}
