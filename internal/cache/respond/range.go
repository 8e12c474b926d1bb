package respond

import (
	"bytes"
	"io"
	"mime/multipart"
	"net/http"
	"net/textproto"
	"strconv"

	"github.com/herdgate/herdgate/internal/cache/policy"
)

// Range is the Filter that selects the request's ranges. Only a complete stored body is cut into several; any other is sent whole.
func Range(q *Request, r *Response) error {
	if len(q.Conditions.Range) == 0 || r.Status != http.StatusOK || r.Body.Size() <= 0 {
		return nil
	}
	size := r.Body.Size()
	parts, applies := q.Conditions.Ranges(r.Header, size, q.Now.Time())
	stored, _ := r.Body.(*Stored)
	switch {
	case !applies:
		return nil
	case len(parts) == 0:
		// A cache further down must not keep this in place of the object.
		r.Header.Set("Cache-Control", "no-store")
		r.Header.Del("Cdn-Cache-Control")
		r.Header.Del("Content-Encoding")
		r.Header.Set("Content-Range", "bytes */"+strconv.FormatInt(size, 10))
		r.Status, r.Part = http.StatusRequestedRangeNotSatisfiable, policy.Span{}
	case len(parts) == 1:
		r.Header.Set("Content-Range", contentRange(parts[0], size))
		r.Status, r.Part = http.StatusPartialContent, parts[0]
	case stored != nil && stored.Ready():
		r.setMultipart(&stored.reader, parts)
	default:
		return nil
	}
	r.Header.Set("Content-Length", strconv.FormatInt(r.Part.End-r.Part.Start, 10))
	return nil
}

func contentRange(part policy.Span, size int64) string {
	return "bytes " + strconv.FormatInt(part.Start, 10) + "-" + strconv.FormatInt(part.End-1, 10) + "/" + strconv.FormatInt(size, 10)
}

// setMultipart makes r a multipart/byteranges of whole (RFC 9110 §14.6).
func (r *Response) setMultipart(whole io.ReaderAt, parts []policy.Span) {
	var framing bytes.Buffer
	var pieces []io.Reader
	var length int64
	addFraming := func() {
		length += int64(framing.Len())
		pieces = append(pieces, bytes.NewReader(bytes.Clone(framing.Bytes())))
		framing.Reset()
	}
	writer := multipart.NewWriter(&framing)
	for _, part := range parts {
		_, _ = writer.CreatePart(textproto.MIMEHeader{ // a Buffer takes every write
			"Content-Range": {contentRange(part, r.Body.Size())}, "Content-Type": r.Header.Values("Content-Type"),
		})
		addFraming()
		length += part.End - part.Start
		pieces = append(pieces, io.NewSectionReader(whole, part.Start, part.End-part.Start))
	}
	_ = writer.Close()
	addFraming()
	r.Header.Set("Content-Type", "multipart/byteranges; boundary="+writer.Boundary())
	r.Status = http.StatusPartialContent
	r.SetBody(&Stream{Source: io.NopCloser(io.MultiReader(pieces...)), Length: length})
}
