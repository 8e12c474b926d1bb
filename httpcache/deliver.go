package httpcache

import (
	"errors"
	"io"
	"maps"
	"net/http"
	"strconv"
	"time"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/internal/text/wire"
	"github.com/herdgate/herdgate/store"
)

// selfMeasured is the largest body whose Content-Length net/http works out by itself.
const selfMeasured = 2048

// deliver answers from an entry whose body is complete.
func deliver(x *exchange) step {
	if policy.Sliced(&x.entry.Response) {
		return deliverSlices
	}
	if x.sendRecoded() {
		return nil
	}
	body, held := x.entry.Content().Open()
	defer body.Close()
	if !held { // it was evicted, and its memory has gone to another body
		x.handler.store.Drop(x.entry)
		if x.search != nil {
			x.search.offered = nil
		}
		return lookUp
	}
	x.endSearch()
	x.send(x.entry, &body, x.entry.Size())
	return nil
}

// send is the one way to answer from an entry, complete or not. It takes the header and the body
// from content, which is x.entry or a copy of it in another coding. length is the body's, or -1.
func (x *exchange) send(content *store.Entry, body *object.Reader, length int64) {
	header, conditions := x.writer.Header(), x.view.Conditions()
	stored, status := content.Header, int(x.entry.Status)
	if len(content.Body) > 0 && length <= selfMeasured && x.view.Method == http.MethodGet {
		stored = wire.WithoutLength(stored) // a field less to copy and sort, and often the one that would make the map grow
	}
	setHeader(header, stored, x.entry, x.report.cacheStatus, x.handler.store.Now())
	maps.Copy(header, x.ownFields)
	if x.coding.Negotiated {
		x.coding.Amend(header, &conditions, content != x.entry)
	}

	part := policy.Span{End: length}
	if !conditions.WantsWhole() {
		switch now := x.handler.store.WallClock(); {
		case conditions.NotModified(status, header.Get, now):
			maps.DeleteFunc(header, func(field string, _ []string) bool { return policy.LeftOutOf304(field) })
			status, part = http.StatusNotModified, policy.Span{}
		case status == http.StatusOK && length >= 0 && !body.Arriving() && conditions.ManyRanges(header, now):
			x.sendManyRanges(body, length, conditions.Range)
			return
		default:
			status, part = narrowToRange(&conditions, status, header, length, now)
		}
	}
	x.report.status = status
	x.writer.WriteHeader(status)
	if x.view.Method != http.MethodHead && part.Start != part.End {
		x.sendBody(content, body, part)
	}
}

// setHeader fills in a response's header from stored, the header of e, in two allocations.
func setHeader(header http.Header, stored string, e *store.Entry, status cacheStatus, now store.Instant) {
	upstream, stored := wire.CutCacheStatus(stored)
	spare := wire.CopyTo(header, stored, 2)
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

// narrowToRange applies a single range to a response of the given length, or -1. It changes header to match, and returns the part to send.
func narrowToRange(c *policy.Conditions, status int, header http.Header, length int64, now time.Time) (int, policy.Span) {
	part, found := c.SingleRange(header, length, now)
	if !found || status != http.StatusOK || length <= 0 {
		return status, policy.Span{End: length}
	}
	total := strconv.FormatInt(length, 10)
	header.Set("Content-Length", strconv.FormatInt(part.End-part.Start, 10))
	if part.Start == part.End {
		// A cache further down must not keep this in place of the object.
		header.Set("Cache-Control", "no-store")
		header.Del("Cdn-Cache-Control")
		header.Del("Content-Encoding")
		header.Set("Content-Range", "bytes */"+total)
		return http.StatusRequestedRangeNotSatisfiable, part
	}
	header.Set("Content-Range", "bytes "+strconv.FormatInt(part.Start, 10)+"-"+strconv.FormatInt(part.End-1, 10)+"/"+total)
	return http.StatusPartialContent, part
}

// sendManyRanges leaves multipart/byteranges to net/http.
func (x *exchange) sendManyRanges(body *object.Reader, length int64, ranges []string) {
	rangeOnly := &http.Request{Method: http.MethodGet, Header: http.Header{"Range": ranges}}
	counter := &relayWriter{ResponseWriter: x.writer, request: x.in}
	x.writer.Header().Del("Content-Length")
	reader := *body // so that only this rare path moves a reader to the heap
	http.ServeContent(counter, rangeOnly, "", time.Time{}, io.NewSectionReader(&reader, 0, length))
	x.report.status, x.report.bytes = counter.status, counter.sent
}

// sendBody sends part of a body. If the body breaks, so does the client's response.
func (x *exchange) sendBody(content *store.Entry, body *object.Reader, part policy.Span) {
	arriving := body.Arriving()
	flush := func() {
		if arriving {
			_ = http.NewResponseController(x.writer).Flush() // the next write reports a lost client
		}
	}
	flush()
	from := source{x.handler, x.route, &x.view, content}
	err := from.copy(x.in.Context(), body, part, func(data []byte) bool {
		sent, err := writeBody(x.writer, x.in, x.report.bytes, data)
		x.report.bytes += sent
		flush()
		return err == nil
	})
	// A client that leaves a complete body needs no error. Otherwise net/http would end a chunked body as if it were whole.
	if err != nil && (arriving || !errors.Is(err, errClientGone)) {
		x.report.result = ResultError
		panic(http.ErrAbortHandler)
	}
}
