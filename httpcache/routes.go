package httpcache

import (
	"cmp"
	"fmt"
	"net/http"
	"net/netip"
	"net/textproto"
	"net/url"
	"slices"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/herdgate/herdgate/internal/cache/obtain"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/cache/respond"
	"github.com/herdgate/herdgate/internal/cache/resume"
	"github.com/herdgate/herdgate/internal/cache/rewrite"
	table "github.com/herdgate/herdgate/internal/cache/route"
	"github.com/herdgate/herdgate/internal/config/samename"
	"github.com/herdgate/herdgate/internal/origin"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/revalidate"
)

// routing is Options in the form that requests use. It never changes.
type routing struct {
	table          table.Route[*route]
	upstreams      []*upstream
	trustedProxies []netip.Prefix
	siteURL        *url.URL
}

// route is all that the operator has set for a request.
type route struct {
	name, preset string
	rules        policy.Rules
	// partition starts the keys of a route that is chosen by more than host and path: see request.View.Partition.
	partition                     string
	chosen                        choice
	requestEditor, responseEditor rewrite.Editor
	// responder is nil unless the route answers by itself.
	responder    *rewrite.Responder
	errorPage    []byte
	publicScheme string
	// origin is nil if the request is to get 404. So is coordinator then.
	origin      *upstream
	caller      origin.Caller
	coordinator *revalidate.Coordinator
	obtain      obtain.Route
	// bypass is for a request to the origin whose reply goes to one client.
	bypass  resume.Origin
	filters []respond.Filter
	// coalesces says that equal jobs share a flight.
	coalesces bool

	publicHost                 string
	preserveHost               bool
	waitTimeout, originTimeout time.Duration
	purgeFrom                  []netip.Prefix
	purgeParameters            []string
	sampling
}

func checkOptions(o *Options) error {
	if err := checkRules(o); err != nil {
		return err
	}
	if described := describeOrigin(o); len(described.Servers) > 0 || len(o.Routes) == 0 && o.Answer == nil {
		if err := described.Check(); err != nil {
			return fmt.Errorf("httpcache: %w", err)
		}
	}
	if _, valid := keying.Host("http", o.PublicHost); !valid {
		return fmt.Errorf("httpcache: PublicHost %q is not host[:port]", o.PublicHost)
	}
	if i := slices.IndexFunc(o.HeaderKey, func(field string) bool { return !httpguts.ValidHeaderFieldName(field) }); i >= 0 {
		return fmt.Errorf("httpcache: HeaderKey has %q, which is not a field name", o.HeaderKey[i])
	}
	if o.SliceSize < 0 || o.SliceSize > maxSliceSize {
		return fmt.Errorf("httpcache: SliceSize %d is not between 0 and %d", o.SliceSize, maxSliceSize)
	}
	if _, err := policy.ParseCodings(o.Compress); err != nil {
		return fmt.Errorf("httpcache: Compress: %w", err)
	}
	for i := range o.Routes {
		// A route without an origin is allowed: a preset's routes have none where the top level has none.
		if inner := &o.Routes[i].Options; inner.Origin != nil || len(inner.Servers) > 0 || len(inner.Routes) > 0 || inner.Answer != nil {
			if err := checkOptions(inner); err != nil {
				return fmt.Errorf("%w, in route %q", err, o.Routes[i].Name)
			}
		}
	}
	return nil
}

// newRouting builds the routing for options that have passed checkOptions. It keeps the unchanged origins of old, which may be nil.
func (h *Handler) newRouting(options *Options, old *routing) *routing {
	next := &routing{
		trustedProxies: options.TrustedProxies,
		siteURL:        cmp.Or(options.SiteURL, &url.URL{Scheme: "http", Host: "localhost"}),
	}
	var build func(from *Route, chosen choice) table.Route[*route]
	build = func(from *Route, chosen choice) table.Route[*route] {
		match := table.Match{Hosts: from.Hosts, Paths: from.Paths, Conditions: from.Conditions}
		chosen = chosen.with(from.Conditions)
		r := h.newRoute(from.Name, &from.Options, chosen, h.upstreamFor(&from.Options, next, old))
		h.store.Budget().Raise(max(options.MaxFillBytes, 2*r.rules.MaxObjectSize, 2*r.rules.SliceSize))
		inner := make([]table.Route[*route], len(from.Options.Routes))
		for i := range inner {
			inner[i] = build(&from.Options.Routes[i], chosen)
		}
		return table.New(match, r, inner)
	}
	next.table = build(&Route{Options: *options}, choice{})
	return next
}

func (h *Handler) newRoute(name string, o *Options, chosen choice, origin *upstream) *route {
	r := &route{
		name: name, preset: o.Preset, rules: rulesOf(o), origin: origin,
		publicHost: o.PublicHost, publicScheme: o.PublicScheme, preserveHost: o.PreserveHost,
		waitTimeout: cmp.Or(o.WaitTimeout, 30*time.Second), originTimeout: cmp.Or(o.OriginTimeout, 30*time.Second),
		purgeFrom: o.PurgeFrom, purgeParameters: o.PurgeParameters, sampling: samplingOf(o),
	}
	r.setRules(o, chosen)
	r.filters = h.filtersOf(r)
	if origin == nil {
		return r
	}
	fetching := o.Fetching
	r.coalesces = fetching.Coalesce != revalidate.CoalesceOff
	fetching.Logger, fetching.QueueTimeout = cmp.Or(fetching.Logger, h.logger), cmp.Or(fetching.QueueTimeout, r.waitTimeout)
	fetching.Tracer = h.tracer
	r.caller, r.coordinator = h.newCaller(r, o, fetching.QueueTimeout), origin.coordinator.With(fetching)
	r.obtain = obtain.Route{
		Coordinator: r.coordinator, Waiters: &h.waiters, Tracer: h.tracer, WaitTimeout: r.waitTimeout, FailOnTimeout: o.FailOnWaitTimeout,
	}
	r.bypass = routeOrigin{h, r, causeBypass}
	// The one origin of a Handler without names tags nothing, so replicas may each reach it by another address.
	r.rules.OwnsUntagged = origin.name == h.firstOrigin
	if o.OriginName != "" || !r.rules.OwnsUntagged {
		r.rules.OriginTag = policy.OriginTag(fmt.Sprint(origin.name, "\n", describeOrigin(o).BasePath, "\n", o.PreserveHost))
	}
	return r
}

func rulesOf(o *Options) policy.Rules {
	requests := map[CookieRequests]policy.CookieRequests{
		CookieRequestsGuard: policy.CookiesGuard, CookieRequestsPublic: policy.CookiesPublic,
		CookieRequestsShare: policy.CookiesShare, CookieRequestsBypass: policy.CookiesBypass,
	}[o.CookieRequests]
	tokens := map[TokenRequests]policy.TokenRequests{
		TokenRequestsKey: policy.TokensKey, TokenRequestsShare: policy.TokensShare, TokenRequestsBypass: policy.TokensBypass,
	}[o.TokenRequests]
	rules := policy.Rules{
		CacheOff: o.CacheOff, Tokens: tokens, Query: o.Query, SetCookie: policy.SetCookie(o.SetCookie),
		Cookies:       policy.NewCookies(request.ExpandTracking(o.CookieIgnore), o.CookieKey, o.CookieBypass, requests),
		MaxObjectSize: cmp.Or(o.MaxObjectSize, 16<<20), ApplicationTags: len(o.PurgeFrom) > 0,
	}
	for _, field := range o.HeaderKey {
		rules.HeaderKey = append(rules.HeaderKey, textproto.CanonicalMIMEHeaderKey(field))
	}
	rules.Codings, _ = policy.ParseCodings(o.Compress) // checkOptions has reported any error
	fillRules(&rules, o)
	return rules
}

// fillRules gives each remaining field of Rules the value of the option with its name and type.
var fillRules = samename.Filler[policy.Rules, Options]()

// resolve starts v from a request and finds its route. It returns why the request must be refused or passed, if it must.
// keyOf makes the key, which the hit lane does without allocating.
func (t *routing) resolve(v *request.View, in request.Arrival, keyOf func(request.Target, keying.Query) string) (*route, policy.Reason) {
	v.Read(in, t.trustedProxies)
	r, others := t.table.Find(v)
	for _, other := range others {
		// No other spelling of a path gets past a route that denies it.
		if other.responder.Denies() && r.responder == nil {
			r = other
		}
	}
	v.Target = r.withPublicScheme(v.Target)
	if refusal := v.Locate(r.publicHost); refusal != "" {
		return r, refusal
	}
	obstacle := r.apply(v, keyOf(v.Target, r.rules.Query))
	switch {
	case r.responder != nil:
		return r, r.answerReason()
	case r.origin == nil:
		return r, policy.ReasonNoRoute
	case !r.origin.Contains(v.URI):
		return r, policy.ReasonBadRequest
	case obstacle == "" && slices.ContainsFunc(others[:], r.looserThan):
		return r, policy.ReasonAmbiguousPath
	}
	return r, obstacle
}

// apply completes a view with the route's rules. key is without a partition.
func (r *route) apply(v *request.View, key string) policy.Reason {
	if !r.requestEditor.IsZero() {
		r.requestEditor.Request(v, request.TargetOf(key).URI)
	}
	obstacle := v.Apply(&r.rules, r.partition+key)
	v.PartitionIfWithheld(r.chosen.fields)
	return obstacle
}

// withPublicScheme drops the default port of the client's scheme, which would be no default under the other.
func (r *route) withPublicScheme(target request.Target) request.Target {
	if r.publicScheme == "" {
		return target
	}
	if host, valid := keying.Host(target.Scheme, target.Host); valid {
		target.Host = host
	}
	target.Scheme = r.publicScheme
	return target
}

func (r *route) looserThan(other *route) bool {
	return other != r && other.origin != nil && other.responder == nil && !r.rules.NoLooserThan(&other.rules)
}

// keyOf returns the route of a GET without fields for a target whose host is valid, and its key without a partition.
func (t *routing) keyOf(target request.Target) (*route, string) { return t.keyFor(target, nil) }

// keyFor is keyOf for a GET with this header.
func (t *routing) keyFor(target request.Target, header http.Header) (*route, string) {
	var v request.View
	v.Read(request.Arrival{Method: http.MethodGet, Target: target, Fields: request.Header(header)}, nil)
	r, _ := t.table.Find(&v)
	return r, r.publicTarget(target).KeyUnder(r.rules.Query)
}

func (r *route) publicTarget(target request.Target) request.Target {
	target = r.withPublicScheme(target)
	target.Host, _ = keying.Host(target.Scheme, cmp.Or(r.publicHost, target.Host)) // both have been checked
	return target
}

// closeExcept closes the origins that next does not use. Requests under way finish.
func (t *routing) closeExcept(next *routing) {
	for _, u := range t.upstreams {
		if !slices.Contains(next.upstreams, u) {
			u.Close()
		}
		if next.upstreamNamed(u.name) == nil {
			u.setLimits(0, 0)
		}
	}
}

func (t *routing) upstreamNamed(name string) *upstream {
	if t != nil {
		if i := slices.IndexFunc(t.upstreams, func(u *upstream) bool { return u.name == name }); i >= 0 {
			return t.upstreams[i]
		}
	}
	return nil
}
