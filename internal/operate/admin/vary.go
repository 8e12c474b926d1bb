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

func varyWarnings(variants []httpcache.VariantReport) (sentences []string) {
	for _, personal := range personalFields {
		field, remedy := personal[0], personal[1]
		if slices.ContainsFunc(variants, func(v httpcache.VariantReport) bool { return slices.Contains(strings.Split(v.Vary, ","), field) }) {
			sentences = append(sentences, fmt.Sprintf("Vary: %s defeats sharing: each different %[1]s needs its own fetch. %s", field, remedy))
		}
	}
	return sentences
}
