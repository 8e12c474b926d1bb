package httpcache

import (
	"context"
	"errors"
	"net/http"
	"strconv"

	"github.com/herdgate/herdgate/internal/cache/hitformiss"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/origin"
	"github.com/herdgate/herdgate/internal/origin/limit"
	"github.com/herdgate/herdgate/internal/storage/fill"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

// fetch is one request to fill the cache, whether for a miss, a refresh or a warm-up. It is a revalidate.Fetcher.
type fetch struct {
	handler *Handler
	route   *route
	request *request.Fetch
	// stale is the entry that the fetch may validate, replace or end. It is nil if the request may use none.
	stale *store.Entry
	cause string
	// byteRange is the Range to send, or empty for the whole object.
	byteRange string
	// inbox is the leader's, or nil if no client may have this fetch's response as its own.
	inbox *inbox
	body  *fill.Buffer
	// held reads body from its start, while it is unknown whether anyone but the leader may have it.
	held *object.Reader
	// reserved has the places for the first request, from Admit.
	reserved origin.Reservation
	// call is the latest one. It is set to nil once it is closed, or has an owner who will close it.
	call *origin.Call
}

func (h *Handler) newFetch(r *route, outbound *request.Fetch, stale *store.Entry, cause string) *fetch {
	return &fetch{handler: h, route: r, request: outbound, stale: stale, cause: cause, body: fill.New(h.store.Budget())}
}

func (f *fetch) Fields() keying.Fields { return f.request }

// Fetch asks the origin, and stores the answer if policy.Cacheable allows.
func (f *fetch) Fetch(ctx context.Context, flight *revalidate.Flight) revalidate.Outcome {
	defer f.closeAfterPanic()
	outcome := f.askAndStore(ctx, flight)
	f.call = nil
	return outcome
}

// closeAfterPanic gives up the connection and the places of a call that has no owner.
func (f *fetch) closeAfterPanic() {
	if f.call != nil {
		f.call.Close()
	}
}

func (f *fetch) askAndStore(ctx context.Context, flight *revalidate.Flight) revalidate.Outcome {
	if f.request.Facts.Token {
		f.handler.hitForMiss.NoteToken(request.URLOf(f.request.Key))
	}
	r, err := f.askAndJudge(ctx, flight, f.request)
	if err == nil {
		if second := f.retryWithoutClientFields(flight, r); second != nil {
			f.giveToLeader(r)
			r, err = f.askAndJudge(ctx, flight, second)
		}
	}
	switch {
	case errors.Is(err, limit.ErrBusy):
		return revalidate.Outcome{Kind: revalidate.Shed}
	case err != nil:
		return f.fail(f.route.origin.failureReason(err), 0)
	case f.failedInBody(r):
		f.giveToLeader(r)
		return f.fail(policy.ReasonOriginError, 0)
	case f.isFailure(r):
		return f.failWith(flight, r)
	case r.Refusal != "":
		return f.withhold(r)
	}
	f.handler.hitForMiss.Lift(f.request.Key, r.sent.Facts.Credentials(), r.sent, &r.Response, &r.Cacheability)
	stored, ownFields := policy.Store(&f.route.rules, f.request.Key, r.sent, &r.Response, &r.Cacheability)
	f.inbox.putOwnFields(ownFields)
	switch {
	case r.validated != nil:
	case r.IsIndex():
		return f.keepIndex(flight, stored, r)
	default:
		return f.fill(ctx, flight, stored, r)
	}
	defer r.validated.Close()
	outcome := f.keep(flight, stored, f.stale.Content(), r)
	outcome.Local = policy.AlwaysValidate(&stored) && policy.AlwaysValidate(&f.stale.Response)
	return outcome
}

// retryWithoutClientFields returns a fetch without the fields of one client, if those may be why r would end or replace a good entry.
func (f *fetch) retryWithoutClientFields(flight *revalidate.Flight, r *reply) *request.Fetch {
	switch {
	case f.stale == nil, r.validated != nil, policy.IsFailure(r.Status), f.failedInBody(r), r.Refusal != "" && !f.invalidatesStale(r),
		r.Status == int(f.stale.Status) && (r.Refusal == "" || r.Refusal.ConcernsTheObject()),
		f.inbox != nil && flight.Waiters() <= 1 && !f.staleSurvives(): // nobody else has a use for the entry
		return nil
	case policy.BlamesRequest(r.Status), !policy.SameClient(&f.stale.Response, f.request.Facts):
		return f.request.Minimal(f.stale.Vary, false)
	case f.request.Unusual(f.stale.Vary):
		return f.request.Minimal(f.stale.Vary, true)
	}
	return nil
}

// isFailure reports whether r says only that the origin cannot answer now. An error
// with a lifetime of its own is stored, unless the stale entry may stand in for it.
func (f *fetch) isFailure(r *reply) bool {
	switch {
	case !policy.IsFailure(r.Status):
		return false
	case f.staleSurvives():
		return true
	case r.Status == http.StatusRequestTimeout && f.stale == nil && hitformiss.IsSlow(&r.Response): // a long poll that had no event
		return false
	case !policy.IsServerError(r.Status) && r.sent.Facts.Credentials(): // one user's rate limit
		return false
	}
	return r.Refusal != "" || r.Lifetime <= 0
}

func (f *fetch) staleSurvives() bool {
	if f.stale == nil {
		return false
	}
	standing := f.handler.store.Check(f.stale)
	freshness := policy.FreshnessOf(&f.route.rules, &f.stale.Response, standing.Expires)
	return !standing.Purged && f.handler.store.Now() < freshness.ErrorDeadline(&policy.RequestDirectives{}, false)
}

// fail leaves a record for Inspect to report. No request skips the wait because of it.
func (f *fetch) fail(reason policy.Reason, status int) revalidate.Outcome {
	personal := f.request.Facts.Credentials()
	f.handler.hitForMiss.Note(f.request.Key, personal, hitformiss.Record{Reason: reason, Status: status})
	return revalidate.Outcome{Kind: revalidate.Failed, Reason: string(reason), Status: status, Personal: personal && status != 0}
}

// failWith gives the origin's error to the leader, and a copy to the waiters if it is small and cannot be personal.
func (f *fetch) failWith(flight *revalidate.Flight, r *reply) revalidate.Outcome {
	outcome := f.fail(policy.ReasonOriginError, r.Status)
	outcome.RetryAfter = policy.RetryAfter(r.Header, r.Date)
	c, shared := policy.ErrorPage(&f.route.rules, r.sent.Facts, &r.Response)
	if shared && r.Length <= object.ChunkSize && (r.Length >= 0 || flight.Waiters() > 1) && !f.staleSurvives() {
		body, whole := peekBody(r.response, object.ChunkSize)
		if whole {
			page, _ := policy.Store(&f.route.rules, f.request.Key, r.sent, &r.Response, &c)
			outcome.ErrorPage = newEntry(page, object.Inline(body), flight.Stamp())
		}
	}
	f.giveToLeader(r)
	return outcome
}

// withhold gives a response that may not be shared to the leader, and to nobody else.
func (f *fetch) withhold(r *reply) revalidate.Outcome {
	personal, record := r.sent.Facts.Credentials(), hitformiss.RecordOf(r.Refusal, &r.Response)
	record.Doubtful = f.stale == nil && policy.BlamesRequest(r.Status) && r.sent.Unusual(r.Vary)
	f.handler.hitForMiss.Note(f.request.Key, personal, record.ForVariant(r.Vary, r.sent, personal))
	outcome := revalidate.Outcome{
		Kind: revalidate.Unshareable, Reason: string(r.Refusal), Status: r.response.StatusCode,
		Ends: f.invalidatesStale(r), Personal: personal && !r.Refusal.ConcernsTheObject(),
	}
	f.giveToLeader(r)
	return outcome
}

// invalidatesStale reports whether a response that may not be shared shows that the stale entry must go.
// One that may be due to a client's credentials does so only if the entry was for such credentials.
func (f *fetch) invalidatesStale(r *reply) bool {
	facts := r.sent.Facts
	switch {
	case f.stale == nil, policy.IsFailure(r.Status):
		return false
	case !facts.Credentials(), r.Refusal.ConcernsTheObject():
		return true
	case facts.Token && f.route.rules.Tokens == policy.TokensKey: // the entry is this credential's own
		return true
	case facts.Token:
		return policy.Varies(f.stale.Vary, "Authorization") || policy.Authorized(&f.stale.Response) && r.Status < http.StatusMultipleChoices
	}
	return policy.Varies(f.stale.Vary, "Cookie")
}

// giveToLeader hands r over. In place of a 304, the leader gets the response that it validated.
func (f *fetch) giveToLeader(r *reply) {
	r.call.Relay()
	f.call = nil
	if r.validated == nil {
		f.inbox.putResponse(r.response)
		return
	}
	r.Header.Set("Content-Length", strconv.FormatInt(r.Length, 10))
	f.inbox.putResponse(&http.Response{StatusCode: r.Status, Header: r.Header, ContentLength: r.Length, Body: r.validated.Sequential()})
}
