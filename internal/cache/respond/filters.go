package respond

import (
	"net/http"
	"strconv"
	"time"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/text/fieldlist"
)

// Conditions is the Filter that answers 304 if the client has the response already.
func Conditions(q *Request, r *Response) error {
	if !q.Conditions.Conditional() || !q.Conditions.NotModified(r.Status, r.Header.Get, q.Now.Time()) {
		return nil
	}
	// A 304 leaves out the fields that describe a body (RFC 9110 §15.4.5).
	for _, field := range [...]string{"Content-Type", "Content-Length", "Content-Encoding", "Content-Language", "Content-Range"} {
		r.Header.Del(field)
	}
	r.Status, r.Part = http.StatusNotModified, policy.Span{}
	return nil
}

// Open is the Filter that sets Reader. It runs before the header is final, so that a body which cannot be had still gets a proper answer.
func Open(q *Request, r *Response) (err error) {
	if q.View.Method == http.MethodHead {
		r.Part = policy.Span{}
	}
	if r.Part.Start != r.Part.End {
		r.Reader, err = r.Body.Open(q.Context, r.Part)
	}
	return err
}

// Report is the Filter that adds Cache-Status, and Age for an entry.
func Report(q *Request, r *Response) error {
	switch header := r.Header.(type) {
	case *storedHeader:
		if r.Entry != nil {
			age := min(max(int64(q.Now.Sub(r.Entry.Born)/time.Second), 0), policy.MaxSeconds)
			header.addText("Age", strconv.AppendInt(header.text, age, 10))
		}
		header.addText("Cache-Status", r.Cache.appendTo(header.text, header.upstream))
	case http.Header:
		var space [96]byte
		fieldlist.Append(header, "Cache-Status", string(r.Cache.appendTo(space[:0], "")))
	}
	return nil
}
