package config

import (
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"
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
		return !slices.Contains(globs, other)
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
			glob := strings.TrimSuffix(strings.ToLower(item), ".")
			if address, err := netip.ParseAddr(strings.Trim(glob, "[]")); err == nil && address.Is6() {
				glob = "[" + address.String() + "]"
			} else if !hostGlob.MatchString(glob) {
				r.fault(part.line, "host is %s: want a name or glob in ASCII, without scheme, port or path%s", shown(item, false), hostHint(glob))
			}
			globs = append(globs, glob)
		}
	}
	return globs
}

func hostHint(glob string) string {
	meant := hostPort.ReplaceAllString(authorityOf(glob), "")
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
		glob := part.value
		if at := slices.IndexFunc(pathMistakes, func(m mistake) bool { return m.pattern.MatchString(glob) }); at >= 0 {
			r.fault(part.line, "path is %q: %s", glob, pathMistakes[at].cause)
		}
		if decoded, err := url.PathUnescape(glob); err == nil {
			glob = decoded
		}
		globs = append(globs, glob)
	}
	return globs
}
