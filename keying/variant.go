package keying

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"net/textproto"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/herdgate/herdgate/internal/text/credential"
	"github.com/herdgate/herdgate/internal/text/fieldlist"
)

const (
	maxVaryFields = 32
	// Longer values enter a variant as a digest, which bounds what a client can make the cache keep.
	maxPlainValue = 256
)

// Fields gives the lines of a request field by its canonical name. An http.Header is one.
type Fields interface {
	Values(name string) []string
}

// Vary reduces the lines of a Vary field to their canonical names, sorted and
// joined by commas. It reports false for a response that no later request can
// match: "*", a member that is no field name, or more than 32 names.
func Vary(lines []string) (string, bool) {
	var names []string
	for name := range fieldlist.Members(lines) {
		if name == "*" || !httpguts.ValidHeaderFieldName(name) {
			return "", false
		}
		names = append(names, textproto.CanonicalMIMEHeaderKey(name))
	}
	slices.Sort(names)
	names = slices.Compact(names)
	return strings.Join(names, ","), len(names) <= maxVaryFields
}

// Variant returns the values that a request has for the fields in vary, a
// result of Vary. A stored response fits a request if their variants are equal.
// Two values give one variant only if Canonical makes them the same.
// Credentials appear only as SHA-256 digests.
func Variant(vary string, fields Fields) string {
	switch vary {
	case "":
		return ""
	case "Accept-Encoding":
		return AcceptEncoding(fields.Values(vary))
	}
	variant := make([]byte, 0, 128)
	for name := range strings.SplitSeq(vary, ",") {
		if len(variant) > 0 {
			variant = append(variant, ", "...)
		}
		variant = appendValue(variant, name, fields.Values(name))
	}
	return string(variant)
}

// appendValue writes a quoted value, a digest or a dash, so no value can pass for a separator.
func appendValue(dst []byte, name string, lines []string) []byte {
	value, normalised := normalise(name, lines)
	switch {
	case normalised:
		value = strings.ToLower(value)
	case len(lines) == 0:
		return append(dst, '-')
	default:
		value = strings.Join(combine(name, lines), "\n")
	}
	if name == "Cookie" || isCredential(name) || !strings.HasPrefix(name, ":") && credential.KindOf(name) != credential.None || len(value) > maxPlainValue {
		digest := sha256.Sum256([]byte(value))
		return hex.AppendEncode(append(dst, "sha256:"...), digest[:])
	}
	return strconv.AppendQuote(dst, value)
}

// Canonical returns a field's lines in the one spelling that stands for all with
// the same variant (RFC 9111 §4.1). A cache must send the origin this spelling:
// the origin may tell apart what the variant does not.
func Canonical(name string, lines []string) []string {
	if value, normalised := normalise(name, lines); normalised {
		return []string{value}
	}
	return combine(name, lines)
}

// normalise knows the fields whose syntax says which differences do not matter.
func normalise(name string, lines []string) (value string, normalised bool) {
	switch {
	case name == "Accept-Encoding":
		return AcceptEncoding(lines), true
	case len(lines) > 0 && (name == "Accept-Language" || name == "Accept-Charset"):
		return preferences(lines)
	}
	return "", false
}

// combine joins the lines of a list (RFC 9110 §5.3).
func combine(name string, lines []string) []string {
	switch {
	case len(lines) < 2, name == "User-Agent", name == "Referer", isCredential(name): // these are not lists
		return lines
	case name == "Cookie":
		return []string{strings.Join(lines, "; ")}
	}
	return []string{strings.Join(lines, ", ")}
}

func isCredential(name string) bool {
	for _, word := range [...]string{"Auth", "Token", "Key", "Apikey", "Secret", "Session"} {
		if strings.Contains(name, word) {
			return true
		}
	}
	return false
}

// preferences normalises a list whose case carries no meaning and whose order is given by weights.
func preferences(lines []string) (value string, valid bool) {
	type preference struct {
		name   string
		weight int
	}
	var list []preference
	for member := range fieldlist.Members(lines) {
		name, weight, valid := fieldlist.CutWeight(member)
		if !valid || !httpguts.ValidHeaderFieldName(name) { // a token
			return "", false
		}
		list = append(list, preference{strings.ToLower(name), weight})
	}
	slices.SortFunc(list, func(a, b preference) int {
		return cmp.Or(cmp.Compare(b.weight, a.weight), strings.Compare(a.name, b.name))
	})
	text := make([]byte, 0, 64)
	for i, p := range list {
		if i > 0 {
			text = append(text, ',')
		}
		text = appendLanguageTag(text, p.name)
		if p.weight != fieldlist.FullWeight {
			text = strconv.AppendFloat(append(text, ";q="...), float64(p.weight)/fieldlist.FullWeight, 'f', -1, 64)
		}
	}
	return string(text), true
}

// appendLanguageTag writes a lower-case tag as browsers do, such as "zh-Hant-TW" (RFC 5646 §2.1.1).
func appendLanguageTag(dst []byte, tag string) []byte {
	start, first := len(dst), true
	dst = append(dst, tag...)
	for subtag := range strings.SplitSeq(tag, "-") {
		capitals := 0
		switch {
		case first:
		case len(subtag) == 2:
			capitals = 2
		case len(subtag) == 4:
			capitals = 1
		}
		copy(dst[start:], strings.ToUpper(subtag[:capitals]))
		start, first = min(start+len(subtag)+1, len(dst)), false
	}
	return dst
}
