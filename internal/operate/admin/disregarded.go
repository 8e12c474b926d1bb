package admin

import (
	"fmt"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/cache/policy"
)

// disregardedSettings names the settings of the route that had no effect on a stored response, each with the cause.
func disregardedSettings(variant httpcache.VariantReport, detail httpcache.VariantDetail, rules *policy.Rules) (sentences []string) {
	disregard := func(setting string, value time.Duration, cause string) {
		sentences = append(sentences, fmt.Sprintf("HERDGATE_%s (%s) does not apply to it, because %s.", setting, spell(value), cause))
	}
	switch variant.Source {
	case "s-maxage", "max-age", "expires", "cdn-cache-control", "no-cache":
		if rules.DefaultTTL > 0 {
			disregard("DEFAULT_TTL", rules.DefaultTTL, "the origin states a lifetime")
		}
	}
	if rules.ForceTTL > 0 && variant.Source != "force-ttl" && variant.LifetimeSeconds < rules.ForceTTL.Seconds() {
		disregard("FORCE_TTL", rules.ForceTTL, "it was fetched with a cookie or token, sets a cookie, is an error, or was stored before that setting was made")
	}
	for _, window := range []struct {
		name, directive string
		setting, actual time.Duration
	}{
		{"SWR", "stale-while-revalidate", rules.DefaultStaleWhileRevalidate, variant.StaleWhileRevalidateUntil.Sub(variant.Expires)},
		{"SIE", "stale-if-error", rules.DefaultStaleIfError, variant.StaleIfErrorUntil.Sub(variant.Expires)},
	} {
		const forbids = "the origin's %s says %s, which rules out stale windows that the origin does not state; HERDGATE_FORCE_%s overrides that"
		var cause string
		switch {
		case window.actual >= window.setting:
			continue
		case detail.StaleForbiddenBy != "":
			cause = fmt.Sprintf(forbids, governingField(detail), detail.StaleForbiddenBy, window.name)
		case detail.SharedMaxAge && window.actual == 0:
			cause = fmt.Sprintf(forbids, governingField(detail), "s-maxage", window.name)
		case variant.LifetimeSeconds <= 0:
			cause = "it has no lifetime"
		default:
			cause = "the origin states its own " + window.directive + ", or it was stored before that setting was made"
		}
		disregard("DEFAULT_"+window.name, window.setting, cause)
	}
	return sentences
}

// disregardedForRefusal is a sentence to append, if a setting seems as if it should have had the response stored.
func disregardedForRefusal(reason httpcache.Reason, rules *policy.Rules) string {
	if rules.ForceTTL > 0 && (reason == "private" || reason == "no-store" || reason == "set-cookie") {
		return " HERDGATE_FORCE_TTL does not apply to such a response."
	}
	return ""
}
