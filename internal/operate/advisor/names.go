package advisor

import (
	"regexp"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/text/glob"
)

// A name or path is printed only if it means nothing but itself, in a glob, a list, YAML and a terminal.
var (
	literalName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.~-]{0,63}$`)
	literalPath = regexp.MustCompile(`^(/[A-Za-z0-9_~-][A-Za-z0-9_.~-]{0,63}){0,8}/?$`)
)

func isLiteralName(name string) bool {
	return literalName.MatchString(name) && !strings.EqualFold(name, request.Tracking)
}

var trackingCookies = glob.NewSet(request.ExpandTracking([]string{request.Tracking}))

var (
	// sessionParts suggest a session wherever they stand in a name, and sessionWords when they stand alone.
	sessionParts = []string{
		"sess", "auth", "token", "login", "logged", "signin", "user", "member", "account", "customer", "admin", "identity", "remember",
		"jwt", "csrf", "xsrf", "nonce", "secret", "passw", "credential", "apikey", "saml", "oidc", "cart", "basket", "__host-", "__secure-",
	}
	sessionWords = []string{"sid", "ssid", "ses", "sso", "key", "pass", "pwd", "sig", "signature", "access", "role"}

	// These choose content so often that a sample in which they did not proves nothing.
	contentCookieWords = []string{"currency", "cur", "curr", "ccy", "lang", "language", "locale", "country", "region", "store"}
	contentParameters  = []string{
		"page", "paged", "p", "pg", "offset", "start", "limit", "per_page", "cursor", "after", "before", "sort", "order", "orderby", "filter",
		"q", "s", "query", "search", "id", "title", "action", "format", "callback", "preview", "variant", "code", "state", "next", "redirect", "url",
		"currency", "lang", "language", "locale", "country", "v", "ver", "version", "_", "_rsc",
	}
)

func hasWord(lowerName string, words []string) bool {
	for word := range strings.FieldsFuncSeq(lowerName, func(r rune) bool { return r < 'a' || r > 'z' }) {
		if slices.Contains(words, word) {
			return true
		}
	}
	return false
}

// suggestedBy returns what a name alone says about a cookie or a parameter.
func suggestedBy(kind kind, name string) traits {
	name = strings.ToLower(name)
	session := hasWord(name, sessionWords) || kind == cookie && strings.HasSuffix(name, "sid") ||
		slices.ContainsFunc(sessionParts, func(part string) bool { return strings.Contains(name, part) })
	switch {
	case session && kind == cookie:
		return namedLikeSession
	case session, kind == cookie && hasWord(name, contentCookieWords), kind == parameter && slices.Contains(contentParameters, name):
		return choosesContent
	}
	return 0
}

// isSession knows the cookies that may stand for a visitor's session.
func (a *Advisor) isSession(f feature) bool {
	return f.kind == cookie && (f.is(namedLikeSession|bypassesNow) || a.issued.has(f.name))
}

// isCredential is true of a session cookie that keeps its holder from any response with a default lifetime, under any advice.
func (a *Advisor) isCredential(f feature) bool {
	return a.isSession(f) && !f.is(ignoredNow|keyedNow|choosesContent)
}

// isKeyable reports whether f is a cookie that may choose a variant, as a currency does. n is its tally, or nil.
func (a *Advisor) isKeyable(f feature, n *nameTally) bool {
	return f.kind == cookie && (f.is(keyedNow) || !f.is(bypassesNow) && !a.isCredential(f) && n.hasFewValues())
}

// place is where a request goes.
type place struct {
	// A section is what advice can be limited to: all paths below one first segment, or one path that has only one.
	section, path id
	// page is the path on one scheme and host. Only responses for one page are compared.
	page id
}

// sectionOf returns "/shop/" for "/shop/1", and "/about" for "/about".
func sectionOf(path string) (section string, isPrefix bool) {
	if slash := strings.IndexByte(strings.TrimPrefix(path, "/"), '/'); slash >= 0 {
		return path[:slash+2], true
	}
	return path, false
}

func (h hasher) sectionID(path string) id {
	section, isPrefix := sectionOf(path)
	if isPrefix {
		return h.of(section).and('*')
	}
	return h.of(section)
}

func (h hasher) placeOf(scheme, host, path string) place {
	p := place{section: h.sectionID(path), path: h.of(path)}
	p.page = p.path.and(h.of(host)).and(h.of(scheme))
	return p
}

func (h hasher) keyID(host, path, query string) id {
	return h.of(path).and(h.of(query)).and(h.of(host))
}
