package request

import (
	"net/textproto"
	"slices"
	"strconv"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/text/credential"
)

// isToken reports whether a field with these lines says who is asking. The operator
// can declare a field harmless by listing it in HEADER_KEY, unless it is a standard one.
func isToken(field string, lines []string, rules *policy.Rules) bool {
	alias, _ := aliasOf(field)
	switch kind := credential.KindOf(field); {
	case kind == credential.None, len(lines) == 0, slices.Contains(rules.SetForAll, field):
		return false
	case isStandardToken(alias):
		return true
	case slices.Contains(rules.HeaderKey, field), len(lines) == 1 && saysNobody(lines[0]):
		return false
	default:
		return rules.Tokens != policy.TokensShare || kind == credential.Token && !isForwarding(field)
	}
}

func isStandardToken(field string) bool {
	switch field {
	case "Authorization", "X-Api-Key", "Api-Key", "X-Auth-Token", "X-Access-Token":
		return true
	}
	return false
}

// saysNobody has what nginx and Apache send for a client without a certificate or a name.
func saysNobody(value string) bool { return value == "" || value == "NONE" || value == "(null)" }

// tokens returns the request's tokens as one text, which is empty if it has none.
func (v *View) tokens() string {
	var found []string
	for name := range v.names {
		if credential.KindOf(name) == credential.None {
			continue
		}
		field := textproto.CanonicalMIMEHeaderKey(name)
		if lines := v.Values(field); isToken(field, lines, v.Rules) {
			found = append(found, field+"="+strconv.Quote(strings.Join(lines, "\n")))
		}
	}
	slices.Sort(found)
	return strings.Join(slices.Compact(found), "\n")
}

// TokenNames returns the names of the request's fields that are tokens.
func (v *View) TokenNames() (names []string) {
	for line := range strings.Lines(v.tokens()) {
		name, _, _ := strings.Cut(line, "=")
		names = append(names, name)
	}
	return names
}
