package admin

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/cache/policy"
)

// personalFields have so many values that a Vary on one defeats sharing. Each has its remedy.
// Authorization is not listed: it must stay in Vary, and the presets put it there.
var personalFields = [][2]string{
	{"Cookie", "Keep it in Vary: the page reads a cookie. " + ignoringCookies},
	{"Referer", "If the response does not depend on it, have the origin take it out of Vary."},
	{"User-Agent", "If the response does not depend on it, have the origin take it out of Vary."},
}

// spellVariant writes a result of keying.Variant as request fields.
func spellVariant(variant httpcache.VariantReport) string {
	if variant.Vary == "Accept-Encoding" {
		return fmt.Sprintf(`Accept-Encoding "%s"`, variant.Variant)
	}
	var fields []string
	rest := variant.Variant
	for name := range strings.SplitSeq(variant.Vary, ",") {
		value, err := strconv.QuotedPrefix(rest)
		if err != nil {
			value, _, _ = strings.Cut(rest, ", ")
		}
		rest = strings.TrimPrefix(rest[len(value):], ", ")
		if cookies, keyed := strings.CutPrefix(name, policy.CookieKeyPrefix); keyed {
			name = "the cookies of COOKIE_KEY (" + cookies + ") as"
		} else if name == policy.ForwardedField {
			name = "X-Forwarded-* or Surrogate-Capability fields from a trusted proxy"
		}
		switch {
		case name == policy.SlicedField, name == policy.ESIField: // no request field
		case value == "-":
			fields = append(fields, "no "+name)
		case strings.HasPrefix(value, "sha256:"):
			fields = append(fields, fmt.Sprintf("one particular %s (%.15s…)", name, value))
		default:
			fields = append(fields, name+" "+value)
		}
	}
	return strings.Join(fields, " and ")
}

// varyWarnings names the personal fields that choose a variant, and says whether the origin or a setting asked for that.
func varyWarnings(found httpcache.Inspection) (sentences []string) {
	for _, personal := range personalFields {
		field, remedy := personal[0], personal[1]
		switch {
		case !slices.ContainsFunc(found.Variants, func(v httpcache.VariantReport) bool { return policy.Varies(v.Vary, field) }):
		case slices.ContainsFunc(found.Details, func(d httpcache.VariantDetail) bool { return policy.Varies(d.OriginVary, field) }):
			if slices.Contains(found.Rules.HeaderKey, field) {
				remedy += " It is in HERDGATE_HEADER_KEY too."
			}
			sentences = append(sentences, fmt.Sprintf("Vary: %s defeats sharing: each different %[1]s needs its own fetch. %s", field, remedy))
		case slices.Contains(found.Rules.HeaderKey, field):
			sentences = append(sentences, fmt.Sprintf(
				"HERDGATE_HEADER_KEY, or the preset, has %s, so each different %[1]s needs its own fetch. If the response does not depend on it, remove it there.", field))
		}
	}
	return sentences
}
