package config

import (
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/text/glob"
)

// Match selects requests by globs. An empty list matches everything.
type Match struct {
	// Hosts are in lower case and have no port.
	Hosts []string
	// Paths are decoded.
	Paths []string
}

// String is the name of the route that has this match.
func (m Match) String() string {
	if name := strings.TrimSpace(strings.Join(m.Hosts, ",") + " " + strings.Join(m.Paths, ",")); name != "" {
		return name
	}
	return "*"
}

// covers reports whether m matches every request that other does.
func (m Match) covers(other Match) bool {
	return globsCover(m.Hosts, other.Hosts, "*") && globsCover(m.Paths, other.Paths, "/*")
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
		r.fault(p.line, "match has no value: want host or path, indented below it")
		return m
	}
	for _, field := range r.pairs(p.value, "match") {
		faults := len(r.faults)
		var globs []string
		switch field.key {
		case "host":
			globs = r.hosts(field)
			m.Hosts = globs
		case "path":
			globs = r.paths(field)
			m.Paths = globs
		default:
			r.fault(field.line, "%s", wrongKey(field.key, inMatch))
		}
		if len(globs) == 0 && len(r.faults) == faults {
			r.fault(field.line, "%s is empty: give a glob, or remove it to match every %s", field.key, field.key)
		}
	}
	return m
}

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
