package route

import (
	"slices"
	"strings"
)

// Under returns every value that a request for a host can get if its path and query start with prefix.
func (r *Route[T]) Under(host, prefix string) (values []T) {
	path, _ := readPath(prefix)
	for i := range r.Routes {
		next := &r.Routes[i]
		some, all := takesUnder(next.match.Paths, path)
		if !some || !matches(next.matcher.hosts, hostName(host)) {
			continue
		}
		values = append(values, next.Under(host, prefix)...)
		if all && !next.matcher.conditional {
			return values
		}
	}
	return append(values, r.Value)
}

// takesUnder reports whether globs may match some of the paths that start with prefix, and whether they surely match all.
func takesUnder(globs []string, prefix string) (some, all bool) {
	all = len(globs) == 0 || slices.ContainsFunc(globs, func(glob string) bool {
		start, rest, starred := strings.Cut(decode(glob), "*")
		return starred && rest == "" && strings.HasPrefix(prefix, start)
	})
	some = all || slices.ContainsFunc(globs, func(glob string) bool {
		start, _, starred := strings.Cut(decode(glob), "*")
		return strings.HasPrefix(start, prefix) || starred && strings.HasPrefix(prefix, start)
	})
	return some, all
}
