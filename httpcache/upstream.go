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

var errOriginTimeout = errors.New("the origin was silent for too long")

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
	inFlight    atomic.Int64
	// lastComplaint is when an error was last logged.
	lastComplaint atomic.Int64
}

func describeOrigin(o *Options) origin.Options {
	described := origin.Options{Transport: o.Transport, PoolOptions: origin.PoolOptions{
		Servers: o.Servers, HealthPath: o.HealthPath, HealthInterval: o.HealthInterval, ConnectionAge: o.OriginConnectionAge, CAs: o.OriginCAs,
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
		h.origins[name] = &originState{
			name: name, coordinator: revalidate.New(h.store, fetching), observer: h.observer, logger: h.logger,
		}
	}
	described := describeOrigin(o)
	described.Name, described.Logger = name, h.logger
	if u = old.upstreamNamed(name); u == nil || !u.Has(described) {
		u = &upstream{origin.New(described), h.origins[name]}
	}
	u.coordinator.SetLimit(o.Fetching.OriginConcurrency)
	next.upstreams = append(next.upstreams, u)
	return u
}

func (s *originState) stats() Stats {
	share, queued := s.coordinator.Limit()
	return Stats{InFlight: int(s.inFlight.Load()), Queued: queued, Share: share}
}

// aim points out at the route's origin.
func (r *route) aim(out *http.Request, target request.Target) {
	host := ""
	if r.preserveHost {
		host = target.Host
	}
	r.origin.Aim(out, host, target.URI)
}

// roundTrip is the one place that calls an origin.
func (r *route) roundTrip(out *http.Request, call OriginCall) (*http.Response, error) {
	started := time.Now()
	response, err := r.transport.RoundTrip(out)
	if call.Origin, call.Duration = r.origin.name, time.Since(started); err == nil {
		call.Status = response.StatusCode
		r.sampleResponse(out, response, call.Cause)
	} else if cause := context.Cause(out.Context()); cause != nil {
		err = cause
	}
	r.origin.observer.CalledOrigin(call)
	return response, err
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
	if now, last := time.Now().UnixNano(), s.lastComplaint.Load(); now-last > int64(time.Second) &&
		!errors.Is(err, context.Canceled) && s.lastComplaint.CompareAndSwap(last, now) {
		s.logger.Warn("a request to the origin failed", "error", withoutQuotedText(err.Error()), "origin", s.name)
	}
	var network net.Error
	if errors.Is(err, errOriginTimeout) || errors.As(err, &network) && network.Timeout() {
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
