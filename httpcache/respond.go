package httpcache

import (
	"bytes"
	"net/http"
	"strconv"
	"time"

	"github.com/herdgate/herdgate/store"
)

// selfMeasured is the largest body whose Content-Length net/http works out by itself.
const selfMeasured = 2048

// respond answers r from a complete entry. It returns the status and the size of the body sent.
func respond(w http.ResponseWriter, r *http.Request, e *store.Entry, status cacheStatus, now store.Instant) (int, int64) {
	wire := e.Header
	// A field less to copy and sort, and often the one that would make the header's map grow.
	if size := len(e.Body); size > 0 && size <= selfMeasured && r.Method == http.MethodGet {
		wire = withoutLength(wire)
	}
	setHeader(w.Header(), wire, e, status, now)
	return sendWhole(w, r, int(e.Status), e.Body)
}

// setHeader fills in a response's header from wire, the stored header of e, in two allocations.
func setHeader(header http.Header, wire string, e *store.Entry, status cacheStatus, now store.Instant) {
	upstream, wire := cutUpstreamStatus(wire)
	spare := copyWire(header, wire, 2)
	var space [128]byte
	text := appendAge(space[:0], e, now)
	ageLength := len(text)
	both := string(status.appendTo(text, upstream))
	spare[0], spare[1] = both[:ageLength], both[ageLength:]
	header["Age"], header["Cache-Status"] = spare[:1:1], spare[1:]
	forbidSniffing(header)
}

// forbidSniffing keeps net/http from guessing a Content-Type that the origin did not send.
func forbidSniffing(header http.Header) {
	if _, present := header["Content-Type"]; !present {
		header["Content-Type"] = nil
	}
}

// sendWhole sends what r asks for of a body in memory. The header is set.
func sendWhole(w http.ResponseWriter, r *http.Request, status int, body []byte) (int, int64) {
	if !wantsWhole(headerFields(r.Header)) {
		if status == http.StatusOK && wantsManyRanges(r, w.Header()) && !notModified(r.Header, status, w.Header()) {
			return sendManyRanges(w, r, body)
		}
		var part span
		status, part = narrow(r, status, w.Header(), int64(len(body)))
		body = body[part.start:part.end]
	}
	w.WriteHeader(status)
	if r.Method == http.MethodHead || len(body) == 0 {
		return status, 0
	}
	sent, _ := writeBody(w, r, body) // a client that has left needs no error
	return status, sent
}

// narrow applies the request's conditions and range to a response of the
// given length, or -1. It changes header to match, and returns the part to send.
func narrow(r *http.Request, status int, header http.Header, length int64) (int, span) {
	if notModified(r.Header, status, header) {
		for _, field := range [...]string{"Content-Length", "Content-Encoding", "Content-Language", "Content-Range"} {
			delete(header, field)
		}
		return http.StatusNotModified, span{}
	}
	return narrowToRange(r, status, header, length)
}

func narrowToRange(r *http.Request, status int, header http.Header, length int64) (int, span) {
	if status != http.StatusOK || length <= 0 {
		return status, span{0, length}
	}
	part, found := wantedRange(r, header, length)
	if !found {
		return status, span{0, length}
	}
	total := strconv.FormatInt(length, 10)
	header.Set("Content-Length", strconv.FormatInt(part.end-part.start, 10))
	if part.start == part.end {
		// A cache further down must not keep this in place of the object.
		header.Set("Cache-Control", "no-store")
		header.Del("Cdn-Cache-Control")
		header.Del("Content-Encoding")
		header.Set("Content-Range", "bytes */"+total)
		return http.StatusRequestedRangeNotSatisfiable, part
	}
	header.Set("Content-Range", "bytes "+strconv.FormatInt(part.start, 10)+"-"+strconv.FormatInt(part.end-1, 10)+"/"+total)
	return http.StatusPartialContent, part
}

// sendManyRanges leaves multipart/byteranges to net/http.
func sendManyRanges(w http.ResponseWriter, r *http.Request, body []byte) (int, int64) {
	rangeOnly := &http.Request{Method: r.Method, Header: http.Header{"Range": r.Header["Range"]}}
	counter := &relayWriter{ResponseWriter: w, request: r}
	w.Header().Del("Content-Length")
	http.ServeContent(counter, rangeOnly, "", time.Time{}, bytes.NewReader(body))
	return counter.status, counter.sent
}

// writeBody writes data. An HTTP/2 client can stall one stream on a healthy
// connection, which no time-out of the connection's would see, so there each piece has a deadline.
func writeBody(w http.ResponseWriter, r *http.Request, data []byte) (sent int64, err error) {
	const piece = 64 << 10
	if r.ProtoMajor < 2 {
		n, err := w.Write(data)
		return int64(n), err
	}
	controller := http.NewResponseController(w)
	for len(data) > 0 && err == nil {
		_ = controller.SetWriteDeadline(time.Now().Add(clientStall)) // not every writer has deadlines
		var n int
		n, err = w.Write(data[:min(len(data), piece)])
		sent, data = sent+int64(n), data[n:]
	}
	_ = controller.SetWriteDeadline(time.Time{})
	return sent, err
}
