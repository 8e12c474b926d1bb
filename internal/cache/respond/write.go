package respond

import (
	"errors"
	"io"
	"maps"
	"net/http"
	"strconv"
	"time"

	"github.com/herdgate/herdgate/internal/front/cork"
	"github.com/herdgate/herdgate/internal/text/wire"
)

const (
	// SmallBody fits in net/http's buffer. net/http works out its Content-Length, and sends it only when the handler has returned.
	SmallBody = 2 << 10
	// ClientStall is how long a client may make no progress in sending or taking a body.
	ClientStall = time.Minute
)

// Write sends a filtered response through net/http, and returns the size of the body sent.
// After an error the body is incomplete, and the caller must abort the response.
func (r *Response) Write(w http.ResponseWriter, in *http.Request) (sent int64, err error) {
	header, length := w.Header(), r.Part.End-r.Part.Start
	switch own := r.Header.(type) {
	case *storedHeader:
		if length > 0 && length <= SmallBody && !mayWait(r.Reader) {
			own.stored = wire.WithoutLength(own.stored) // a field less to copy and sort, and often the one that would make the map grow
		}
		own.copyTo(header)
	case http.Header:
		maps.Copy(header, own)
	}
	forbidSniffing(header)
	w.WriteHeader(r.Status)
	for sent != length {
		if mayWait(r.Reader) {
			flush(w)
		}
		data, err := r.Reader.Next(in.Context())
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return sent, err
		}
		n, lost := writeBody(w, in, sent, data)
		sent += n
		if lost != nil && length < 0 {
			return sent, lost
		} else if lost != nil {
			break
		}
	}
	return sent, nil
}

// AppendHead appends the HTTP/1.1 status line and header of a filtered response that was made from an entry.
func (r *Response) AppendHead(dst []byte) []byte {
	dst = strconv.AppendInt(append(dst, "HTTP/1.1 "...), int64(r.Status), 10)
	dst = append(append(append(dst, ' '), http.StatusText(r.Status)...), "\r\n"...)
	return append(r.storedHeader.appendTo(dst), "\r\n"...)
}

// forbidSniffing keeps net/http from guessing a Content-Type that the origin did not send.
func forbidSniffing(header http.Header) {
	if _, present := header["Content-Type"]; !present {
		header["Content-Type"] = nil
	}
}

func flush(w http.ResponseWriter) {
	_ = http.NewResponseController(w).Flush() // the next write reports a lost client
}

// writeBody writes data, after the earlier bytes of the same body. An HTTP/2 client can stall one stream on a healthy
// connection, which no time-out of the connection's would see, so there each piece that can block has a deadline.
func writeBody(w http.ResponseWriter, r *http.Request, earlier int64, data []byte) (sent int64, err error) {
	const piece = 64 << 10
	if r.ProtoMajor >= 2 && earlier == 0 {
		cork.Expect(r.Context(), len(data))
	}
	if r.ProtoMajor < 2 || earlier+int64(len(data)) <= SmallBody {
		n, err := w.Write(data)
		return int64(n), err
	}
	controller := http.NewResponseController(w)
	for len(data) > 0 && err == nil {
		_ = controller.SetWriteDeadline(time.Now().Add(ClientStall)) // not every writer has deadlines
		var n int
		n, err = w.Write(data[:min(len(data), piece)])
		sent, data = sent+int64(n), data[n:]
	}
	_ = controller.SetWriteDeadline(time.Time{})
	return sent, err
}
