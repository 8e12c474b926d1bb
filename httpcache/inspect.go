package httpcache

import (
	"context"
	"slices"
	"strings"
	"time"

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
	// Details has one element for each of Variants.
	Details []VariantDetail `json:"-"`
	// NeverStored is true if no header could have made the refused status storable.
	NeverStored bool `json:"-"`
}

// VariantDetail says which rules shape a stored response.
type VariantDetail struct {
	// Targeted is true if CDN-Cache-Control governs it.
	Targeted bool
	// StaleForbiddenBy is the directive that rules out stale windows, if any.
	StaleForbiddenBy string
	AgeOnArrival     time.Duration
	// AdaptedFrom is DefaultTTL, if the lifetime has grown from that.
	AdaptedFrom time.Duration
	// CoversFailureUntil is set while the response stands in for a failing origin.
	CoversFailureUntil time.Time
}

// Inspect reports what is stored for a URL, or why it was last refused. A path
// alone stands for the scheme and host that clients have used most.
func (h *Handler) Inspect(ctx context.Context, rawURL string) (Inspection, error) {
	sites := h.sites.busiest()
	keys, err := h.keysFor(rawURL, sites)
	if err != nil {
		return Inspection{}, err
	}
	found := h.inspect(ctx, keys[0])
	switch {
	case h.options.PublicHost != "":
		found.HostFrom = "public-host"
	case !isPath(rawURL):
		found.HostFrom = "url"
	case len(sites) > 0:
		found.HostFrom = "clients"
	default:
		found.HostFrom = "listen"
	}
	for i, key := range keys {
		if len(found.Variants) > 0 || slices.Index(keys, key) < max(i, 1) {
			continue
		}
		if inMemory, inRedis := h.store.Variants(ctx, key); len(inMemory)+len(inRedis) > 0 {
			found.Elsewhere = append(found.Elsewhere, key)
		}
	}
	return found, nil
}

func (h *Handler) inspect(ctx context.Context, key string) Inspection {
	found := Inspection{Report: Report{Key: key, Variants: []VariantReport{}}}
	for _, personal := range [...]bool{false, true} {
		if m, marked := h.lastRefusal(key, personal); marked && found.Refused == nil {
			found.Refused = &Refusal{Reason: m.reason, Status: m.status, At: m.at.Time()}
			found.NeverStored = m.status != 0 && neverStored(m.status)
		}
	}
	inMemory, inRedis := h.store.Variants(ctx, key)
	for i, entry := range slices.Concat(inMemory, inRedis) {
		tier := reasonMemory
		if i >= len(inMemory) {
			tier = reasonRedis
		}
		found.Variants = append(found.Variants, h.describe(entry, tier))
		found.Details = append(found.Details, h.detail(entry, found.Refused))
	}
	if len(found.Variants) == 0 && found.Refused == nil {
		// Such an entry leaves no mark, but stays in memory until the next sweep.
		if e, _ := h.store.Get(key, headerFields(nil)); e != nil && e.Discard <= e.Fetched && !h.store.Check(e).Purged {
			found.Refused = &Refusal{Reason: StaleOnArrival, Status: int(e.Status), At: e.Fetched.Time()}
		}
	}
	return found
}

func (h *Handler) detail(e *store.Entry, refused *Refusal) VariantDetail {
	d := readDirectives(fromWire(e.Header))
	detail := VariantDetail{Targeted: d.targeted, AgeOnArrival: e.Fetched.Sub(e.Born)}
	switch {
	case d.noCache:
		detail.StaleForbiddenBy = "no-cache"
	case d.mustRevalidate:
		detail.StaleForbiddenBy = "must-revalidate"
	case d.proxyRevalidate:
		detail.StaleForbiddenBy = "proxy-revalidate"
	}
	if h.options.AdaptiveTTLMax > 0 && sourceOf(&e.Response) == sourceDefault && e.Expires.Sub(e.Born) > h.options.DefaultTTL {
		detail.AdaptedFrom = h.options.DefaultTTL
	}
	if refused == nil {
		return detail
	}
	window := max(e.StaleIfError, e.StaleWhileRevalidate)
	switch refused.Reason {
	case reasonOriginError:
	case reasonOriginUnreachable, reasonOriginTimeout:
		window = max(window, e.StaleIfUnreachable)
	default:
		return detail
	}
	if until := h.store.Check(e).Expires.Add(window); h.store.Now() < until {
		detail.CoversFailureUntil = until.Time()
	}
	return detail
}

func (h *Handler) describe(e *store.Entry, tier Reason) VariantReport {
	now := h.store.Now()
	found := h.assess(e, headerFields(nil), wishes{}, now)
	expires, state := found.standing.Expires, "must-revalidate"
	switch {
	case found.verdict == staleWhileRevalidate:
		state = string(reasonStaleWhileRevalidate)
	case found.verdict == fresh && now >= e.RefreshAt:
		state = "refresh-due"
	case found.verdict == fresh:
		state = "fresh"
	}
	header := fromWire(e.Header)
	return VariantReport{
		Vary: e.Vary, Variant: e.Variant, Tier: string(tier), Status: int(e.Status), State: state,
		Source:                    sourceNames[sourceOf(&e.Response)],
		AgeSeconds:                now.Sub(e.Born).Seconds(),
		LifetimeSeconds:           max(e.Expires.Sub(e.Born), 0).Seconds(),
		LogicalExpiry:             min(e.RefreshAt, expires).Time(),
		Expires:                   expires.Time(),
		StaleWhileRevalidateUntil: expires.Add(e.StaleWhileRevalidate).Time(),
		StaleIfErrorUntil:         expires.Add(e.StaleIfError).Time(),
		DeltaSeconds:              e.Delta.Seconds(),
		Tags:                      append([]string{}, strings.FieldsFunc(e.Tags, func(c rune) bool { return c == '\n' })...),
		Size:                      len(e.Body),
		AnonymousOnly:             e.Flags&flagAnonymousOnly != 0,
		CacheControl:              strings.Join(header["Cache-Control"], ", "),
	}
}
