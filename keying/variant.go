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

	"github.com/herdgate/herdgate/internal/fieldlist"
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
// result of Vary, normalised as RFC 9111 §4.1 allows. A stored response fits a
// request if their variants are equal. Credentials appear only as SHA-256 digests.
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
	var value string
	secret := false
	switch {
	case name == "Accept-Encoding":
		value = AcceptEncoding(lines)
	case len(lines) == 0:
		return append(dst, '-')
	case name == "Accept-Language", name == "Accept-Charset":
		value = preferences(lines)
	case name == "Cookie":
		value, secret = strings.Join(lines, "; "), true
	case name == "User-Agent", name == "Referer":
		value = strings.Join(lines, "\n") // not lists: their commas are text
	case isCredential(name):
		value, secret = strings.Join(lines, "\n"), true
	default:
		value = withoutListSpace(lines)
	}
	if secret || len(value) > maxPlainValue {
		digest := sha256.Sum256([]byte(value))
		return hex.AppendEncode(append(dst, "sha256:"...), digest[:])
	}
	return strconv.AppendQuote(dst, value)
}

func isCredential(name string) bool {
	for _, word := range [...]string{"Auth", "Token", "Key", "Apikey", "Secret", "Session"} {
		if strings.Contains(name, word) {
			return true
		}
	}
	return false
}

func withoutListSpace(lines []string) string {
	return strings.Join(slices.Collect(fieldlist.Members(lines)), ",")
}

// preferences normalises a list whose case carries no meaning and whose order is given by weights.
func preferences(lines []string) string {
	type preference struct {
		name   string
		weight int
	}
	var list []preference
	for member := range fieldlist.Members(lines) {
		name, weight, valid := cutWeight(member)
		if !valid {
			return withoutListSpace(lines)
		}
		list = append(list, preference{strings.ToLower(name), weight})
	}
	slices.SortFunc(list, func(a, b preference) int {
		return cmp.Or(cmp.Compare(b.weight, a.weight), strings.Compare(a.name, b.name))
	})
	members := make([]string, len(list))
	for i, p := range list {
		members[i] = p.name
		if p.weight != fullWeight {
			members[i] += ";q=" + strconv.FormatFloat(float64(p.weight)/fullWeight, 'f', -1, 64)
		}
	}
	return strings.Join(members, ",")
}
