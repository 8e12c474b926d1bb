// Package resume continues a body that a client has begun to receive and that the cache can no longer supply.
//
// It asks the origin for the same version, and goes on only if the bytes that were already sent are unchanged.
// Whole bodies that have left memory and sliced objects both use it.
package resume

import (
	"context"
	"io"
	"net/http"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/text/wire"
	"github.com/herdgate/herdgate/store"
)

// Origin is a route's origin.
type Origin interface {
	// Ask sends one GET without conditions. Closing the reply's body ends it, and so does ctx.
	Ask(ctx context.Context, sent Request) (*Reply, error)
	// Servers names the servers that are up.
	Servers() []string
}

// Request is a GET for an object or a part of it.
type Request struct {
	*request.Fetch
	// Range is empty for the whole object. Server is the one to prefer, or empty.
	Range, Server string
}

// Reply is the origin's answer to a Request.
type Reply struct {
	policy.Response
	Body   io.ReadCloser
	Server string

	// Version.Ask sets the rest. Partial says that the origin sent a part; Response is then the whole that it belongs to.
	Partial bool
	// Unread is the part of the object that is left in Body. Its End is -1 if the length is unknown.
	Unread policy.Span
	// Mismatch is why the reply does not have what was wanted, if so. Body is then closed.
	Mismatch policy.Reason
}

// Close ends the request.
func (r *Reply) Close() { _ = r.Body.Close() } // nothing more is wanted of it

// Version is what two responses must have in common for their bytes to be joined. Its Length may be -1.
type Version struct {
	Status int
	policy.Index
}

// VersionOf describes a response that is stored whole, or still arriving.
func VersionOf(stored *store.Response) Version {
	header := wire.Decode(stored.Header)
	index, _ := policy.IndexOf(&policy.Response{Header: header, Length: policy.ContentLength(header)})
	return Version{int(stored.Status), index}
}

// Ask sends a request whose reply should have part of this version.
// Servers may give one file different validators, so the object counts as changed only when none of them has this one.
func (v Version) Ask(ctx context.Context, origin Origin, sent Request, part policy.Span) (*Reply, error) {
	first, err := v.askOnce(ctx, origin, sent, part)
	if err != nil || first.Mismatch != policy.ReasonChanged {
		return first, err
	}
	for _, server := range origin.Servers() {
		if server == first.Server {
			continue
		}
		sent.Server = server
		other, err := v.askOnce(ctx, origin, sent, part)
		if err == nil && other.Mismatch == "" {
			return other, nil
		}
	}
	return first, nil
}

func (v Version) askOnce(ctx context.Context, origin Origin, sent Request, part policy.Span) (*Reply, error) {
	r, err := origin.Ask(ctx, sent)
	if err != nil {
		return nil, err
	}
	r.Mismatch = v.match(r, part)
	if r.Mismatch != "" {
		r.Close()
	}
	return r, nil
}

// match works out which bytes r has, and returns why they do not include this part of this version, if so.
func (v Version) match(r *Reply, part policy.Span) policy.Reason {
	valid := true
	r.Partial, r.Unread = r.IsPart() && v.Status == http.StatusOK, policy.Span{End: v.Length}
	if r.Partial {
		r.Response, r.Unread, valid = r.Whole()
	}
	index, _ := policy.IndexOf(&r.Response)
	switch {
	case r.Status != v.Status:
		return policy.ReasonStatus
	case index.Validator != v.Validator:
		return policy.ReasonChanged
	case !valid:
		return policy.ReasonBadRange
	case index.Encoding != v.Encoding, index.Length != v.Length && min(index.Length, v.Length) >= 0:
		return policy.ReasonChanged
	case r.Partial && (part.End < 0 || !r.Unread.Contains(part)):
		return policy.ReasonBadRange
	}
	return ""
}
