package httpcache

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/herdgate/herdgate/internal/fill"
	"github.com/herdgate/herdgate/revalidate"
)

// commitAfter is how long a response is held back while its body might yet
// break: for its first byte, or for all of it if a stale copy could stand in.
const commitAfter = time.Second

// stream answers from a body that is still arriving. It reports false if the request has to go round again.
func (x *exchange) stream(s *seat, outcome revalidate.Outcome) bool {
	entry, ctx := outcome.Entry, x.in.Context()
	status, length := int(entry.Status), int64(-1)
	if value := wireValue(entry.Header, "Content-Length"); value != "" {
		length, _ = strconv.ParseInt(value, 10, 64) // written by withLength
	}
	if s.reader == nil {
		s.reader = outcome.Body.Open()
	}

	if err := x.holdBack(s.reader, outcome.Body, length); errors.Is(err, fill.ErrBehind) || errors.Is(err, fill.ErrNotKept) {
		s.reader.Close()
		x.pass(reasonTooLarge)
		return true
	} else if err != nil {
		final, gone := s.flight.Final(ctx)
		if gone != nil {
			return x.refuse(reasonClientGone)
		}
		x.report = report{cacheStatus: cacheStatus{forward: x.report.forward}}
		return x.follow(s, final)
	}

	x.setEntryHeader(s, outcome)
	if x.needsWhole(length) {
		body, _ := outcome.Body.Whole(ctx) // holdBack has seen it complete
		x.writer.Header().Set("Content-Length", strconv.Itoa(len(body)))
		x.report.status, x.report.bytes = sendWhole(x.writer, x.in, status, body)
		return true
	}
	var part span
	x.report.status, part = narrow(x.in, status, x.writer.Header(), length)
	x.writer.WriteHeader(x.report.status)
	if x.in.Method != http.MethodHead && part.start != part.end {
		x.copyFill(s.reader, part)
	}
	return true
}

// needsWhole reports whether the request's range can only be cut from the complete body.
func (x *exchange) needsWhole(length int64) bool {
	return len(x.in.Header["Range"]) > 0 && (length < 0 || wantsManyRanges(x.in, nil))
}

// holdBack waits before the header is sent, while a failure can still get a proper answer.
func (x *exchange) holdBack(reader *fill.Reader, body *fill.Buffer, length int64) error {
	if x.needsWhole(length) {
		_, err := body.Whole(x.in.Context())
		return err
	}
	brief, cancel := context.WithTimeout(x.in.Context(), commitAfter)
	defer cancel()
	if _, allowed := x.staleFor(reasonOriginUnreachable); allowed {
		_, _ = body.Whole(brief) // Ready, below, reports a failure
	}
	if err := reader.Ready(brief); !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return nil
}

// copyFill sends part of a body as it arrives. If the body breaks, so does the client's response.
func (x *exchange) copyFill(reader *fill.Reader, part span) {
	out := &relayWriter{ResponseWriter: x.writer, request: x.in, length: -1}
	defer func() { x.report.bytes = out.sent }()
	out.flush()
	for offset := int64(0); part.end < 0 || offset < part.end; {
		data, err := reader.Next(x.in.Context())
		switch {
		case errors.Is(err, io.EOF):
			return
		case errors.Is(err, fill.ErrBehind):
			err = x.resume(reader, out)
			if err == nil {
				return
			}
		case err == nil:
			from, to := min(max(part.start-offset, 0), int64(len(data))), int64(len(data))
			if part.end >= 0 {
				to = min(to, part.end-offset)
			}
			offset += int64(len(data))
			_, err = out.Write(data[from:to])
		}
		if err != nil {
			x.report.result = ResultError
			panic(http.ErrAbortHandler)
		}
	}
}

// resume continues, with a request of its own, for a client that has fallen
// behind the others on a body too large to keep.
func (x *exchange) resume(reader *fill.Reader, out io.Writer) error {
	h := x.handler
	reader.Close()
	again := &fetch{handler: h, key: x.key, remote: x.in.RemoteAddr, header: h.endToEnd(x.in.Header.Clone(), x.in.RemoteAddr), cause: causeBypass}
	r, err := again.ask(x.in.Context(), nil, 0)
	if err != nil {
		return err
	}
	defer discard(r.response)
	same := r.status == x.report.status
	for _, field := range [...]string{"Etag", "Last-Modified", "Content-Encoding"} {
		same = same && r.header.Get(field) == x.writer.Header().Get(field)
	}
	if !same || !reader.Resume(r.response.Body) {
		return errors.New("the object changed between two requests")
	}
	_, err = io.Copy(out, r.response.Body)
	return err
}
