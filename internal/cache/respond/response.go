// Package respond has the one form of every answer, and the filters that make it fit its request.
//
// A step of httpcache makes a Response from an entry, from the origin's answer or from its own text. Apply runs
// the route's filters on it. net/http, httputil.ReverseProxy or the hit lane then only writes the result.
package respond

import (
	"context"
	"errors"
	"net/http"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/text/wire"
	"github.com/herdgate/herdgate/store"
)

// ErrWouldWait is a filter's answer to an Immediate request that it cannot serve at once.
var ErrWouldWait = errors.New("the response cannot be made without waiting")

// Request is what the filters know of a request.
type Request struct {
	Context context.Context
	View    *request.View
	// Conditions has those that are still to be applied. The origin has applied those of a passed request.
	Conditions policy.Conditions
	Now        store.Instant
	// Immediate says that the hit lane asks. It gives the request to net/http after any error.
	Immediate bool
}

// Response is what a request is answered with. It must not be copied.
type Response struct {
	Status int
	Header Header
	Body   Body
	// Part is what is to be sent of Body.
	Part policy.Span
	// Entry is the stored response that Body comes from, or nil.
	Entry *store.Entry
	// Cache says how the request was answered.
	Cache *CacheStatus
	// Reader gives Part, once the filter Open has run. It stays nil if there is nothing to send.
	Reader Reader

	// These back Header and Body for an entry, so that a hit allocates nothing.
	storedHeader storedHeader
	storedBody   Stored
}

// Filter changes a response on its way to the client. After an error the response is not sent.
type Filter func(*Request, *Response) error

// Apply runs filters in order.
func (r *Response) Apply(q *Request, filters []Filter) error {
	for _, filter := range filters {
		if err := filter(q, r); err != nil {
			return err
		}
	}
	return nil
}

// Set makes r a response that does not come from an entry. The filters change header in place.
func (r *Response) Set(status int, header http.Header, body Body) {
	r.Close()
	r.Status, r.Header = status, header
	r.SetBody(body)
}

// SetEntry makes r the response of entry, with a header in stored form and a body.
func (r *Response) SetEntry(entry *store.Entry, header string, body Body) {
	r.Status, r.Header, r.Entry = int(entry.Status), &r.storedHeader, entry
	r.storedHeader.reset()
	r.storedHeader.upstream, r.storedHeader.stored = wire.CutCacheStatus(header)
	r.SetBody(body)
}

// SetBody replaces the body, and selects all of it. The caller corrects Content-Length.
func (r *Response) SetBody(body Body) { r.Body, r.Part = body, policy.Span{End: body.Size()} }

// Close lets go of the body. It may be called more than once.
func (r *Response) Close() {
	if r.Reader != nil {
		r.Reader.Close()
	}
	r.storedBody.Close()
	r.storedBody, r.storedHeader.stored, r.storedHeader.upstream = Stored{}, "", ""
	r.Reader, r.Body, r.Entry = nil, nil, nil
}
