// Package route chooses the route of a request from its host and path.
package route

import (
	"strings"

	"github.com/herdgate/herdgate/internal/text/glob"
)

// Route gives Value to the requests that match it and none of its own Routes. The root of a table matches every request.
type Route[T any] struct {
	Value  T
	Routes []Route[T]

	hosts, paths []glob.Pattern
	// own has this route's filters, and inner those of its Routes, in order.
	own, inner []filter
}

// New returns a route for requests that match one of hosts and one of paths. An empty list matches all.
func New[T any](hosts, paths []string, value T, routes []Route[T]) Route[T] {
	r := Route[T]{Value: value, Routes: routes, own: filtersOf(hosts, paths)}
	for i := range routes {
		for _, f := range routes[i].own {
			f.route = i
			r.inner = append(r.inner, f)
		}
	}
	for _, host := range hosts {
		r.hosts = append(r.hosts, glob.Compile(hostName(host)))
	}
	for _, path := range paths {
		r.paths = append(r.paths, glob.Compile(decode(path)))
	}
	return r
}

// Match returns the value for a host and a path with its query. literal is the value for the
// path as it is spelt. The two differ only if decoding or resolving the path changes its route.
func (r *Route[T]) Match(host, uri string) (value, literal T) {
	if len(r.Routes) == 0 {
		return r.Value, r.Value
	}
	host = hostName(host)
	clean, spelt := readPath(uri)
	if value = r.find(host, clean); spelt == clean {
		return value, value
	}
	return value, r.find(host, spelt)
}

func (r *Route[T]) find(host, path string) T {
	hostEnds, pathEnds, tried := endsOf(host, host), endsOf(path, path), -1
	for i := range r.inner {
		f := &r.inner[i]
		if !f.path.allows(pathEnds) || !f.host.allows(hostEnds) || f.route == tried {
			continue
		}
		if next := &r.Routes[f.route]; matches(next.paths, path) && matches(next.hosts, host) {
			return next.find(host, path)
		}
		tried = f.route
	}
	return r.Value
}

// OnAnyHost returns every value that a path with its query can get, whatever the host.
func (r *Route[T]) OnAnyHost(uri string) (values []T) {
	clean, _ := readPath(uri)
	for i := range r.Routes {
		if next := &r.Routes[i]; matches(next.paths, clean) {
			if values = append(values, next.OnAnyHost(uri)...); len(next.hosts) == 0 {
				return values
			}
		}
	}
	return append(values, r.Value)
}

func matches(patterns []glob.Pattern, text string) bool {
	for i := range patterns {
		if patterns[i].Match(text) {
			return true
		}
	}
	return len(patterns) == 0
}

// hostName returns a host in lower case, without its port or a final dot.
func hostName(host string) string {
	if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
		host = host[:colon]
	}
	return strings.ToLower(strings.TrimSuffix(host, "."))
}
