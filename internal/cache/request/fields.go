package request

import (
	"net/textproto"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/policy"
)

// isForwarding has the fields that only a proxy in front may send. It also knows
// "X_Forwarded_Host", which CGI-style servers read as the same field.
func isForwarding(field string) bool {
	const prefix, capability = "X-Forwarded-", "Surrogate-Capability"
	return field == "Forwarded" ||
		len(field) > len(prefix) && field[0]|0x20 == 'x' && strings.EqualFold(withHyphens.Replace(field[:len(prefix)]), prefix) ||
		len(field) == len(capability) && field[0]|0x20 == 's' && strings.EqualFold(withHyphens.Replace(field), capability)
}

// CGI turns a field's hyphens into underscores, and PHP its dots too.
var withHyphens = strings.NewReplacer("_", "-", ".", "-")

func hasAlias(field string) bool {
	return strings.IndexByte(field, '_') >= 0 || strings.IndexByte(field, '.') >= 0
}

// aliasOf returns the field that a CGI-style server takes one with underscores or dots for.
func aliasOf(field string) (alias string, isAlias bool) {
	if !hasAlias(field) {
		return field, false
	}
	return textproto.CanonicalMIMEHeaderKey(withHyphens.Replace(field)), true
}

// isForOneClient has the fields that ask for a part, a version or a freshness of the object. The cache
// answers these itself, and fetches the whole object without them.
func isForOneClient(field string) bool {
	switch field {
	case "Range", "If-Range", "If-None-Match", "If-Modified-Since", "If-Match", "If-Unmodified-Since",
		"Expect", "Content-Length", "Cache-Control", "Pragma":
		return true
	}
	return false
}

// isWrittenByProxy has the fields that the proxy writes itself, from the key and the peer's address.
func isWrittenByProxy(field string) bool {
	return field == "Forwarded" || field == "X-Forwarded-For" || field == "X-Forwarded-Host" || field == "X-Forwarded-Proto"
}

// redirects has the fields that servers and frameworks are known to take in
// place of the request's URL, host, scheme, method or address.
func redirects(field string) bool {
	switch field {
	case "X-Original-Url", "X-Original-Uri", "X-Rewrite-Url", "X-Override-Url", "X-Envoy-Original-Path", "X-Script-Name", "Script-Name",
		"X-Host", "X-Original-Host", "X-Http-Host-Override", "X-Real-Host", "Proxy",
		"X-Scheme", "X-Url-Scheme", "X-Real-Scheme", "X-Original-Proto", "Front-End-Https", "X-Arr-Ssl",
		"Cf-Visitor", "Cloudfront-Forwarded-Proto", "Fastly-Ssl",
		"X-Http-Method-Override", "X-Http-Method", "X-Method-Override", "X-Original-Method",
		"X-Matched-Path", "X-Now-Route-Matches", "X-Nextjs-Data":
		return true
	}
	// Next.js sends these to itself, and older releases obey them from anyone.
	return strings.HasPrefix(field, "X-Middleware-") || strings.HasPrefix(field, "X-Invoke-") || policy.IsAddressField(field)
}

// repeatsKey reports whether a trusted proxy's field only says again what the key does.
// Balancers send these with every request, and warmed entries must still match.
func repeatsKey(field string, lines []string, t Target) bool {
	if len(lines) != 1 {
		return false
	}
	switch value := lines[0]; field {
	case "X-Forwarded-Scheme":
		return value == t.Scheme
	case "X-Forwarded-Ssl":
		return value == "on" && t.Scheme == "https" || value == "off" && t.Scheme == "http"
	case "X-Forwarded-Port":
		if colon := strings.LastIndexByte(t.Host, ':'); colon > strings.LastIndexByte(t.Host, ']') {
			return value == t.Host[colon+1:]
		}
		return value == "443" && t.Scheme == "https" || value == "80" && t.Scheme == "http"
	}
	return false
}

// withoutListSpace removes the spaces around the commas of a list of plain words.
// It reports false if there are none, or if the value may be anything but such a list.
func withoutListSpace(lines []string) (string, bool) {
	value := strings.Join(lines, ", ")
	if !strings.ContainsAny(value, " \t") || !strings.Contains(value, ",") {
		return "", false
	}
	members := strings.Split(value, ",")
	for i := range members {
		members[i] = strings.Trim(members[i], " \t")
	}
	plain := !slices.ContainsFunc(members, func(member string) bool { return member == "" || strings.ContainsAny(member, " \t\"") })
	return strings.Join(members, ","), plain
}
