package httpcache

import (
	"context"
	"strings"

	"github.com/herdgate/herdgate/store"
)

// Inspect reports what is stored for a URL, or why it was last refused. A path
// alone is looked for under the hosts that clients have been using.
func (h *Handler) Inspect(ctx context.Context, rawURL string) (Report, error) {
	keys, err := h.keysFor(rawURL, h.sites.busiest())
	if err != nil {
		return Report{}, err
	}
	for _, key := range keys {
		if report := h.inspect(ctx, key); len(report.Variants) > 0 || report.Refused != nil {
			return report, nil
		}
	}
	return Report{Key: keys[0], Variants: []VariantReport{}}, nil
}

func (h *Handler) inspect(ctx context.Context, key string) Report {
	report := Report{Key: key, Variants: []VariantReport{}}
	inMemory, inRedis := h.store.Variants(ctx, key)
	for _, entry := range inMemory {
		report.Variants = append(report.Variants, h.describe(entry, reasonMemory))
	}
	for _, entry := range inRedis {
		report.Variants = append(report.Variants, h.describe(entry, reasonRedis))
	}
	for _, personal := range [...]bool{false, true} {
		if m, found := h.lastRefusal(key, personal); found && report.Refused == nil {
			report.Refused = &Refusal{Reason: m.reason, Status: m.status, At: m.at.Time()}
		}
	}
	return report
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
