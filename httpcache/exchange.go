package httpcache

import (
	"maps"
	"net/http"
	"strings"
	"time"

	"github.com/herdgate/herdgate/internal/fill"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

// The groups of flights: see revalidate.Job.
const (
	_ uint8 = iota // all other requests
	// groupAnonymous is for requests without credentials, after one with them got a private answer.
	groupAnonymous
	// groupImpatient is for requests that have waited WaitTimeout, and fetch once among themselves.
	groupImpatient
)

// exchange is a request that was not a plain memory hit.
type exchange struct {
	handler *Handler
	writer  http.ResponseWriter
	in      *http.Request
	request
	report report

	// fields is the request's header as the origin would see it.
	fields   headerFields
	personal bool
	// arrival tells the purges that came before this request from those after.
	arrival  store.Stamp
	deadline time.Time

	// The rest changes from round to round.
	found finding
	// offered is an entry that a flight found. It need not be in memory.
	offered  *store.Entry
	vary     string
	group    uint8
	last     *revalidate.Flight
	waited   bool
	failures int
}

// run is the path of a request.
func (x *exchange) run() {
	h := x.handler
	switch {
	case x.obstacle == reasonURLTooLong, x.obstacle == reasonBadRequest:
		x.refuse(x.obstacle)
		return
	case h.hasLooped(x.in.Header):
		x.refuse(reasonLoop)
		return
	case x.obstacle != "":
		x.pass(x.obstacle)
		return
	}
	if !h.store.InStep(h.store.Now()) {
		h.store.CatchUp(x.in.Context())
	}
	x.personal, x.arrival = hasCredentials(headerFields(x.in.Header)), h.store.Stamp()
	for range maxRounds {
		if x.serveStored() || x.skipWait() || x.spareOrigin() || x.joinFlight() {
			return
		}
	}
	x.pass(reasonPurged)
}

// seen returns the header that variants are chosen by. Most requests need no copy.
func (x *exchange) seen() headerFields {
	if x.fields == nil {
		x.fields = headerFields(x.in.Header)
		for field, values := range x.in.Header {
			if isForwarding(field) || field == "Connection" && (len(values) != 1 || !strings.EqualFold(values[0], "keep-alive")) {
				x.fields = headerFields(x.handler.endToEnd(x.in.Header.Clone(), x.in.RemoteAddr))
				break
			}
		}
	}
	return x.fields
}

// serveStored answers from memory, or from what the last flight found, if that is fresh enough.
func (x *exchange) serveStored() bool {
	h, now, tier := x.handler, x.handler.store.Now(), reasonMemory
	x.found = h.lookUp(x.key, x.seen(), x.wishes, now)
	if x.offered != nil && (x.found.entry == nil || x.found.entry.Fetched <= x.offered.Fetched) {
		if offered := h.assess(x.offered, x.seen(), x.wishes, now); offered.entry != nil {
			x.found, tier = offered, x.report.tier
		}
	}
	if x.found.vary != "" {
		x.vary = x.found.vary
	}
	if x.found.verdict == mustAsk {
		return false
	}
	if h.wantsRefresh(x.found, now) {
		h.refresh(x.found.entry, x.in.RemoteAddr, x.in.Header.Clone)
	}
	if x.waited {
		x.report = report{cacheStatus: cacheStatus{forward: x.report.forward, collapsed: true}, result: ResultCoalesced}
	} else {
		x.report = hitReport(x.found, tier, now)
	}
	x.report.status, x.report.bytes = respond(x.writer, x.in, x.found.entry, x.report.cacheStatus, now)
	return true
}

// skipWait deals with the requests that no shared fetch would help.
func (x *exchange) skipWait() bool {
	h := x.handler
	switch {
	case x.found.entry != nil && x.wishes.reloads() && h.store.Now() < x.found.standing.Expires:
		x.report.forward = forwardRequest
	case x.found.entry != nil:
		x.report.forward = forwardStale
	case x.found.vary != "" && !x.found.standing.Purged:
		x.report.forward = forwardVaryMiss
	default:
		x.report.forward = forwardMiss
	}

	var reason Reason
	switch {
	case x.found.barred && h.store.Now() < x.found.standing.Expires:
		reason = reasonCredentials
	case x.wishes.noStore:
		reason = reasonRequestNoStore
	case acceptsEventStream(x.in.Header):
		reason = reasonEventStream
	case x.found.entry == nil, x.found.barred:
		reason = h.marked(x.key, x.personal, h.store.Now())
	case x.in.Method == http.MethodHead && x.wishes.reloads():
		reason = reasonReload
	}
	if (x.wishes.onlyIfCached || reason == reasonRequestNoStore) && x.offered == nil && x.lookInRedis() {
		return x.serveStored() || x.skipWait()
	}
	switch {
	case x.wishes.onlyIfCached:
		x.refuse(reasonOnlyIfCached)
	case reason != "":
		x.pass(reason)
	default:
		return false
	}
	return true
}

// spareOrigin serves stale-if-error at once while the origin keeps failing, and leaves the retries to the background.
func (x *exchange) spareOrigin() bool {
	h, stale := x.handler, x.found.entry
	if stale == nil || x.wishes.reloads() || !h.coordinator.Failing(stale) {
		return false
	}
	if _, allowed := x.staleFor(reasonOriginError); !allowed {
		return false
	}
	h.refresh(stale, x.in.RemoteAddr, x.in.Header.Clone)
	return x.serveStale(reasonOriginError, 0)
}

func (x *exchange) lookInRedis() bool {
	claim := x.handler.store.Claim(x.in.Context(), store.Query{Key: x.key, Fields: x.seen(), Vary: x.vary, Stale: x.found.entry})
	x.offered, x.report.tier = claim.Entry, reasonRedis
	return x.offered != nil
}

// acceptsEventStream knows a browser's EventSource, which accepts nothing else.
func acceptsEventStream(header http.Header) bool {
	accept := header["Accept"]
	return len(accept) == 1 && accept[0] == "text/event-stream"
}

// seat is one request's place on a flight.
type seat struct {
	flight *revalidate.Flight
	// fetch and reader are set if this request started the flight.
	fetch  *fetch
	reader *fill.Reader
}

// leads reports whether the origin is being asked on this request's account.
func (s *seat) leads() bool { return s.fetch != nil && s.fetch.started.Load() }

func (s *seat) courier() *courier {
	if s.fetch == nil {
		return nil
	}
	return s.fetch.client
}

func (s *seat) leave() {
	s.flight.Leave()
	if s.fetch != nil {
		s.fetch.client.leave()
	}
	if s.reader != nil {
		s.reader.Close()
	}
}

// joinFlight waits for a fetch and acts on its outcome. It reports false if the request has to go round again.
func (x *exchange) joinFlight() bool {
	h, stale := x.handler, x.found.entry
	job := revalidate.Job{
		Key: x.key, Vary: x.vary, Variant: keying.Variant(x.vary, x.seen()), Stale: stale,
		Group: x.group, Unleased: x.group == groupImpatient,
		Alone: stale != nil && (stale.Flags&flagAlwaysValidate != 0 || x.report.forward == forwardRequest),
	}
	if h.waiters.Add(1) > maxWaiters {
		h.waiters.Add(-1)
		return x.serveStale(reasonTooManyWaiters, 0) || x.refuse(reasonTooManyWaiters)
	}
	s := &seat{}
	s.flight = h.coordinator.Join(job, x.last, func() revalidate.Fetcher {
		h.sites.count(x.place)
		s.fetch = &fetch{
			handler: h, key: x.key, remote: x.in.RemoteAddr, header: h.endToEnd(x.in.Header.Clone(), x.in.RemoteAddr),
			cause: causeMiss, reload: job.Alone && x.wishes.reloads(), client: newCourier(),
		}
		if stale != nil && !x.found.barred { // a barred entry is not this request's to validate or to end
			s.fetch.stale, s.fetch.cause = stale, causeRevalidate
		}
		s.reader = s.fetch.body.Open() // now, so that a body which outgrows the cache still has its first reader
		return s.fetch
	})
	defer s.leave()
	x.last = s.flight

	interruption := x.wait(s)
	h.waiters.Add(-1)
	switch interruption {
	case reasonClientGone:
		return x.refuse(reasonClientGone)
	case reasonWaitTimeout:
		return x.afterWaitTimeout()
	}
	return x.follow(s, s.flight.Outcome())
}

// wait returns "" once the flight has an outcome, or else what came first.
func (x *exchange) wait(s *seat) Reason {
	if x.deadline.IsZero() {
		x.deadline = time.Now().Add(x.handler.options.WaitTimeout)
	}
	timer := time.NewTimer(time.Until(x.deadline))
	defer timer.Stop()
	var interims chan interim
	if s.fetch != nil && x.in.ProtoAtLeast(1, 1) {
		interims = s.fetch.client.interim
	}
	for {
		select {
		case next := <-interims:
			x.sendInterim(next)
		case <-s.flight.Announced():
			for len(interims) > 0 {
				x.sendInterim(<-interims)
			}
			return ""
		case <-x.in.Context().Done():
			return reasonClientGone
		case <-timer.C:
			if !s.leads() && x.group != groupImpatient { // for those, OriginTimeout is the bound
				return reasonWaitTimeout
			}
		}
	}
}

func (x *exchange) sendInterim(next interim) {
	header := x.writer.Header()
	before := header.Clone()
	removeHopByHop(next.header)
	takeTags(next.header)
	maps.Copy(header, next.header)
	x.writer.WriteHeader(next.status)
	clear(header)
	maps.Copy(header, before)
}

func (x *exchange) afterWaitTimeout() bool {
	switch {
	case x.serveStale(reasonWaitTimeout, 0):
		return true
	case x.handler.options.FailOnWaitTimeout:
		return x.refuse(reasonWaitTimeout)
	case x.failures > 0: // the origin is known to be failing
		return x.refuse(reasonOriginTimeout)
	}
	x.group, x.failures = groupImpatient, maxRetries
	return false
}
