package httpcache

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/internal/fill"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

// Why the origin is called: OriginCall.Cause.
const (
	causeMiss       = "miss"
	causeRevalidate = "revalidate"
	causeRefresh    = "refresh"
	causeWarm       = "warm"
	causeBypass     = "bypass"
)

// fetch is one GET to fill the cache. It is a revalidate.Fetcher.
type fetch struct {
	handler     *Handler
	key, remote string
	// header is the request's, as endToEnd leaves it. The fetch owns it.
	header http.Header
	stale  *store.Entry
	cause  string
	reload bool
	// client is the request that caused the fetch, or nil in the background.
	client *courier
	body   fill.Buffer
	// started is set once the origin is asked. Until then the client waits on someone else.
	started atomic.Bool
}

// endToEnd reduces a copy of a request's header to what the origin may see of it.
// Variants are computed from this, so that they describe what the origin saw.
func (h *Handler) endToEnd(header http.Header, remote string) http.Header {
	if header == nil {
		return http.Header{}
	}
	removeHopByHop(header)
	h.dropUnbelieved(header, remote)
	return header
}

// refresh starts a background refresh of entry, shaped by the request that it has just served.
func (h *Handler) refresh(entry *store.Entry, remote string, copyHeader func() http.Header) {
	job := revalidate.Job{Key: entry.Key, Vary: entry.Vary, Variant: entry.Variant, Stale: entry}
	h.coordinator.Refresh(job, func() revalidate.Fetcher {
		header := h.endToEnd(copyHeader(), remote)
		// The refresh is everyone's, so it goes without this user's credentials,
		// unless they select the variant or the origin needed some to answer.
		varied := strings.Split(entry.Vary, ",")
		for _, field := range credentialFields {
			if needed := field != "Cookie" && entry.Flags&flagAuthorized != 0; !needed && !slices.Contains(varied, field) {
				delete(header, field)
			}
		}
		return &fetch{handler: h, key: entry.Key, remote: strings.Clone(remote), header: header, stale: entry, cause: causeRefresh}
	})
}

func (f *fetch) Fields() keying.Fields { return headerFields(f.header) }

// outbound is the request for the whole object, conditional on stale if that is not nil.
func (f *fetch) outbound(ctx context.Context, stale *store.Entry) *http.Request {
	header, p := f.header.Clone(), placeOf(f.key)
	for _, field := range [...]string{"Range", "If-Range", "If-None-Match", "If-Modified-Since", "Expect", "Content-Length"} {
		delete(header, field)
	}
	if !f.reload { // one client's wishes must not shape what all get from a cache further up
		delete(header, "Cache-Control")
		delete(header, "Pragma")
	}
	header["Accept-Encoding"] = []string{keying.AcceptEncoding(header["Accept-Encoding"])}
	if len(header["Forwarded"]) > 0 { // only what the key has
		header.Set("Forwarded", `host="`+p.host+`";proto=`+p.scheme)
	}
	if len(header["User-Agent"]) == 0 {
		header["User-Agent"] = []string{""} // or net/http would send its own
	}
	f.handler.addForwarding(header, p, f.remote)
	if stale != nil {
		for validator, condition := range map[string]string{"Etag": "If-None-Match", "Last-Modified": "If-Modified-Since"} {
			if value := wireValue(stale.Header, validator); value != "" {
				header.Set(condition, value)
			}
		}
	}
	out := (&http.Request{Method: http.MethodGet, Header: header, Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1}).WithContext(ctx)
	f.handler.aim(out, p)
	return out
}

// reply is a response whose body has yet to be read.
type reply struct {
	answer
	response *http.Response
	// watchdog breaks off the response when it fires.
	watchdog *time.Timer
	ctx      context.Context
}

// ask sends one request. Closing the reply's body ends it.
func (f *fetch) ask(ctx context.Context, stale *store.Entry, queueWait time.Duration) (*reply, error) {
	h := f.handler
	ctx, cancel := context.WithCancelCause(ctx)
	r := &reply{ctx: ctx, watchdog: time.AfterFunc(h.options.OriginTimeout, func() { cancel(errOriginTimeout) })}
	traced := httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		Got1xxResponse: func(status int, header textproto.MIMEHeader) error {
			f.client.passInterim(status, http.Header(header))
			return nil
		},
	})
	r.answer = answer{key: f.key, request: f.header, asked: h.store.Now()}
	response, err := h.roundTrip(f.outbound(traced, stale), OriginCall{Cause: f.cause, QueueWait: queueWait})
	r.watchdog.Stop()
	if err != nil {
		cancel(nil)
		return nil, err
	}
	response.Body = &releasingBody{ReadCloser: response.Body, release: func() { cancel(nil) }}
	removeHopByHop(response.Header)
	r.response, r.arrived, r.wall = response, h.store.Now(), h.store.WallClock()
	r.status, r.header, r.length, r.trailers = response.StatusCode, response.Header, response.ContentLength, len(response.Trailer) > 0
	r.tags = h.receive(r.header, placeOf(f.key), r.wall)
	return r, nil
}

// Fetch asks the origin, decides whether the answer is for all, and stores it if so.
func (f *fetch) Fetch(ctx context.Context, flight *revalidate.Flight) revalidate.Outcome {
	h := f.handler
	f.started.Store(true)
	h.inFlight.Add(1)
	defer h.inFlight.Add(-1)

	r, err := f.askAndValidate(ctx, flight)
	if err != nil {
		return f.fail(h.failureReason(err), 0)
	}
	status, personal := r.response.StatusCode, hasCredentials(f.Fields())
	r.earlierVary = flight.Vary()
	terms, refusal := h.mayShare(&r.answer)
	switch {
	case isFailure(status) && (refusal != "" || terms.lifetime <= 0 || f.staleSurvives()):
		outcome := f.fail(reasonOriginError, status)
		outcome.RetryAfter = retryAfter(r.header, r.wall)
		f.client.hand(r.response)
		return outcome
	case refusal != "":
		return f.refuse(r, refusal)
	}
	h.unmark(f.key, personal)
	response, own := h.stored(&r.answer, terms)
	f.client.setOwnFields(own)
	if status == http.StatusNotModified {
		discard(r.response)
		outcome := f.keep(flight, response, f.stale.Body, r)
		outcome.Local = response.Flags&f.stale.Flags&flagAlwaysValidate != 0
		return outcome
	}
	return f.fill(flight, response, r)
}

// askAndValidate returns a full response, or a 304 whose answer is the stale entry brought up to date.
func (f *fetch) askAndValidate(ctx context.Context, flight *revalidate.Flight) (*reply, error) {
	h, stale := f.handler, f.stale
	if stale != nil && !h.mayValidate(stale) {
		stale = nil
	}
	r, err := f.ask(ctx, stale, flight.QueueWait())
	if err != nil || r.status != http.StatusNotModified {
		return r, err
	}
	if stale != nil && validates(r.header, stale) {
		r.updateFrom(stale)
		return r, nil
	}
	discard(r.response)
	if r, err = f.ask(ctx, nil, 0); err == nil && r.status == http.StatusNotModified {
		discard(r.response)
		return nil, errors.New("the origin answered 304 to a request without conditions")
	}
	return r, err
}

// mayValidate is false for an entry that is purged, or may be. It must not come back
// on the word of its validators: a purge is often made because the ETag did not change.
func (h *Handler) mayValidate(e *store.Entry) bool {
	standing := h.store.Check(e)
	return !standing.Purged && !standing.Unverified
}

func (f *fetch) staleSurvives() bool {
	if f.stale == nil {
		return false
	}
	standing := f.handler.store.Check(f.stale)
	return !standing.Purged && survivesError(&f.stale.Response, standing.Expires, wishes{}, f.handler.store.Now(), false)
}

// fail leaves a mark for Inspect to report. No request skips the wait because of it.
func (f *fetch) fail(reason Reason, status int) revalidate.Outcome {
	f.handler.mark(f.key, hasCredentials(f.Fields()), reason, status)
	return revalidate.Outcome{Kind: revalidate.Failed, Reason: string(reason), Status: status}
}

// refuse gives the response to the client that caused the fetch, and to nobody else.
func (f *fetch) refuse(r *reply, reason Reason) revalidate.Outcome {
	status, personal := r.response.StatusCode, hasCredentials(f.Fields())
	if status == http.StatusNotModified {
		discard(r.response)
		r.header.Set("Content-Length", strconv.Itoa(len(f.stale.Body)))
		r.response = &http.Response{
			StatusCode: r.status, Header: r.header, ContentLength: r.length, Body: io.NopCloser(bytes.NewReader(f.stale.Body)),
		}
	}
	f.client.hand(r.response)
	f.handler.mark(f.key, personal, reason, r.status)
	return revalidate.Outcome{
		Kind: revalidate.Unshareable, Reason: string(reason), Status: status, Ends: f.stale != nil,
		Personal: personal && reason != reasonTooLarge && reason != reasonEventStream && reason != reasonBusy,
	}
}

// keep makes the entry and puts it in memory, unless a purge has overtaken the fetch.
func (f *fetch) keep(flight *revalidate.Flight, response store.Response, body []byte, r *reply) revalidate.Outcome {
	h := f.handler
	setBody(&response, body)
	h.adapt(&response, f.stale)
	h.coordinator.Schedule(&response, f.stale, h.store.Now().Sub(r.asked)+flight.QueueWait())
	entry := store.NewEntry(response, flight.Stamp())
	// A purge that comes after this check still ends the entry, by its stamp.
	fenced := h.store.Check(entry).Touched || h.store.Overtaken(f.key, f.stale, flight.Stamp())
	if !fenced {
		h.store.Keep(entry)
	}
	return revalidate.Outcome{Kind: revalidate.Stored, Entry: entry, Status: r.response.StatusCode, Unkept: fenced}
}
