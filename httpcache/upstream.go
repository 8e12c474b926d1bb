package httpcache

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/origin"
	"github.com/herdgate/herdgate/internal/origin/limit"
	"github.com/herdgate/herdgate/internal/text/fieldlist"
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

// upstream is an origin as the cache uses it: its servers, and the state of the cache's work on them.
type upstream struct {
	*origin.Origin
	*originState
}

// originState is the part of an upstream that stays when its servers change.
type originState struct {
	name        string
	coordinator *revalidate.Coordinator
	observer    Observer
	logger      *slog.Logger
	gate        origin.Gate
	// lastComplaint is when an error was last logged.
	lastComplaint atomic.Int64
}

func describeOrigin(o *Options) origin.Options {
	described := origin.Options{Transport: o.Transport, PoolOptions: origin.PoolOptions{
		Servers: o.Servers, HealthPath: o.HealthPath, HealthInterval: o.HealthInterval, ConnectionAge: o.OriginConnectionAge, CAs: o.OriginCAs,
		HealthTimeout: o.HealthTimeout, ConnectTimeout: o.OriginConnectTimeout,
	}}
	if o.PreserveHost {
		described.HealthHost = o.PublicHost
	}
	if o.Origin != nil && o.Origin.Scheme != "unix" {
		described.BasePath = strings.TrimSuffix(o.Origin.EscapedPath(), "/")
	}
	if o.Origin != nil && len(o.Servers) == 0 {
		described.Servers = []*url.URL{o.Origin}
	}
	return described
}

// originName is empty if o has no origin.
func originName(o *Options) string {
	servers := describeOrigin(o).Servers
	if len(servers) == 0 {
		return ""
	}
	return cmp.Or(o.OriginName, cmp.Or(o.Origin, servers[0]).Redacted())
}

// upstreamFor returns the origin of o, or nil if it has none, and lists it in next.
func (h *Handler) upstreamFor(o *Options, next, old *routing) *upstream {
	name := originName(o)
	u := next.upstreamNamed(name)
	if name == "" || u != nil {
		return u
	}
	if h.origins[name] == nil {
		fetching := revalidate.Options{Origin: name}
		if o.OriginName == "" && name == h.firstOrigin {
			fetching.Origin = "" // as replicas that reach it by another address call it
		}
		fleet := limit.SharedIn(h.store, fetching.Origin)
		h.origins[name] = &originState{
			gate: origin.Gate{Concurrency: limit.NewConcurrency(fleet), Capacity: limit.NewCapacity(fleet)},
			name: name, coordinator: revalidate.New(h.store, fetching), observer: h.observer, logger: h.logger,
		}
	}
	described := describeOrigin(o)
	described.Name, described.Logger = name, h.logger
	u = old.upstreamNamed(name)
	switch {
	case u == nil:
		u = &upstream{origin.New(described), h.origins[name]}
	case !u.Has(described):
		u = &upstream{u.Successor(described), h.origins[name]}
	}
	u.setLimits(o.Fetching.OriginConcurrency, o.OriginCapacity)
	next.upstreams = append(next.upstreams, u)
	return u
}

func (s *originState) setLimits(concurrency, capacity int) {
	if capacity == CapacityAuto {
		capacity = limit.Auto
	}
	s.gate.Concurrency.SetLimit(max(concurrency, 0))
	s.gate.Capacity.SetLimit(capacity)
}

func (s *originState) stats() Stats {
	fetches, all := s.gate.Concurrency.Stats(), s.gate.Capacity.Stats()
	queued := fetches.Queued.Plus(all.Queued)
	return Stats{
		InFlight: s.gate.InFlight(), Queued: queued.Total(), Share: fetches.Share,
		Capacity: all.Limit, CapacityShare: all.Share, CapacityUsed: all.Used, CapacityIsAuto: all.Auto,
		QueuedByPriority: ByPriority(queued), Refused: ByPriority(fetches.Refused.Plus(all.Refused)),
	}
}

// newCaller returns the route's way to its origin. concurrencyWait bounds the wait behind OriginConcurrency.
func (h *Handler) newCaller(r *route, o *Options, concurrencyWait time.Duration) origin.Caller {
	transport := r.origin.Transport(r.originTimeout)
	if h.tracer != nil {
		transport = tracedTransport{transport, h.tracer, r.origin.name}
	}
	return origin.Caller{
		Gate: &r.origin.gate, Transport: transport, Now: h.store.Now, Timeout: r.originTimeout, Priority: limit.Priority(o.Priority),
		ConcurrencyWait: concurrencyWait, CapacityWait: cmp.Or(o.QueueTimeout, 5*time.Second),
	}
}

// class is that of a request for uri on the route.
func (r *route) class(kind limit.Kind, uri string) origin.Class {
	return origin.Class{Kind: kind, Key: limit.KeyOf(r.name, uri)}
}

// class is that of the fetch's next request.
func (f *fetch) class() origin.Class {
	class := f.route.class(limit.Continuation, f.request.Target().URI)
	class.Fetch, class.Reserved = true, &f.reserved
	if f.cause == causeRefresh || f.cause == causeWarm {
		class.Kind = limit.Background
	}
	return class
}

// Admit makes a fetch a revalidate.Admitter. It queues before the flight's stamp is taken, so a purge meanwhile does not end it.
func (f *fetch) Admit(ctx context.Context, flight *revalidate.Flight) (release func(), err error) {
	class := f.class()
	class.Waiters = flight.Waiters
	if class.Kind != limit.Background {
		class.Kind = limit.Client
	}
	f.reserved, err = f.route.caller.Reserve(ctx, class)
	return f.reserved.Cancel, err
}

// aim points out at the route's origin.
func (r *route) aim(out *http.Request, target request.Target) {
	host := ""
	if r.preserveHost {
		host = target.Host
	}
	r.origin.Aim(out, host, target.URI)
}

// call is the one place that calls an origin. Its results are those of origin.Caller.Call.
func (r *route) call(ctx context.Context, out *http.Request, class origin.Class, cause string) (*origin.Call, error) {
	call, err := r.caller.Call(ctx, out, class)
	if call == nil {
		return nil, err
	}
	returned := false
	defer func() {
		if !returned { // the Sampler or the Observer has panicked
			call.Close()
		}
	}()
	observed := OriginCall{
		Origin: r.origin.name, Cause: cause, Duration: time.Since(call.Sent), QueueWait: call.QueueWait, Abandoned: errors.Is(err, context.Canceled),
	}
	if err == nil {
		observed.Status = call.Response.StatusCode
		r.sampleResponse(out, call.Response, cause)
	}
	r.origin.observer.CalledOrigin(observed)
	returned = true
	return call, err
}

// receive makes the changes that every response for key gets, and describes it to policy.
func (r *route) receive(response *http.Response, key string, asked store.Instant, clock *store.Store) policy.Response {
	header, target := response.Header, request.TargetOf(key)
	received := policy.Response{
		Status: response.StatusCode, Header: header, Length: response.ContentLength, Trailers: len(response.Trailer) > 0,
		Asked: asked, Arrived: clock.Now(), Date: clock.WallClock(),
	}
	if len(header["Date"]) == 0 {
		header["Date"] = []string{received.Date.UTC().Format(http.TimeFormat)} // RFC 9110 §6.6.1
	}
	fieldlist.Append(header, "Via", "1.1 "+name)
	r.origin.RewriteReferences(header, origin.Site{Scheme: target.Scheme, Host: target.Host, HostPreserved: r.preserveHost})
	if location := header["Location"]; len(location) > 0 && policy.IsRedirect(received.Status) {
		resolved, sameOrigin := target.Resolve(location[0])
		received.RedirectsToSelf = sameOrigin && resolved.KeyUnder(r.rules.Query) == request.URLOf(key)
	}
	received.Tags = policy.TakeTags(&r.rules, header)
	return received
}

// failureReason names an error of the transport, and logs at most one a second.
func (s *originState) failureReason(err error) policy.Reason {
	if errors.Is(err, limit.ErrBusy) {
		return policy.ReasonOriginBusy
	}
	if now, last := time.Now().UnixNano(), s.lastComplaint.Load(); now-last > int64(time.Second) &&
		!errors.Is(err, context.Canceled) && s.lastComplaint.CompareAndSwap(last, now) {
		s.logger.Warn("a request to the origin failed", "error", withoutQuotedText(err.Error()), "origin", s.name)
	}
	var network net.Error
	if errors.As(err, &network) && network.Timeout() {
		return policy.ReasonOriginTimeout
	}
	return policy.ReasonOriginUnreachable
}

// withoutQuotedText cuts an error short of any header line that it quotes, which may be a cookie.
func withoutQuotedText(message string) string {
	message, _, _ = strings.Cut(message, `"`)
	if before, _, found := strings.Cut(message, "MIME header"); found {
		return before + "header"
	}
	return message
}
