package config

import (
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/route"
	"github.com/herdgate/herdgate/internal/text/glob"
)

// Match selects requests. Its hosts are in lower case and have no port, and its paths are decoded.
type Match route.Match

// String is the name of the route that has this match.
func (m Match) String() string { return route.Match(m).String() }

// covers reports whether m matches every request that other does.
func (m Match) covers(other Match) bool {
	return globsCover(m.Hosts, other.Hosts, "*") && globsCover(m.Paths, other.Paths, "/*") && conditionsCover(m.Conditions, other.Conditions)
}

func globsCover(globs, others []string, everything string) bool {
	if len(others) == 0 {
		others = []string{everything}
	}
	return len(globs) == 0 || !slices.ContainsFunc(others, func(other string) bool {
		// Only a * can match the * of another glob, so this holds for every name that the other matches.
		return !slices.ContainsFunc(globs, func(pattern string) bool { return glob.Match(pattern, other) })
	})
}

func (r *reader) match(p pair) (m Match) {
	if isNull(p.value) {
		r.fault(p.line, "match has no value: want a key such as host or path, indented below it")
		return m
	}
	for _, field := range r.pairs(p.value, "match") {
		faults := len(r.faults)
		var given bool
		switch field.key {
		case "host":
			m.Hosts, given = some(r.hosts(field))
		case "path":
			m.Paths, given = some(r.paths(field))
		case "method":
			m.Methods, given = some(r.methods(field))
		case "scheme":
			m.Scheme, given = r.scheme(field)
		case "from":
			m.From, given = some(r.from(field))
		case "query":
			m.Query, given = some(r.named(field))
		case "header":
			m.Header, given = some(r.named(field))
		case "cookie":
			m.Cookie, given = some(r.named(field))
		default:
			r.fault(field.line, "%s", wrongKey(field.key, inMatch))
		}
		if !given && len(r.faults) == faults {
			r.fault(field.line, "%s is empty: give a value, or remove it to match every request", field.key)
		}
	}
	return m
}

func some[T any](list []T) ([]T, bool) { return list, len(list) > 0 }

var (
	hostGlob = regexp.MustCompile(`^[\w*][\w*.-]*$`)
	hostPort = regexp.MustCompile(`:\d+$`)
)

func (r *reader) hosts(p pair) (globs []string) {
	for _, part := range r.list(p) {
		for _, item := range items(part.value) {
			pattern := strings.TrimSuffix(strings.ToLower(item), ".")
			if address, err := netip.ParseAddr(strings.Trim(pattern, "[]")); err == nil && address.Is6() {
				pattern = "[" + address.String() + "]"
			} else if !hostGlob.MatchString(pattern) {
				r.fault(part.line, "host is %s: want a name or glob in ASCII, without scheme, port or path%s", shown(item, false), hostHint(pattern))
			}
			globs = append(globs, pattern)
		}
	}
	return globs
}

func hostHint(pattern string) string {
	meant := hostPort.ReplaceAllString(authorityOf(pattern), "")
	if strings.HasPrefix(meant, ".") {
		meant = "*" + meant
	}
	if !hostGlob.MatchString(meant) {
		return ""
	}
	return "; did you mean " + shown(meant, false) + "?"
}

// pathMistakes are globs that would match no request, or not the ones meant. A "cache: off" would then be lost in silence.
var pathMistakes = []mistake{
	{regexp.MustCompile(`[,; ] */|, *\*`), "want a list for several paths, as in [/a/*, /b/*]"},
	{regexp.MustCompile(`^[~^]|\$$|[|\\{}]|\[\^|\[.-.|\.\+|[^/]/\.\*$`), "want a glob, not a regular expression: * is the only wildcard, as in /api/*"},
	{regexp.MustCompile(`://`), "want the path alone; the host goes in host"},
	{regexp.MustCompile(`^([^/*]|$)`), "want a glob that starts with / or *"},
	{regexp.MustCompile(`[?#]`), "want a path without query or fragment; * is the only wildcard"},
	{regexp.MustCompile(`//|/\.\.?(/|$)`), "want no doubled slash or dot segment, since paths are matched with those resolved"},
	{regexp.MustCompile(`(?i)%2a|%25`), "want no encoded * or %, since paths are matched decoded"},
}

func (r *reader) paths(p pair) (globs []string) {
	for _, part := range r.list(p) {
		pattern := part.value
		if at := slices.IndexFunc(pathMistakes, func(m mistake) bool { return m.pattern.MatchString(pattern) }); at >= 0 {
			r.fault(part.line, "path is %q: %s", pattern, pathMistakes[at].cause)
		}
		if decoded, err := url.PathUnescape(pattern); err == nil {
			pattern = decoded
		}
		globs = append(globs, pattern)
	}
	return globs
}
