package admin

import (
	"fmt"
	"net/http"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/cache/policy"
)

// lifetimeSources finishes the sentence "Its lifetime of 1m ...".
var lifetimeSources = map[string]string{
	"s-maxage":          "comes from s-maxage in the origin's Cache-Control",
	"max-age":           "comes from max-age in the origin's Cache-Control",
	"expires":           "comes from the origin's Expires header",
	"cdn-cache-control": "comes from the origin's CDN-Cache-Control",
	"heuristic":         "is a guess from Last-Modified; have the origin send max-age to choose it",
	"default-ttl":       "comes from HERDGATE_DEFAULT_TTL, as the origin states none",
	"force-ttl":         "comes from HERDGATE_FORCE_TTL, which replaces the origin's",
	"status-ttl":        "comes from HERDGATE_STATUS_TTL, as the origin states none",
	"negative-ttl":      "comes from HERDGATE_NEGATIVE_TTL, as the origin states none for this status",
	"no-cache":          "is because the origin says no-cache, in Cache-Control or Pragma; replace that with max-age to serve it without asking",
	"none":              "is because the origin states none; have it send max-age",
}

// governingField is the one in which a change takes effect.
func governingField(detail httpcache.VariantDetail) string {
	if detail.Targeted {
		return "CDN-Cache-Control"
	}
	return "Cache-Control"
}

func staleOnArrival(variant httpcache.VariantReport, detail httpcache.VariantDetail) bool {
	return variant.LifetimeSeconds > 0 && detail.AgeOnArrival.Seconds() >= variant.LifetimeSeconds
}

// explainLifetime says where a lifetime came from, and what cut it short.
func explainLifetime(variant httpcache.VariantReport, detail httpcache.VariantDetail, rules *policy.Rules) []string {
	source := lifetimeSources[variant.Source]
	switch {
	case detail.StaleForbiddenBy == "no-cache":
		source = fmt.Sprintf("is because the origin's %s says no-cache; with a max-age and without that, it is served without asking", governingField(detail))
	case rules.MaxTTL > 0 && variant.LifetimeSeconds == rules.MaxTTL.Seconds():
		source = "is the most that HERDGATE_MAX_TTL allows"
	case rules.ForceTTL > 0 && variant.LifetimeSeconds == rules.ForceTTL.Seconds() && variant.Source != "force-ttl":
		source = "is the most that HERDGATE_FORCE_TTL allows"
	case detail.AdaptedFrom > 0:
		source = fmt.Sprintf("has grown from the %s of HERDGATE_DEFAULT_TTL, as refreshes found it unchanged; HERDGATE_ADAPTIVE_TTL_MAX is the limit", spell(detail.AdaptedFrom))
	case variant.Source == "none" && variant.Status < http.StatusBadRequest:
		source += ", or set HERDGATE_DEFAULT_TTL"
	case variant.Source == "none" || variant.Source == "no-cache" || variant.LifetimeSeconds > 0:
	case variant.Source == "expires":
		source += ", which is past or not a date; a max-age overrides it"
	default:
		source += "; a value that is not a plain number of seconds counts as 0"
	}
	sentences := []string{fmt.Sprintf("Its lifetime of %s %s.", spellSeconds(variant.LifetimeSeconds), source)}
	switch stale := variant.State != "fresh" && variant.State != "refresh-due"; {
	case staleOnArrival(variant, detail):
		sentences = append(sentences, fmt.Sprintf("It was already %s old when it arrived. %s", spell(detail.AgeOnArrival), StaleOnArrivalAdvice))
	case stale && variant.AgeSeconds < variant.LifetimeSeconds:
		sentences = append(sentences, "A soft purge ended that lifetime early.")
	}
	return sentences
}

func whyAnonymousOnly(variant httpcache.VariantReport, detail httpcache.VariantDetail) string {
	switch variant.Source {
	case "force-ttl":
		return "HERDGATE_FORCE_TTL gave it its lifetime, and that setting applies only to requests without them"
	case "s-maxage", "max-age", "expires", "cdn-cache-control", "no-cache":
		return "the origin gives it a lifetime of 0"
	}
	return "the origin states no lifetime in " + governingField(detail)
}

func explainRefresh(variant httpcache.VariantReport, detail httpcache.VariantDetail, now time.Time) []string {
	window := variant.StaleWhileRevalidateUntil.Sub(variant.Expires)
	var refresh string
	switch {
	case !variant.PurgedAt.IsZero() && variant.State != "must-revalidate":
		return []string{fmt.Sprintf("A gradual purge ends it in %s. Until then, a request gets it at once and refreshes it in the background.",
			spell(variant.PurgedAt.Sub(now)))}
	case variant.State == "fresh":
		refresh = fmt.Sprintf("It is fresh for another %s. The first request after %s from now refreshes it in the background; heavy traffic can bring that forward.",
			spell(variant.Expires.Sub(now)), spell(variant.LogicalExpiry.Sub(now)))
	case variant.State == "refresh-due":
		refresh = fmt.Sprintf("It is fresh for another %s, and the next request refreshes it in the background.", spell(variant.Expires.Sub(now)))
	case variant.State == "stale-while-revalidate":
		return []string{fmt.Sprintf("It is stale. For another %s, a request gets it at once and refreshes it in the background.",
			spell(variant.StaleWhileRevalidateUntil.Sub(now)))}
	case coversFailure(detail):
		return []string{"It is stale, and is replaced when the origin answers again."}
	default:
		return []string{"It is stale, so the next request waits while the origin is asked. " + avoidingTheWait(window, detail)}
	}
	if window > 0 {
		return []string{refresh, fmt.Sprintf("Once it expires, it can be served for %s more while it is refreshed.", spell(window))}
	}
	return []string{refresh, "If it expires unrefreshed, the next request waits for the origin. " + avoidingTheWait(window, detail)}
}

func avoidingTheWait(window time.Duration, detail httpcache.VariantDetail) string {
	switch {
	case detail.StaleForbiddenBy != "":
		return fmt.Sprintf("The %s in %s demands that, and rules out any stale window.", detail.StaleForbiddenBy, governingField(detail))
	case window > 0:
		return fmt.Sprintf("Its stale-while-revalidate of %s no longer covers it.", spell(window))
	}
	return fmt.Sprintf("Add stale-while-revalidate=60 to %s to avoid that.", governingField(detail))
}
