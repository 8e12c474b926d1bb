package policy

import (
	"slices"
	"strings"

	"github.com/herdgate/herdgate/keying"
)

// A pseudo-field stands in an entry's Vary for something other than one request
// field. Its name starts with a colon, so no client or origin can send it.
const (
	// ForwardedField stands for a trusted proxy's Surrogate-Capability, and those of its X-Forwarded-* fields that the key does not cover.
	ForwardedField = ":forwarded"
	// CookieKeyPrefix starts the name of Cookies.KeyField.
	CookieKeyPrefix = ":cookie-key "
)

func cookieKeyField(names []string) string { return CookieKeyPrefix + sortedList(names) }

func sortedList(names []string) string {
	return strings.Join(slices.Compact(slices.Sorted(slices.Values(names))), " ")
}

// Varies reports whether an entry's Vary has field.
func Varies(vary, field string) bool {
	for vary != "" {
		var name string
		name, vary, _ = strings.Cut(vary, ",")
		if name == field {
			return true
		}
	}
	return false
}

// RequiredVary adds to an entry's Vary what the rules and the request require of it.
func RequiredVary(rules *Rules, request Request, vary string) string {
	if coversKeys(rules, request, vary) {
		return vary
	}
	names := slices.Concat(rules.HeaderKey, []string{rules.Cookies.KeyField})
	if request.Forwarded {
		names = append(names, ForwardedField)
	}
	if rules.ESI != ESIOff {
		names = append(names, ESIField)
	}
	return withFields(vary, names...)
}

func withFields(vary string, fields ...string) string {
	names := append(strings.Split(vary, ","), fields...)
	slices.Sort(names)
	return strings.TrimPrefix(strings.Join(slices.Compact(names), ","), ",")
}

func coversKeys(rules *Rules, request Request, vary string) bool {
	for _, field := range rules.HeaderKey {
		if !Varies(vary, field) {
			return false
		}
	}
	return (rules.Cookies.KeyField == "" || Varies(vary, rules.Cookies.KeyField)) && (!request.Forwarded || Varies(vary, ForwardedField)) &&
		(rules.ESI == ESIOff || Varies(vary, ESIField))
}

// varyOf adds to the origin's Vary whatever else may have shaped the response. It reports false if no variant can describe it.
func varyOf(rules *Rules, request Request, response *Response) (string, bool) {
	lines := slices.Clip(response.Header["Vary"])
	// An origin that compresses may never say so. Its plain answer must not then displace the compressed one.
	if len(response.Header["Content-Encoding"]) > 0 || Varies(response.EarlierVary, "Accept-Encoding") || response.IsIndex() {
		lines = append(lines, "Accept-Encoding")
	}
	// Browsers share a key with clients that accept anything, and must not get the JSON that such a client was sent.
	// Apollo Server chooses its media type by Accept, and does not say so.
	if rules.GuessesForPreset() && isData(response.Header) || request.GraphQL {
		lines = append(lines, "Accept")
	}
	vary, valid := keying.Vary(lines)
	for field := range strings.SplitSeq(vary, ",") {
		if IsAddressField(field) && !slices.Contains(rules.HeaderKey, field) {
			return "", false
		}
	}
	// Likewise, the answer to a request without forwarding fields must not displace the answers to those with them.
	request.Forwarded = request.Forwarded || Varies(response.EarlierVary, ForwardedField)
	// A key has one Vary, so a whole variant must not displace a sliced one.
	if response.IsIndex() || rules.SliceSize > 0 && Varies(response.EarlierVary, SlicedField) {
		vary = withFields(vary, SlicedField)
	}
	vary = RequiredVary(rules, request, vary)
	return vary, valid && !slices.ContainsFunc(request.Aliases, func(field string) bool { return Varies(vary, field) })
}

// IsAddressField knows the request fields that give the client's address.
func IsAddressField(field string) bool {
	switch field {
	case "X-Forwarded-For", "Forwarded", "X-Real-Ip", "X-Client-Ip", "Client-Ip", "True-Client-Ip", "Cf-Connecting-Ip", "Fastly-Client-Ip",
		"X-Cluster-Client-Ip", "X-Originating-Ip", "X-Remote-Ip", "X-Remote-Addr", "X-Original-Forwarded-For",
		"X-Envoy-External-Address", "Cloudfront-Viewer-Address", "X-Azure-Clientip", "Fly-Client-Ip":
		return true
	}
	return false
}
