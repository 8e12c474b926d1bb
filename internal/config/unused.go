package config

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/route"
	"github.com/herdgate/herdgate/internal/text/glob"
)

// earlierRoutes holds a list's routes so far, by each host that they name in full. "*" has those for other hosts too.
type earlierRoutes map[string][]*section

func (e earlierRoutes) add(route section) {
	hosts := route.match.Hosts
	if len(hosts) == 0 || slices.ContainsFunc(hosts, hasWildcard) {
		hosts = []string{"*"}
	}
	for _, host := range hosts {
		e[host] = append(e[host], &route)
	}
}

func hasWildcard(pattern string) bool { return strings.Contains(pattern, "*") }

// mostComparisons bounds the search for routes that are never used, which compares each route with each before it.
const mostComparisons = 20_000_000

func (r *reader) warnIfNeverUsed(route section, earlier earlierRoutes) {
	m := route.match
	for _, outer := range r.around {
		if key := m.excludedBy(outer); key != "" {
			r.warn(route.line, "this route is never used: its %s rules out every request of the route around it", key)
			return
		}
	}
	candidates := [][]*section{earlier["*"]}
	if len(m.Hosts) > 0 {
		candidates = append(candidates, earlier[m.Hosts[0]])
	}
	for _, list := range candidates {
		for _, other := range list {
			r.comparisons += other.match.size() * m.size()
			if r.comparisons > mostComparisons {
				return
			}
			if other.match.covers(m) {
				r.warn(route.line, "this route is never used: the route on line %d matches all its requests first", other.line)
				return
			}
		}
	}
}

func (m Match) size() int {
	size := 1 + len(m.Hosts) + len(m.Paths) + len(m.Methods) + len(m.From)
	for _, named := range [...][]route.Named{m.Query, m.Header, m.Cookie} {
		for _, test := range named {
			size += len(test.Names) + len(test.Values)
		}
	}
	return size
}

// excludedBy returns a key in which no request can meet both matches, or "".
func (m Match) excludedBy(outer Match) string {
	sameMethod := func(a, b string) bool { return a == b || a+b == "GETHEAD" || a+b == "HEADGET" }
	switch {
	case m.Scheme != "" && outer.Scheme != "" && m.Scheme != outer.Scheme:
		return "scheme"
	case disjoint(m.Methods, outer.Methods, sameMethod):
		return "method"
	case disjoint(m.From, outer.From, netip.Prefix.Overlaps):
		return "from"
	case disjoint(m.Hosts, outer.Hosts, globsOverlap):
		return "host"
	case disjoint(m.Paths, outer.Paths, globsOverlap):
		return "path"
	}
	return ""
}

// disjoint is false for an empty list, which matches everything, and for lists too long to compare.
func disjoint[T any](a, b []T, overlap func(T, T) bool) bool {
	pairs := len(a) * len(b)
	return pairs > 0 && pairs <= 400 && every(a, func(x T) bool {
		return every(b, func(y T) bool { return !overlap(x, y) })
	})
}

// globsOverlap reports whether some text matches both. If each has a wildcard, only their ends can differ.
func globsOverlap(a, b string) bool {
	if !hasWildcard(a) || !hasWildcard(b) {
		return glob.Match(a, b) || glob.Match(b, a)
	}
	startA, startB := a[:strings.Index(a, "*")], b[:strings.Index(b, "*")]
	endA, endB := a[strings.LastIndex(a, "*")+1:], b[strings.LastIndex(b, "*")+1:]
	return (strings.HasPrefix(startA, startB) || strings.HasPrefix(startB, startA)) && (strings.HasSuffix(endA, endB) || strings.HasSuffix(endB, endA))
}
