package request

import (
	"cmp"
	"iter"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/text/credential"
	"github.com/herdgate/herdgate/internal/text/fieldlist"
)

// CookieClass is what the rules make of one cookie.
type CookieClass uint8

// The classes of cookie.
const (
	CookieCounts CookieClass = iota // it may say who is asking
	CookieIgnored
	CookieKeyed
	CookieBypasses
)

// cookies is a request's Cookie field, sorted by the rules.
type cookies struct {
	// keyed and counted are pairs, joined by "; ". The ignored ones are gone.
	keyed, counted string
	bypass         bool
}

func classOf(name string, rules *policy.Cookies) CookieClass {
	switch {
	case rules.Bypass.Match(name):
		return CookieBypasses
	case rules.Key.Match(name):
		return CookieKeyed
	case rules.Ignore.Match(name):
		return CookieIgnored
	}
	return CookieCounts
}

// pairs yields each "name=value" of a Cookie field, with its name.
func pairs(lines []string) iter.Seq2[string, string] {
	return func(yield func(name, pair string) bool) {
		for _, line := range lines {
			for pair := range strings.SplitSeq(line, ";") {
				pair = fieldlist.Trim(pair)
				if pair != "" && !yield(cookieName(pair), pair) {
					return
				}
			}
		}
	}
}

func cookieName(pair string) string {
	name, _, _ := strings.Cut(pair, "=")
	return fieldlist.Trim(name)
}

func (c *cookies) sort(lines []string, rules *policy.Cookies) {
	if len(lines) == 0 {
		return
	}
	if rules.Ignore.Empty() && rules.Key.Empty() && rules.Bypass.Empty() {
		c.counted = strings.Join(lines, "; ")
		return
	}
	var keyed, counted []string
	for name, pair := range pairs(lines) {
		switch classOf(name, rules) {
		case CookieBypasses:
			c.bypass = true
			counted = append(counted, pair)
		case CookieKeyed:
			keyed = append(keyed, pair)
		case CookieCounts:
			counted = append(counted, pair)
		case CookieIgnored:
		}
	}
	slices.SortStableFunc(keyed, func(a, b string) int { return cmp.Compare(cookieName(a), cookieName(b)) })
	c.keyed, c.counted = strings.Join(keyed, "; "), strings.Join(counted, "; ")
}

// sent is the Cookie field of a cache fetch.
func (c *cookies) sent() []string {
	switch {
	case c.keyed != "" && c.counted != "":
		return []string{c.keyed + "; " + c.counted}
	case c.keyed != "" || c.counted != "":
		return []string{c.keyed + c.counted}
	}
	return nil
}

// variantOfCookies returns keyed cookies as they stand in a variant, which is stored and shown. Short preferences,
// such as a language or a currency, stay readable. Anything that could be a session becomes a digest.
func variantOfCookies(keyed string) string {
	const longestPreference = len("zh-hant")
	for name, pair := range pairs([]string{keyed}) {
		lower := strings.ToLower(name)
		if len(pair) > len(name)+len("=")+longestPreference || credential.KindOf(name) != credential.None ||
			strings.Contains(lower, "sess") || strings.HasSuffix(lower, "id") {
			return "sha256:" + credential.Digest(keyed)
		}
	}
	return keyed
}

// CookieNames returns the names of the request's cookies of one class.
func (v *View) CookieNames(class CookieClass) (names []string) {
	for name := range pairs(v.EndToEnd("Cookie")) {
		if classOf(name, &v.Rules.Cookies) == class && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

// WithoutCookies returns the view without the cookies that count. Those of the key stay.
func (v *View) WithoutCookies() *View {
	anonymous := *v
	anonymous.cookies.counted, anonymous.Facts.Cookie = "", false
	return &anonymous
}
