package httpcache

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"net/http"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/graphql"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/origin"
)

// mayBeQuery reports whether a request's body or URL has to be read as a query, before it is looked up or passed.
func mayBeQuery(v *request.View) bool {
	return !v.Rules.CacheOff && (hasQueryBody(v) || v.Facts.GraphQL && isGetOrHead(v.Method))
}

func hasQueryBody(v *request.View) bool {
	return v.Method == request.MethodQuery || v.Method == http.MethodPost && v.Rules.GraphQL
}

func isGetOrHead(method string) bool { return method == http.MethodGet || method == http.MethodHead }

// whyMethodIsPassed tells the POSTs that a setting could cache from all others.
func whyMethodIsPassed(v *request.View) policy.Reason {
	if v.Method == http.MethodPost && missesGraphQL(v) {
		return policy.ReasonGraphQLOff
	}
	return policy.ReasonMethod
}

// missesGraphQL reports whether a URL looks like a GraphQL endpoint, on a route that could cache it but does not.
func missesGraphQL(v *request.View) bool {
	path, parameters, _ := strings.Cut(v.URI, "?")
	return !v.Rules.GraphQL && !v.Rules.CacheOff && (strings.Contains(strings.ToLower(path), "graphql") || parameters == "graphql")
}

// query is the step for a request for which mayBeQuery holds. x.reason is any obstacle that admit has found.
// Such a request is read all the same, for the name of its operation and the persisted query that it may register.
func query(x *exchange) step {
	h, ctx := x.handler, x.in.Context()
	content, reason := x.readContent()
	if reason == policy.ReasonBadRequest {
		return x.then(refuse, reason)
	}
	if reason == "" {
		reason = h.applyQuery(&x.view, content, h.askingFleet(ctx))
	}
	if reason != "" && reason != policy.ReasonGraphQLRegistration { // it may be a mutation, whatever its method
		x.in = x.in.WithContext(origin.Repeatable(ctx, false))
	}
	reason = cmp.Or(reason, x.reason)
	if reason != "" {
		return x.then(pass, reason)
	}
	if !h.store.InStep(x.began) {
		h.store.CatchUp(ctx)
	}
	return lookUp
}

// readContent reads a query's body, up to one byte over the limit. A pass sends those bytes, and then the rest.
func (x *exchange) readContent() (content []byte, obstacle policy.Reason) {
	r := x.in
	switch {
	case !hasQueryBody(&x.view) && r.ContentLength != 0:
		return nil, policy.ReasonRequestBody
	case !hasQueryBody(&x.view):
		return nil, ""
	case r.ContentLength > request.MaxContent:
		return nil, policy.ReasonQueryTooLarge
	case len(r.Trailer) > 0:
		return nil, policy.ReasonTrailers
	}
	// The buffer grows as bytes arrive, so that a stated length alone takes little memory.
	buffer := bytes.NewBuffer(make([]byte, 0, min(max(r.ContentLength, 0), 4<<10)+bytes.MinRead))
	_, err := buffer.ReadFrom(io.LimitReader(newUpload(r.Body, x.writer), request.MaxContent+1))
	if err != nil {
		return nil, policy.ReasonBadRequest
	}
	// A handler must not change its request.
	x.in = new(*r)
	if len(r.Header["Expect"]) > 0 { // the client has had its 100 Continue
		x.in.Header = r.Header.Clone()
		x.in.Header.Del("Expect")
	}
	x.in.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(buffer.Bytes()), r.Body), r.Body}
	return buffer.Bytes(), ""
}

// A resolver finds the document of a persisted query. graphql.Reader.Known is the one that never waits.
type resolver func(graphql.Request) graphql.Operation

func (h *Handler) askingFleet(ctx context.Context) resolver {
	return func(read graphql.Request) graphql.Operation { return h.graphQL.Resolve(ctx, read) }
}

// applyQuery names the view's operation, and makes a query's body part of its key.
// It returns why the request's method or query keeps it out of the cache, if it does.
func (h *Handler) applyQuery(v *request.View, content []byte, resolve resolver) policy.Reason {
	switch {
	case !mayBeQuery(v) && isGetOrHead(v.Method):
		return ""
	case !mayBeQuery(v):
		return whyMethodIsPassed(v)
	case isGetOrHead(v.Method):
		return h.applyQueryInURL(v, resolve)
	case len(content) > request.MaxContent:
		return policy.ReasonQueryTooLarge
	case v.MayBeReadDifferently() && !v.Rules.GraphQL:
		return policy.ReasonMethod
	}
	digest := v.DigestOf(content)
	if v.Rules.GraphQL {
		types := v.Values("Content-Type")
		if len(types) != 1 {
			return policy.ReasonGraphQLUnclear
		}
		contentType := types[0]
		if len(v.Values("Content-Encoding")) > 0 || v.MayBeReadDifferently() || graphql.HasParameters(v.URI) {
			return policy.ReasonGraphQLUnclear
		}
		operation := resolve(h.graphQL.ReadBody(digest, contentType, content))
		v.Operation = operation.Name
		if operation.Kind != graphql.Query {
			return whyNotQuery[operation.Kind]
		}
	}
	v.SetContent(content, digest)
	return ""
}

// applyQueryInURL lets a GET with an unknown hash through, as HTTP does. judgeAnswer then asks the fleet, which a hit must not.
func (h *Handler) applyQueryInURL(v *request.View, resolve resolver) policy.Reason {
	read := h.graphQL.ReadURL(v.URI)
	operation := h.graphQL.Known(read)
	if read.Kind != graphql.UnknownHash {
		operation = resolve(read)
	}
	v.Operation = operation.Name
	if operation.Kind == graphql.UnknownHash {
		return ""
	}
	return whyNotQuery[operation.Kind]
}

var whyNotQuery = map[graphql.Kind]policy.Reason{
	graphql.Unclear:      policy.ReasonGraphQLUnclear,
	graphql.Mutation:     policy.ReasonGraphQLMutation,
	graphql.Registration: policy.ReasonGraphQLRegistration,
	graphql.UnknownHash:  policy.ReasonGraphQLUnknownHash,
}

// withContent turns a fetch's GET into its query, if it has one. Like a GET, that may be repeated.
func withContent(out *http.Request, sent *request.Fetch) *http.Request {
	if sent.Facts.Method == "" {
		return out
	}
	out = out.WithContext(origin.Repeatable(out.Context(), true))
	out.Method, out.ContentLength = sent.Facts.Method, int64(len(sent.Content))
	if len(sent.Content) > 0 {
		out.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(sent.Content)), nil }
		out.Body, _ = out.GetBody() // which cannot fail
	}
	return out
}
