package httpcache

import (
	"cmp"
	"context"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/cache/slice"
	"github.com/herdgate/herdgate/internal/text/wire"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

// StaleOnArrival is the Refusal of a response that was past all use when it came.
const StaleOnArrival Reason = "stale-on-arrival"

// Inspection is a Report with what it takes to explain it.
type Inspection struct {
	Report
	// HostFrom is what chose the host of Key: "url", "public-host", "clients" or "listen".
	HostFrom string `json:"host_from"`
	// Elsewhere has the other keys under which a path is stored.
	Elsewhere []string `json:"elsewhere,omitempty"`
	// Route, Preset and Origin name what the request gets. Route is empty if it matches none.
	Route  string `json:"route,omitempty"`
	Preset string `json:"preset,omitempty"`
	Origin string `json:"origin,omitempty"`
	// RouteRules says why it is that route, and what the route changes.
	RouteRules RuleReport `json:"rules,omitzero"`
	// Passed is why the route's rules keep the request out of the cache, if they do.
	Passed Reason `json:"passed,omitempty"`
	// Method is the request's, and Operation the name of its GraphQL operation.
	Method    string `json:"method,omitempty"`
	Operation string `json:"operation,omitempty"`
	// KeyedByBody is true for a query whose body is part of the key.
	KeyedByBody bool `json:"-"`
	// GraphQLOff is true for a GET to a GraphQL path whose POSTs are passed for want of the setting.
	GraphQLOff bool `json:"-"`
	// Cookies sorts the names of the request's cookies.
	Cookies CookieNames `json:"cookies,omitzero"`
	// Tokens has the names of the request's other credentials, if it gets only what was fetched with the same.
	Tokens []string `json:"tokens,omitempty"`
	// Fragments has the first 100 includes of the stored page that the request would get, in the order of the page.
	Fragments []FragmentReport `json:"fragments,omitempty"`
	// OthersHadTokens is true if the URL was lately fetched with a credential, for that credential alone.
	OthersHadTokens bool `json:"-"`
	// PreserveHost is the route's setting.
	PreserveHost bool `json:"-"`
	// Rules are the route's. The type is internal, for herdgate explain.
	Rules policy.Rules `json:"-"`
	// Details has one element for each of Variants.
	Details []VariantDetail `json:"-"`
	// RefusedPublic is true if COOKIE_REQUESTS=public would have stored the refused response.
	RefusedPublic bool `json:"-"`
	// NeverStored is true if no header could have made the refused status storable.
	NeverStored bool `json:"-"`
}

// CookieNames lists a request's cookies by what the rules make of them. Counted has those that no list names.
type CookieNames struct {
	Counted []string `json:"counted,omitempty"`
	Ignored []string `json:"ignored,omitempty"`
	Keyed   []string `json:"keyed,omitempty"`
	Bypass  []string `json:"bypass,omitempty"`
}

// VariantDetail says which rules shape a stored response.
type VariantDetail struct {
	// Targeted is true if CDN-Cache-Control governs it.
	Targeted bool
	// StaleForbiddenBy is the directive that rules out stale windows, if any.
	StaleForbiddenBy string
	AgeOnArrival     time.Duration
	// OriginVary is the Vary that the origin sent, without what the rules add.
	OriginVary string
	// SharedMaxAge is true if it has s-maxage, which rules out the default stale windows.
	SharedMaxAge bool
	// AdaptedFrom is DefaultTTL, if the lifetime has grown from that.
	AdaptedFrom time.Duration
	// CoversFailureUntil is set while the response stands in for a failing origin.
	CoversFailureUntil time.Time
	// Serves is true if it is the inspected request's variant, and that request may use it.
	Serves bool
}

// Inspect reports what is stored for a URL, or why it was last refused. A path
// alone stands for the scheme and host that clients have used most.
func (h *Handler) Inspect(ctx context.Context, rawURL string) (Inspection, error) {
	return h.InspectRequest(ctx, rawURL, nil)
}

// InspectRequest is Inspect for a GET with this header, from a peer that is not a trusted proxy.
func (h *Handler) InspectRequest(ctx context.Context, rawURL string, header http.Header) (Inspection, error) {
	return h.InspectQuery(ctx, http.MethodGet, rawURL, header, nil)
}

// InspectQuery is InspectRequest for any method and body, such as a QUERY or a GraphQL query by POST.
func (h *Handler) InspectQuery(ctx context.Context, method, rawURL string, header http.Header, body []byte) (Inspection, error) {
	return h.InspectFrom(ctx, netip.Addr{}, method, rawURL, header, body)
}

// InspectFrom is InspectQuery for a client with this address. The zero Addr is in no route's From.
func (h *Handler) InspectFrom(ctx context.Context, client netip.Addr, method, rawURL string, header http.Header, body []byte) (Inspection, error) {
	routing, sites := h.routing.Load(), h.sites.busiest()
	targets, err := routing.targetsOf(rawURL, sites)
	if err != nil {
		return Inspection{}, err
	}
	v := &request.View{}
	in := request.Arrival{Method: method, Target: targets[0], Remote: netip.AddrPortFrom(client, 0).String(), Fields: request.Header(header)}
	r, obstacle := routing.resolve(v, in, request.Target.KeyUnder)
	if v.Rules == nil {
		return Inspection{}, ErrInvalid
	}
	if r.responder == nil {
		obstacle = cmp.Or(h.applyQuery(v, body, h.askingFleet(ctx)), obstacle)
	}
	found := h.inspect(ctx, v)
	if !isGetOrHead(method) && v.Facts.Method == "" { // what is stored under the URL is for other requests
		found.Variants, found.Details, found.Refused = []VariantReport{}, nil, nil
	}
	found.Method, found.Operation, found.KeyedByBody = method, v.Operation, v.Facts.Method != ""
	found.RouteRules = routing.reportRules(in, v, r)
	found.GraphQLOff = isGetOrHead(method) && missesGraphQL(v)
	found.Route, found.Preset, found.Passed, found.PreserveHost = r.name, r.preset, Reason(obstacle), r.preserveHost
	if obstacle == "" && v.Rules.ESI != policy.ESIOff {
		found.Fragments = h.appendFragments(ctx, nil, v, v, h.storedFor(ctx, v).entry, 1)
	}
	if r.origin != nil {
		found.Origin = r.origin.name
	}
	switch {
	case r.publicHost != "":
		found.HostFrom = "public-host"
	case !isPath(rawURL):
		found.HostFrom = "url"
	case len(sites) > 0:
		found.HostFrom = "clients"
	default:
		found.HostFrom = "listen"
	}
	for _, target := range targets[1:] {
		if _, key := routing.keyOf(target); isGetOrHead(method) && len(found.Variants) == 0 && key != found.Key && !slices.Contains(found.Elsewhere, key) {
			if inMemory, inRedis := h.store.LookupVariants(ctx, key); len(inMemory)+len(inRedis) > 0 {
				found.Elsewhere = append(found.Elsewhere, key)
			}
		}
	}
	return found, nil
}

func (h *Handler) inspect(ctx context.Context, v *request.View) Inspection {
	found := Inspection{Report: Report{Key: request.URLOf(v.Key), Variants: []VariantReport{}}, Cookies: CookieNames{
		Counted: v.CookieNames(request.CookieCounts), Ignored: v.CookieNames(request.CookieIgnored),
		Keyed: v.CookieNames(request.CookieKeyed), Bypass: v.CookieNames(request.CookieBypasses),
	}}
	found.Rules = *v.Rules
	if v.Rules.Tokens == policy.TokensKey {
		found.Tokens, found.OthersHadTokens = v.TokenNames(), h.hitForMiss.HadToken(found.Key)
	}
	for _, personal := range [...]bool{v.Facts.Credentials(), !v.Facts.Credentials()} {
		if r, noted := h.hitForMiss.Last(v.Key, personal); noted && r.Reason != "" && found.Refused == nil {
			found.Refused = &Refusal{Reason: Reason(r.Reason), Status: r.Status, At: r.At.Time()}
			found.RefusedPublic = r.Public
			found.NeverStored = r.Status != 0 && policy.NeverStored(r.Status)
		}
	}
	inMemory, onDisk, inRedis := h.store.VariantsByTier(ctx, v.Key)
	for i, entry := range slices.Concat(inMemory, onDisk, inRedis) {
		tier := policy.ReasonMemory
		if i >= len(inMemory)+len(onDisk) {
			tier = policy.ReasonRedis
		} else if i >= len(inMemory) {
			tier = policy.ReasonDisk
		}
		freshness := policy.FreshnessOf(v.Rules, &entry.Response, h.store.Check(entry).Expires)
		found.Variants = append(found.Variants, describe(h.store, entry, &freshness, tier))
		found.Details = append(found.Details, detail(h.store, entry, &freshness, v, found.Refused))
	}
	if len(found.Variants) == 0 && found.Refused == nil {
		// Such an entry leaves no hit-for-miss record, but stays in memory until the next sweep.
		if e, _ := h.store.Lookup(v.Key, v); e != nil && e.Discard <= e.Fetched && !h.store.Check(e).Purged {
			found.Refused = &Refusal{Reason: StaleOnArrival, Status: int(e.Status), At: e.Fetched.Time()}
		}
	}
	return found
}

func detail(s *store.Store, e *store.Entry, freshness *policy.Freshness, v *request.View, refused *Refusal) VariantDetail {
	found := assess(s, e, v, s.Now())
	d := VariantDetail{AgeOnArrival: e.Fetched.Sub(e.Born), Serves: found.usable() != nil && keying.Variant(e.Vary, v) == e.Variant}
	header := wire.Decode(e.Header)
	d.StaleForbiddenBy, d.Targeted = policy.StaleForbiddenBy(header)
	d.OriginVary, _ = keying.Vary(header["Vary"])
	d.SharedMaxAge = policy.HasSharedMaxAge(header)
	if v.Rules.AdaptiveTTLMax > 0 && policy.Source(&e.Response) == "default-ttl" && e.Expires.Sub(e.Born) > v.Rules.DefaultTTL {
		d.AdaptedFrom = v.Rules.DefaultTTL
	}
	if refused == nil {
		return d
	}
	reason := policy.Reason(refused.Reason)
	unreachable := reason == policy.ReasonOriginUnreachable || reason == policy.ReasonOriginTimeout
	if until := freshness.ErrorDeadline(&policy.RequestDirectives{}, unreachable); (unreachable || reason == policy.ReasonOriginError) && s.Now() < until {
		d.CoversFailureUntil = until.Time()
	}
	return d
}

func describe(s *store.Store, e *store.Entry, f *policy.Freshness, tier policy.Reason) VariantReport {
	now, state := s.Now(), "must-revalidate"
	standing, purgedAt := s.Check(e), time.Time{}
	if standing.Deadline != 0 {
		purgedAt = standing.Deadline.Time()
	}
	switch verdict := f.Judge(&policy.RequestDirectives{}, now); {
	case standing.Unverified:
	case verdict == policy.StaleWhileRevalidate:
		state = string(policy.ReasonStaleWhileRevalidate)
	case verdict == policy.Fresh && (now >= e.RefreshAt || standing.Deadline != 0):
		state = "refresh-due"
	case verdict == policy.Fresh:
		state = "fresh"
	}
	size := e.Size()
	index, sliced := slice.ReadIndex(e)
	if sliced {
		size = index.Length
	}
	return VariantReport{
		Vary: e.Vary, Variant: e.Variant, Tier: string(tier), Status: int(e.Status), State: state,
		Source:                    policy.Source(&e.Response),
		AgeSeconds:                now.Sub(e.Born).Seconds(),
		LifetimeSeconds:           max(e.Expires.Sub(e.Born), 0).Seconds(),
		LogicalExpiry:             min(e.RefreshAt, f.Expires).Time(),
		Expires:                   f.Expires.Time(),
		StaleWhileRevalidateUntil: f.Expires.Add(f.WhileRevalidate).Time(),
		StaleIfErrorUntil:         f.Expires.Add(f.IfError).Time(),
		PurgedAt:                  purgedAt,
		DeltaSeconds:              e.Delta.Seconds(),
		Tags:                      policy.OriginsTags(e.Tags),
		Size:                      int(size),
		Sliced:                    sliced,
		AnonymousOnly:             policy.AnonymousOnly(&e.Response),
		CacheControl:              strings.Join(wire.Decode(e.Header)["Cache-Control"], ", "),
	}
}
