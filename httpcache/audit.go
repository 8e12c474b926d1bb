package httpcache

import (
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/operate/audit"
	"github.com/herdgate/herdgate/internal/origin/limit"
	"github.com/herdgate/herdgate/internal/text/wire"
	"github.com/herdgate/herdgate/store"
)

const causeAudit = "audit"

// Audit reports what the checks of Options.Audit have found. Its result has an internal type, and marshals as GET /audit does.
func (h *Handler) Audit() audit.Report { return h.auditor.Report() }

// offerForAudit proposes a fresh hit for the next check. A stale one is known to be old, and is being refreshed.
func (h *Handler) offerForAudit(r *route, v *request.View, e *store.Entry) {
	h.auditor.Offer(v, wire.Value(e.Header, "Content-Type"), func() *audit.Hit {
		replay := v.Replay(e.Vary)
		return &audit.Hit{
			Replay: replay, Key: e.Key, ID: e.ID(), GraphQL: v.Facts.GraphQL,
			WithCredentials: policy.WithCookie(&e.Response) || policy.Authorized(&e.Response) && r.rules.Tokens != policy.TokensKey,
			Whole:           !policy.Sliced(&e.Response) && e.Size() <= audit.MaxBody,
			Age:             func() time.Duration { return h.store.Now().Sub(e.Born) },
			Current: func() bool {
				standing := h.store.Check(e)
				return !standing.Purged && !standing.Touched && h.store.Now() < policy.FreshnessOf(&r.rules, &e.Response, standing.Expires).Expires
			},
			Served: func() (audit.Answer, bool) {
				body, held := e.Content().AppendTo(nil)
				return audit.Answer{Status: int(e.Status), Header: wire.Decode(e.Header), Body: body}, held
			},
			Ask: func(ctx context.Context, parts []request.Part) (audit.Answer, error) {
				sent, target := replay.With(parts)
				return h.askForAudit(ctx, r, sent, target)
			},
		}
	})
}

func (h *Handler) askForAudit(ctx context.Context, r *route, sent *request.Fetch, target request.Target) (audit.Answer, error) {
	ctx, cancel := context.WithTimeout(ctx, r.originTimeout) // for the whole body
	defer cancel()
	out := (&http.Request{Method: http.MethodGet, Header: sent.Header(h.loopMark()), Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1}).WithContext(ctx)
	out = withContent(out, sent)
	r.aim(out, target)
	call, err := r.call(out.Context(), out, r.class(limit.Audit, target.URI), causeAudit)
	if errors.Is(err, limit.ErrBusy) {
		err = audit.ErrBusy
	}
	if err != nil {
		return audit.Answer{}, err
	}
	response := call.Response
	defer discard(response)
	received := r.receive(response, sent.Key, call.Asked, h.store)
	body, err := io.ReadAll(io.LimitReader(response.Body, audit.MaxBody+1))
	return audit.Answer{Status: received.Status, Header: received.Header, Body: body}, err
}
