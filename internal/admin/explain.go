package admin

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/herdgate/herdgate/httpcache"
)

// explainedVariants bounds the explanation of a URL that varies widely.
const explainedVariants = 4

// lifetimeSources finishes the sentence "Its lifetime of 1m ...".
var lifetimeSources = map[string]string{
	"s-maxage":          "comes from s-maxage in the origin's Cache-Control",
	"max-age":           "comes from max-age in the origin's Cache-Control",
	"expires":           "comes from the origin's Expires header",
	"cdn-cache-control": "comes from the origin's CDN-Cache-Control",
	"heuristic":         "is a guess from Last-Modified; have the origin send Cache-Control: max-age to choose it",
	"default-ttl":       "comes from HERDGATE_DEFAULT_TTL, as the origin states none",
	"negative-ttl":      "comes from HERDGATE_NEGATIVE_TTL, as the origin states none for this status",
	"no-cache":          "is because the origin says no-cache; replace that with max-age to serve it without asking",
	"none":              "is because the origin states none; have it send Cache-Control: max-age, or set HERDGATE_DEFAULT_TTL",
}

// explain puts a report into plain sentences, the verdict first.
func explain(report httpcache.Report, now time.Time) []string {
	key := "Its key is " + report.Key
	if len(report.Variants) == 0 {
		if report.Refused == nil {
			return []string{
				"This URL is not cached, and this replica has not refused it lately.",
				key,
				"It has not been requested under this key, or the origin did not answer, or it was purged, evicted or has expired.",
				"Request it through the proxy, then ask again.",
				"The scheme, host, port and query are all part of the key, so give the URL as clients send it.",
			}
		}
		return append([]string{"This URL is not cached.", key}, explainRefusal(*report.Refused, now)...)
	}

	sentences := []string{verdict(report.Variants), key}
	for index, variant := range report.Variants {
		if index == explainedVariants {
			sentences = append(sentences, fmt.Sprintf(
				"The JSON report has the other %d. Each variant costs a fetch, so fewer fields in the origin's Vary mean more hits.", len(report.Variants)-index))
			break
		}
		if variant.Vary != "" {
			sentences = append(sentences, fmt.Sprintf("Variant %d is chosen by %s, and is for %s.", index+1, variant.Vary, strconv.Quote(variant.Variant)))
		}
		sentences = append(sentences, explainVariant(variant, now)...)
	}
	if report.Refused != nil {
		sentences = append(sentences, explainRefusal(*report.Refused, now)...)
	}
	return sentences
}

func verdict(variants []httpcache.VariantReport) string {
	suffix := "."
	if len(variants) > 1 {
		suffix = fmt.Sprintf(" (%d variants).", len(variants))
	}
	for _, variant := range variants {
		if variant.State != "must-revalidate" {
			return "This URL is cached" + suffix
		}
	}
	return "This URL is stored, but the origin must be asked before it is served" + suffix
}

func explainVariant(variant httpcache.VariantReport, now time.Time) []string {
	place := "this replica's memory"
	if variant.Tier == "redis" {
		place = "Redis"
	}
	sentences := []string{fmt.Sprintf("A %d response of %s is in %s, and is %s old.",
		variant.Status, humanize.IBytes(uint64(variant.Size)), place, spellSeconds(variant.AgeSeconds))}
	if source, known := lifetimeSources[variant.Source]; known {
		sentences = append(sentences, fmt.Sprintf("Its lifetime of %s %s.", spellSeconds(variant.LifetimeSeconds), source))
	}
	if stale := variant.State != "fresh" && variant.State != "refresh-due"; stale && variant.AgeSeconds < variant.LifetimeSeconds {
		sentences = append(sentences, "A soft purge ended that lifetime early.")
	}
	sentences = append(sentences, explainRefresh(variant, now)...)
	if variant.StaleIfErrorUntil.After(now) && variant.StaleIfErrorUntil.After(variant.Expires) {
		sentences = append(sentences, fmt.Sprintf("If the origin fails, it can be served for another %s.", spell(variant.StaleIfErrorUntil.Sub(now))))
	}
	if variant.AnonymousOnly {
		sentences = append(sentences,
			"Requests with Cookie or Authorization do not get it. To share it with them, have the origin send Cache-Control: public with a max-age.")
	}
	if len(variant.Tags) > 0 {
		sentences = append(sentences, "It can be purged by tag: "+listTags(variant.Tags))
	}
	return sentences
}

func explainRefresh(variant httpcache.VariantReport, now time.Time) []string {
	var refresh string
	switch variant.State {
	case "fresh":
		refresh = fmt.Sprintf("It is fresh for another %s. The first request after %s from now refreshes it in the background; heavy traffic can bring that forward.",
			spell(variant.Expires.Sub(now)), spell(variant.LogicalExpiry.Sub(now)))
	case "refresh-due":
		refresh = fmt.Sprintf("It is fresh for another %s, and the next request refreshes it in the background.", spell(variant.Expires.Sub(now)))
	case "stale-while-revalidate":
		return []string{fmt.Sprintf("It is stale. For another %s, a request gets it at once and refreshes it in the background.",
			spell(variant.StaleWhileRevalidateUntil.Sub(now)))}
	default:
		return []string{"It is stale, so the next request waits while the origin is asked. A max-age with stale-while-revalidate in Cache-Control avoids that wait."}
	}
	if window := variant.StaleWhileRevalidateUntil.Sub(variant.Expires); window > 0 {
		return []string{refresh, fmt.Sprintf("Once it expires, it can be served for %s more while it is refreshed.", spell(window))}
	}
	return []string{refresh, "If it expires unrefreshed, the next request waits for the origin. Add stale-while-revalidate to Cache-Control to avoid that."}
}

func explainRefusal(refusal httpcache.Refusal, now time.Time) []string {
	response := "A response"
	if refusal.Status != 0 {
		response = fmt.Sprintf("A %d response", refusal.Status)
	}
	advice := adviceFor(refusal.Reason)
	return []string{
		fmt.Sprintf("%s was not stored %s ago (%s). %s", response, spell(now.Sub(refusal.At)), refusal.Reason, advice.cause),
		advice.remedy,
	}
}

func listTags(tags []string) string {
	const shown = 10
	if len(tags) <= shown {
		return strings.Join(tags, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(tags[:shown], ", "), len(tags)-shown)
}

func spellSeconds(seconds float64) string {
	return spell(time.Duration(seconds * float64(time.Second)))
}

// spell writes a duration in its two largest units, such as "2h 5m".
func spell(duration time.Duration) string {
	const day = 24 * time.Hour
	if duration = max(duration, 0).Round(100 * time.Millisecond); duration < 10*time.Second {
		return strconv.FormatFloat(float64(duration.Milliseconds())/1000, 'f', -1, 64) + "s"
	}
	pair := func(large time.Duration, largeName string, small time.Duration, smallName string) string {
		if rest := duration % large / small; rest > 0 {
			return fmt.Sprintf("%d%s %d%s", duration/large, largeName, rest, smallName)
		}
		return fmt.Sprintf("%d%s", duration/large, largeName)
	}
	switch duration = duration.Round(time.Second); {
	case duration >= day:
		return pair(day, "d", time.Hour, "h")
	case duration >= time.Hour:
		return pair(time.Hour, "h", time.Minute, "m")
	case duration >= time.Minute:
		return pair(time.Minute, "m", time.Second, "s")
	default:
		return fmt.Sprintf("%ds", duration/time.Second)
	}
}
