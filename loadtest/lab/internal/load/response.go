package load

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httputil"
)

// Outcome says how a request ended.
type Outcome int

// The first four outcomes are right answers; the rest are failures.
const (
	Hit       Outcome = iota // fresh from the cache
	Stale                    // from the cache, past its lifetime
	Collapsed                // waited for another request's fetch
	Fetched                  // went to the origin, or the server sent no Cache-Status
	Refused                  // a 5xx
	TimedOut                 // no whole answer within the client's time-out
	Broken                   // the connection failed
	Wrong                    // another product, a damaged body, or an unexpected status
	outcomeCount
)

// Failed reports whether the client went without its answer.
func (o Outcome) Failed() bool { return o >= Refused }

// largestBody bounds what a damaged Content-Length can make the generator allocate.
const largestBody = 1 << 20

// response holds the little that the lab needs of an HTTP response. Its buffers are reused.
type response struct {
	status      int
	closing     bool
	cacheStatus []byte
	body        bytes.Buffer
}

// read parses one HTTP/1.1 response. It stands in for http.ReadResponse, whose header map
// would cost the generator more than the proxy spends on a hit.
func (r *response) read(reader *bufio.Reader) error {
	line, err := reader.ReadSlice('\n')
	if err != nil {
		return err
	}
	var found bool
	r.status, found = numberAfter(line, "HTTP/1.1 ")
	if !found {
		return fmt.Errorf("not a status line: %q", line)
	}
	r.closing, r.cacheStatus = false, r.cacheStatus[:0]
	r.body.Reset()
	length, sized, chunked := 0, false, false
	for {
		line, err = reader.ReadSlice('\n')
		if err != nil {
			return err
		}
		name, value, isField := bytes.Cut(line, []byte(":"))
		if !isField {
			break
		}
		value = bytes.TrimSpace(value)
		switch {
		case equalFold(name, "content-length"):
			length, sized = numberAfter(value, "")
		case equalFold(name, "cache-status"):
			r.cacheStatus = append(r.cacheStatus, value...)
		case equalFold(name, "transfer-encoding"):
			chunked = true
		case equalFold(name, "connection"):
			r.closing = equalFold(value, "close")
		}
	}
	switch {
	case chunked:
		_, err = r.body.ReadFrom(io.LimitReader(httputil.NewChunkedReader(reader), largestBody))
		if err != nil {
			return err
		}
		_, err = reader.Discard(len("\r\n"))
		return err
	case !sized || length < 0 || length > largestBody:
		return errors.New("response without a usable length")
	}
	r.body.Grow(length)
	space := r.body.AvailableBuffer()[:length]
	_, err = io.ReadFull(reader, space)
	r.body.Write(space)
	return err
}

// judge checks the response against the request, and fills in the exchange.
func (r *response) judge(exchange *Exchange) {
	exchange.Status = r.status
	body := bytes.TrimSpace(r.body.Bytes())
	id, _ := numberAfter(body, `"id":`)
	whole := bytes.HasSuffix(body, []byte("}"))
	exchange.Version, _ = numberAfter(body, `"version":`)
	exchange.SecondsLeft, _ = numberAfter(r.cacheStatus, "ttl=")
	switch {
	case r.status >= http.StatusInternalServerError:
		exchange.Outcome = Refused
	case exchange.Missing() && r.status != http.StatusNotFound,
		!exchange.Missing() && (r.status != http.StatusOK || id != exchange.ID || !whole):
		exchange.Outcome = Wrong
	case bytes.Contains(r.cacheStatus, []byte("detail=stale-")):
		exchange.Outcome = Stale
	case bytes.Contains(r.cacheStatus, []byte("; hit")):
		exchange.Outcome = Hit
	case bytes.Contains(r.cacheStatus, []byte("; collapsed")):
		exchange.Outcome = Collapsed
	default:
		exchange.Outcome = Fetched
	}
}

func equalFold(text []byte, word string) bool {
	return len(text) == len(word) && bytes.EqualFold(text, []byte(word))
}

// numberAfter reads the integer that follows the first occurrence of marker.
func numberAfter(text []byte, marker string) (number int, found bool) {
	_, rest, _ := bytes.Cut(text, []byte(marker))
	rest, negative := bytes.CutPrefix(rest, []byte("-"))
	for _, digit := range rest {
		if digit < '0' || digit > '9' {
			break
		}
		number, found = number*10+int(digit-'0'), true
	}
	if negative {
		number = -number
	}
	return number, found
}
