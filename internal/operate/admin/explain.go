package admin

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/cache/policy"
)

// explainedVariants bounds the explanation of a URL that varies widely.
const explainedVariants = 4

// explain puts an inspection into plain sentences, the verdict first.
func explain(found httpcache.Inspection, now time.Time) []string {
	sentences := []string{verdict(found), "Its key is " + found.Key}
	if len(found.Elsewhere) > 0 {
		sentences = append(sentences, "Clients of that scheme and host do not get the copy stored as "+strings.Join(found.Elsewhere, " or "))
	}
	sentences = append(sentences, explainRules(found)...)
	if !Seen(found) {
		return append(sentences,
			"It has not been requested under this key, or it was purged, evicted or has expired, or its Age was over its lifetime when it arrived.",
			"Request it through the proxy, then ask again.",
			"The scheme, host, port and query are all part of the key, so give the URL as clients send it.")
	}
	for index, variant := range found.Variants {
		if index == explainedVariants {
			sentences = append(sentences, fmt.Sprintf(
				"The JSON report has the other %d. Each variant costs a fetch, so fewer fields in the origin's Vary mean more hits.", len(found.Variants)-index))
			break
		}
		if fields := spellVariant(variant); variant.Vary != "" && fields != "" {
			sentences = append(sentences, fmt.Sprintf("Variant %d is for requests with %s.", index+1, fields))
		}
		sentences = append(sentences, explainVariant(variant, found.Details[index], &found.Rules, now)...)
	}
	sentences = append(sentences, explainFragments(found.Fragments)...)
	sentences = append(sentences, varyWarnings(found)...)
	if !found.KeyedByBody && slices.ContainsFunc(found.Variants, func(v httpcache.VariantReport) bool { return v.LifetimeSeconds > 0 }) {
		sentences = append(sentences, "If the URL is listed in HERDGATE_WARM_FILE, it is also refreshed ahead of its expiry without any request.")
	}
	if found.Refused != nil {
		sentences = append(sentences, explainRefusal(found, now)...)
	}
	if found.RefusedPublic {
		sentences = append(sentences, "The response said public, which many frameworks add unasked. "+
			"If the origin says so only of pages that are the same for everyone, HERDGATE_COOKIE_REQUESTS=public stores them for requests with cookies too.")
	}
	if advisesSharing(found) {
		sentences = append(sentences, sharingWarning)
	}
	return sentences
}

// advisesSharing reports whether the explanation suggests a change that lets more requests share the response.
func advisesSharing(found httpcache.Inspection) bool {
	return found.Refused != nil && !found.NeverStored && widensSharing(found.Refused.Reason) ||
		widensSharing(found.Passed) || len(varyWarnings(found)) > 0 ||
		slices.ContainsFunc(found.Variants, func(v httpcache.VariantReport) bool { return v.AnonymousOnly || v.LifetimeSeconds <= 0 })
}

// Seen reports whether the cache has stored or refused the URL, or has a rule that keeps the request out.
func Seen(found httpcache.Inspection) bool {
	return len(found.Variants) > 0 || found.Refused != nil || found.Passed != ""
}

func verdict(found httpcache.Inspection) string {
	suffix := "."
	if len(found.Variants) > 1 {
		suffix = fmt.Sprintf(" (%d variants).", len(found.Variants))
	}
	switch {
	case !Seen(found):
		return "This URL is not cached, and this replica has not refused it lately."
	case len(found.Variants) == 0:
		return "This URL is not cached."
	case slices.ContainsFunc(found.Variants, func(v httpcache.VariantReport) bool { return v.State != "must-revalidate" }):
		return "This URL is cached" + suffix
	case slices.ContainsFunc(found.Details, coversFailure):
		return "This URL is served stale, because the origin is failing" + suffix
	}
	return "This URL is stored, but the origin must be asked before it is served" + suffix
}

func coversFailure(detail httpcache.VariantDetail) bool { return !detail.CoversFailureUntil.IsZero() }

func explainVariant(variant httpcache.VariantReport, detail httpcache.VariantDetail, rules *policy.Rules, now time.Time) []string {
	place := "this replica's memory"
	switch variant.Tier {
	case "disk":
		place = "this replica's disk tier"
	case "redis":
		place = "Redis"
	}
	sentences := []string{fmt.Sprintf("A %d response of %s is in %s, and is %s old.",
		variant.Status, humanize.IBytes(uint64(variant.Size)), place, spellSeconds(variant.AgeSeconds))}
	if variant.Sliced {
		sentences = append(sentences, "That is its header. The body is stored in slices, each from when it is first wanted.")
	}
	sentences = append(sentences, explainLifetime(variant, detail, rules)...)
	sentences = append(sentences, explainRefresh(variant, detail, now)...)
	sentences = append(sentences, disregardedSettings(variant, detail, rules)...)
	switch {
	case coversFailure(detail):
		sentences = append(sentences, fmt.Sprintf("While the origin fails, requests get this copy for another %s.", spell(detail.CoversFailureUntil.Sub(now))))
	case variant.StaleIfErrorUntil.After(now) && variant.StaleIfErrorUntil.After(variant.Expires):
		sentences = append(sentences, fmt.Sprintf("If the origin fails, it can be served for another %s.", spell(variant.StaleIfErrorUntil.Sub(now))))
	}
	if variant.AnonymousOnly {
		sentences = append(sentences, "Requests with Cookie or Authorization do not get it, because "+whyAnonymousOnly(variant, detail)+". "+ignoringCookies)
	}
	if len(variant.Tags) > 0 {
		sentences = append(sentences, "It can be purged by tag: "+listSome(variant.Tags))
	}
	return sentences
}

func explainRefusal(found httpcache.Inspection, now time.Time) []string {
	refusal, response := found.Refused, "A response"
	if refusal.Status != 0 {
		response = fmt.Sprintf("A %d response", refusal.Status)
	}
	advice := adviceForRefusal(found)
	return []string{
		fmt.Sprintf("%s was not stored %s ago (%s). %s", response, spell(now.Sub(refusal.At)), refusal.Reason, advice.cause),
		advice.remedy + disregardedForRefusal(refusal.Reason, &found.Rules),
	}
}

func listSome(names []string) string {
	const shown = 10
	if len(names) <= shown {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
}
