package httpcache

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"mime"
	"net/http"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/compress"
	"github.com/herdgate/herdgate/internal/cache/graphql"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/respond"
	"github.com/herdgate/herdgate/internal/storage/object"
)

// judgeAnswer adds to policy's decision what only the body of a GraphQL answer shows. It reads a body of up to one chunk
// at once, even if the header forbids storing it: errors must not start a hit-for-miss record, and may be a failure.
// A longer body is left to fill, which holds it back from the waiters until judgeBody has seen all of it.
func (f *fetch) judgeAnswer(ctx context.Context, r *reply) {
	if !f.route.rules.GraphQL || r.validated != nil || r.IsIndex() {
		return
	}
	mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")) // an invalid one is not JSON
	isJSON := mediaType == "application/json" || strings.HasSuffix(mediaType, "+json")
	switch {
	case !r.sent.Facts.GraphQL && (!isJSON || r.Refusal != ""), policy.IsFailure(r.Status) && r.Refusal != "":
		return
	case !isJSON && r.Refusal != "", strings.HasPrefix(mediaType, "multipart/"): // it may be a stream
		r.Refusal = cmp.Or(r.Refusal, policy.ReasonGraphQLErrors)
		return
	}
	body, whole := peekBody(r.response, object.ChunkSize)
	r.unjudged = !whole
	if whole {
		f.judgeBody(r, bytes.NewReader(body))
	}
	if r.Refusal != "" || r.sent.Facts.Method != "" {
		return
	}
	// A GET is safe, so an origin may vouch for one whose document is unknown. A lifetime of the operator's does not.
	kind := f.handler.graphQL.Resolve(ctx, f.handler.graphQL.ReadURL(r.sent.Key)).Kind
	if kind != graphql.UnknownHash || !r.Stated() {
		r.Refusal = whyNotQuery[kind]
	}
}

// judgeBody refuses r unless its whole body is data without errors. Other JSON on the route need only be without errors.
func (f *fetch) judgeBody(r *reply, body io.Reader) {
	plain, err := compress.NewDecoder(strings.Join(r.Header["Content-Encoding"], ","), body)
	if err != nil {
		r.Refusal = policy.ReasonGraphQLErrors
		return
	}
	defer func() { _ = plain.Close() }() // ReadAnswer has met any error
	limited := &io.LimitedReader{R: plain, N: f.route.rules.MaxObjectSize + 1}
	r.answer = graphql.ReadAnswer(limited)
	switch {
	case limited.N == 0:
		r.Refusal = policy.ReasonTooLarge
	case r.answer == graphql.Data, r.answer == graphql.Unreadable && !r.sent.Facts.GraphQL:
	case r.answer == graphql.Unreadable:
		r.Refusal = cmp.Or(r.Refusal, policy.ReasonGraphQLErrors)
	default:
		r.Refusal = policy.ReasonGraphQLErrors
	}
}

// heldReply returns r with the body that fill has held back from the waiters, for the leader to read and close.
func (f *fetch) heldReply(r *reply) *reply {
	held, response := *r, *r.response
	response.Body = struct {
		io.Reader
		io.Closer
	}{respond.Sequential(context.Background(), f.held), f.held.Sequential()} // whose Close may run beside a Read
	held.response, f.held = &response, nil
	return &held
}

func (f *fetch) closeHeld() {
	if f.held != nil {
		f.held.Close()
	}
}

// failedInBody reports whether r is a 200 whose errors say what a 500 would, so that the stale entry may stand in.
func (f *fetch) failedInBody(r *reply) bool {
	return r.answer == graphql.Failed && r.Status == http.StatusOK && f.staleSurvives()
}
