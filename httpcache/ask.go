package httpcache

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptrace"
	"net/textproto"

	"github.com/herdgate/herdgate/internal/cache/graphql"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/cache/slice"
	"github.com/herdgate/herdgate/internal/origin"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/internal/text/wire"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

// reply is the origin's answer to a fetch. Its body has yet to be read.
type reply struct {
	policy.Response
	policy.Cacheability
	sent     *request.Fetch
	response *http.Response
	// validated is set after a 304. It holds the stale entry's body open, and Response is that entry brought up to date.
	validated *object.Reader
	// unread is the part of a sliced object that is left in the body.
	unread policy.Span
	// answer is what the body of a GraphQL answer says, and unjudged that the body was too long to tell yet.
	answer   graphql.Answer
	unjudged bool
	call     *origin.Call
}

// askAndJudge returns a full response or a validated entry, and whether it may be shared.
func (f *fetch) askAndJudge(ctx context.Context, flight *revalidate.Flight, sent *request.Fetch) (*reply, error) {
	stale := f.stale
	if stale != nil && !mayValidate(f.handler.store, stale) || sent.Facts.Method == http.MethodPost {
		stale = nil
	}
	r, err := f.ask(ctx, sent, stale)
	if err == nil && r.Status == http.StatusNotModified {
		discard(r.response)
		if stale != nil && f.validate(r, stale) {
			return r, nil
		}
		r, err = f.ask(ctx, sent, nil)
		if err == nil && r.Status == http.StatusNotModified {
			discard(r.response)
			err = errors.New("the origin answered 304 to a request without conditions")
		}
	}
	if err != nil {
		return nil, err
	}
	if f.route.rules.SliceSize > 0 && !sent.Facts.IsQuery() && !f.chooseForm(r) {
		discard(r.response)
		f.byteRange = ""
		return f.askAndJudge(ctx, flight, sent)
	}
	r.EarlierVary = flight.Vary()
	r.Cacheability = policy.Cacheable(&f.route.rules, sent.Facts, &r.Response)
	f.judgeAnswer(ctx, r)
	return r, nil
}

// validate applies the 304 in r to stale. It reports false if the whole response has to be fetched.
func (f *fetch) validate(r *reply, stale *store.Entry) bool {
	if !policy.Validates(r.Header, &stale.Response) {
		return false
	}
	r.Response = r.Updated(&stale.Response, stale.Size())
	r.Cacheability = policy.Cacheable(&f.route.rules, r.sent.Facts, &r.Response)
	if r.Refusal == "" && !policy.KeepsVariant(&r.Cacheability, &stale.Response) || r.IsIndex() && (r.Refusal != "" || !slice.KeepsIndex(&r.Response, stale)) {
		return false
	}
	body, held := stale.Content().Open()
	r.validated = &body
	return held
}

// mayValidate is false for an entry that a purge of any kind has reached, or may have. Its validators must not
// bring it back: a purge is often made because the ETag did not change.
func mayValidate(s *store.Store, e *store.Entry) bool {
	return !s.Check(e).Touched && !policy.NeverValidated(&e.Response)
}

// ask sends one request for the object or its byteRange, conditional on stale if that is not nil. Closing the reply's body ends it.
func (f *fetch) ask(ctx context.Context, sent *request.Fetch, stale *store.Entry) (*reply, error) {
	h := f.handler
	traced := httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		Got1xxResponse: func(status int, header textproto.MIMEHeader) error {
			f.inbox.putInterim(status, http.Header(header))
			return nil
		},
	})
	out := (&http.Request{Method: http.MethodGet, Header: sent.Header(h.loopMark()), Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1}).WithContext(traced)
	out = withContent(out, sent)
	if stale != nil {
		for _, pair := range [...][2]string{{"Etag", "If-None-Match"}, {"Last-Modified", "If-Modified-Since"}} {
			if value := wire.Value(stale.Header, pair[0]); value != "" {
				out.Header[pair[1]] = []string{value}
			}
		}
	}
	if f.byteRange != "" {
		out.Header["Range"] = []string{f.byteRange}
	}
	f.route.aim(out, sent.Target())

	stop := f.watchStall()
	defer stop()
	call, err := f.route.call(out.Context(), out, f.class(), f.cause)
	if err != nil {
		return nil, err
	}
	f.call = call
	r := &reply{sent: sent, call: call, response: call.Response}
	wire.RemoveHopByHop(r.response.Header)
	r.Response = f.route.receive(r.response, sent.Key, call.Asked, h.store)
	return r, nil
}
