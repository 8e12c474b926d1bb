package request

import (
	"cmp"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/policy"
)

// PartKind is where in a request a Part stands.
type PartKind uint8

// The kinds of Part.
const (
	PartCookie PartKind = iota
	PartParameter
	PartField
)

// Part is a cookie, parameter or field of a request that had no say in which entry the request got.
type Part struct {
	Kind        PartKind
	Name, Value string
	// Common says that many clients send it and few origins read it, as with analytics cookies and User-Agent.
	Common bool
	// text is a cookie's or parameter's pair, as it was sent.
	text string
}

// Replay is a request that was answered from the cache, kept so that the origin can be asked for it too. It outlives its View.
type Replay struct {
	// Target is as the client sent it.
	Target Target
	// LeftOut has the parts that chose neither the key nor the variant, the likeliest to change a page first.
	LeftOut []Part

	fetch *Fetch
	// cookie is the client's Cookie field, and keyCookie what of it chose the variant.
	cookie, keyCookie string
}

var readByScripts = policy.NewCookies(ExpandTracking([]string{"tracking"}), nil, nil, policy.CookiesGuard).Ignore

// Replay keeps the request. vary is that of the entry which answered it.
func (v *View) Replay(vary string) *Replay {
	r := &Replay{
		Target: Target{Scheme: v.Scheme, Host: strings.Clone(v.Host), URI: strings.Clone(v.URI)}, fetch: v.Fetch(),
		cookie: strings.Clone(strings.Join(v.EndToEnd("Cookie"), "; ")),
	}
	r.keyCookie = r.fetch.Facts.KeyedCookies
	if policy.Varies(vary, "Cookie") {
		r.keyCookie = strings.Join(r.fetch.header["Cookie"], "; ")
	}
	keyed := map[string]bool{}
	for _, pair := range pairs([]string{r.keyCookie}) {
		keyed[pair] = true
	}
	for name, pair := range pairs([]string{r.cookie}) {
		if !keyed[pair] {
			r.LeftOut = append(r.LeftOut, partOf(PartCookie, pair, readByScripts.Match(name)))
		}
	}
	_, keyQuery, _ := strings.Cut(TargetOf(r.fetch.Key).URI, "?")
	_, query, _ := strings.Cut(r.Target.URI, "?")
	clear(keyed)
	for pair := range strings.SplitSeq(keyQuery, "&") {
		keyed[pair] = true
	}
	for pair := range strings.SplitSeq(query, "&") {
		if pair != "" && !keyed[pair] {
			r.LeftOut = append(r.LeftOut, partOf(PartParameter, pair, strings.HasPrefix(pair, "utm_")))
		}
	}
	for _, field := range slices.Sorted(maps.Keys(r.fetch.header)) {
		lines := r.fetch.header[field]
		sharedToken := v.Rules.Tokens == policy.TokensShare && isToken(field, lines, v.Rules) && !policy.Varies(vary, field)
		if sharedToken || !r.fetch.essential(field, vary) {
			r.LeftOut = append(r.LeftOut, Part{Kind: PartField, Name: field, Value: strings.Join(lines, ", "), Common: isSentByBrowsers(field)})
		}
	}
	slices.SortStableFunc(r.LeftOut, func(a, b Part) int { return cmp.Compare(a.rank(), b.rank()) })
	return r
}

func (p Part) rank() int {
	if p.Common {
		return 1
	}
	return 0
}

// partOf reads "name=value". A text without "=" may be a secret, so it counts as a value.
func partOf(kind PartKind, pair string, common bool) Part {
	name, value, named := strings.Cut(pair, "=")
	if !named {
		name, value = "(no name)", pair
	}
	if unescaped, err := url.QueryUnescape(value); err == nil {
		value = unescaped
	}
	return Part{Kind: kind, Name: strings.TrimSpace(name), Value: value, Common: common, text: pair}
}

func isSentByBrowsers(field string) bool {
	switch field {
	case "User-Agent", "Accept", "Accept-Language", "Referer", "Dnt", "Priority", "Upgrade-Insecure-Requests":
		return true
	}
	return strings.HasPrefix(field, "Sec-")
}

// With returns the request with only these of LeftOut. With all of them, it has the client's own target, cookies and
// fields, less its range and conditions and the fields that no fetch carries. With none, it is a stranger's at the same address.
func (r *Replay) With(parts []Part) (*Fetch, Target) {
	has := func(parts []Part, field string) bool {
		return slices.ContainsFunc(parts, func(p Part) bool { return p.Kind == PartField && p.Name == field })
	}
	f := r.fetch.keeping(func(field string) bool { return field != "Cookie" && (has(parts, field) || !has(r.LeftOut, field)) })
	if has(r.LeftOut, "User-Agent") && !has(parts, "User-Agent") {
		f.header["User-Agent"] = []string{"herdgate"}
	}
	cookie, target := r.keyCookie, TargetOf(f.Key)
	for _, part := range parts {
		switch {
		case part.Kind == PartCookie:
			cookie = strings.TrimPrefix(cookie+"; "+part.text, "; ")
		case part.Kind == PartParameter && strings.Contains(target.URI, "?"):
			target.URI += "&" + part.text
		case part.Kind == PartParameter:
			target.URI += "?" + part.text
		}
	}
	if len(parts) == len(r.LeftOut) {
		cookie, target.URI = r.cookie, r.Target.URI
	}
	if cookie != "" {
		f.header["Cookie"] = []string{cookie}
	}
	return f, target
}
