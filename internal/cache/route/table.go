// Package route chooses the route of a request.
package route

import (
	"net/http"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/request"
)

// Route gives Value to the requests that match it and none of its own Routes. The root of a table matches every request.
type Route[T any] struct {
	Value  T
	Routes []Route[T]

	match   Match
	matcher matcher
	// The filters of Routes, in order: byHost has those that name their hosts in full, and general the others.
	byHost  map[string][]filter
	general []filter
	// Of this route or one within it: hasCapitals is about a path or a parameter's name.
	hasCapitals, readsQuery bool
}

// New returns a route for the requests that m selects.
func New[T any](m Match, value T, routes []Route[T]) Route[T] {
	r := Route[T]{Value: value, Routes: routes, match: m, matcher: compile(m), readsQuery: len(m.Query) > 0}
	r.hasCapitals = slices.ContainsFunc(m.Paths, func(path string) bool { return hasCapitals(decode(path)) }) ||
		slices.ContainsFunc(m.Query, func(n Named) bool { return slices.ContainsFunc(n.Names, hasCapitals) })
	for i := range routes {
		inner := &routes[i]
		r.hasCapitals, r.readsQuery = r.hasCapitals || inner.hasCapitals, r.readsQuery || inner.readsQuery
		hosts, filters := inner.match.Hosts, filtersOf(i, inner.match.Hosts, inner.match.Paths)
		if len(hosts) == 0 || len(hosts)*len(filters) > mostIndexed*(len(hosts)+len(filters)) || slices.ContainsFunc(hosts, hasWildcard) {
			r.general = append(r.general, filters...)
			continue
		}
		if r.byHost == nil {
			r.byHost = map[string][]filter{}
		}
		for _, host := range hosts {
			r.byHost[hostName(host)] = append(r.byHost[hostName(host)], filters...)
		}
	}
	return r
}

// mostIndexed keeps a route with many hosts and many paths from filling byHost with their product.
const mostIndexed = 8

func hasWildcard(glob string) bool { return strings.Contains(glob, "*") }

// letterCase says how paths and the names of parameters are compared.
type letterCase uint8

const (
	exact letterCase = iota
	folded
)

// reading is one way in which an origin may read a request.
type reading struct {
	view              *request.View
	host, path, query string
	letterCase        letterCase
}

// read returns the usual reading of a request, and its path as it is spelt.
func read(v *request.View) (usual reading, spelt string) {
	usual = reading{view: v, host: hostName(v.Host)}
	usual.path, spelt = readPath(v.URI)
	_, usual.query, _ = strings.Cut(v.URI, "?")
	return usual, spelt
}

// Find returns the value for a request whose view has been read. others has the values under the other ways in which
// an origin may read it: with the path as it is spelt, without regard to letter case, and both. They seldom differ from value.
func (r *Route[T]) Find(v *request.View) (value T, others [3]T) {
	if len(r.Routes) == 0 {
		return r.Value, [3]T{r.Value, r.Value, r.Value}
	}
	usual, spelt := read(v)
	value = r.find(&usual)
	others = [3]T{value, value, value}
	if spelt != usual.path {
		other := usual
		other.path = spelt
		others[0] = r.find(&other)
		other.path, other.letterCase = lower(spelt), folded
		others[2] = r.find(&other)
	}
	if r.hasCapitals || hasCapitals(usual.path) || r.readsQuery && hasCapitals(decodeForm(usual.query)) {
		other := usual
		other.path, other.letterCase = lower(usual.path), folded
		others[1] = r.find(&other)
	}
	return value, others
}

// Match returns the value for a GET that has nothing but a host, and a path with its query. literal is the value for the path as it is spelt.
func (r *Route[T]) Match(host, uri string) (value, literal T) {
	var v request.View
	v.Read(request.Arrival{Method: http.MethodGet, Target: request.Target{Host: host, URI: uri}, Fields: request.Header{}}, nil)
	value, others := r.Find(&v)
	return value, others[0]
}

func (r *Route[T]) find(in *reading) T {
	hostEnds, pathEnds := endsOf(in.host, in.host), endsOf(in.path, in.path)
	first := func(filters []filter, before int) int {
		tried := -1
		for i := range filters {
			switch f := &filters[i]; {
			case f.route >= before:
				return before
			case !f.path.allows(pathEnds) || !f.host.allows(hostEnds) || f.route == tried:
			case r.Routes[f.route].matcher.mismatch(in) == "":
				return f.route
			default:
				tried = f.route
			}
		}
		return before
	}
	if at := first(r.general, first(r.byHost[in.host], len(r.Routes))); at < len(r.Routes) {
		return r.Routes[at].find(in)
	}
	return r.Value
}

// Attempt is one route that a request was compared with.
type Attempt struct {
	// Route is the name of its match, and Failed the first key of it that does not hold, or empty if the request takes it.
	Route  string `json:"route"`
	Failed string `json:"failed,omitempty"`
}

// Trace returns, in order, the routes that a request takes, and those for its host and path that a condition keeps it from.
func (r *Route[T]) Trace(v *request.View) (attempts []Attempt) {
	usual, _ := read(v)
	for i := range r.Routes {
		next := &r.Routes[i]
		switch failed := next.matcher.mismatch(&usual); failed {
		case "":
			return slices.Concat(attempts, []Attempt{{Route: next.match.String()}}, next.Trace(v))
		case "host", "path":
		default:
			attempts = append(attempts, Attempt{next.match.String(), failed})
		}
	}
	return attempts
}

// Possible returns every value that a request for a host, and a path with its query, can get, whatever else it has.
func (r *Route[T]) Possible(host, uri string) []T {
	path, _ := readPath(uri)
	return r.possible(path, func(m *matcher) (may, must bool) { return matches(m.hosts, hostName(host)), true })
}

// OnAnyHost is Possible for every host.
func (r *Route[T]) OnAnyHost(uri string) []T {
	path, _ := readPath(uri)
	return r.possible(path, func(m *matcher) (may, must bool) { return true, len(m.hosts) == 0 })
}

func (r *Route[T]) possible(path string, takesHost func(*matcher) (may, must bool)) (values []T) {
	for i := range r.Routes {
		next := &r.Routes[i]
		may, must := takesHost(&next.matcher)
		if !may || !matches(next.matcher.paths[exact], path) {
			continue
		}
		values = append(values, next.possible(path, takesHost)...)
		if must && !next.matcher.conditional {
			return values
		}
	}
	return append(values, r.Value)
}

// hostName returns a host in lower case, without its port or a final dot.
func hostName(host string) string {
	if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
		host = host[:colon]
	}
	return strings.ToLower(strings.TrimSuffix(host, "."))
}
