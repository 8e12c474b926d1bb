// Package origin is the way to one origin: its servers, their health and the connections to them.
package origin

import (
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

// Options describes an origin.
type Options struct {
	PoolOptions
	// BasePath is put before every path. It is escaped, and has no final slash.
	BasePath string
	// Transport, if set, takes the place of the pool, and is sent requests for the first of Servers.
	Transport http.RoundTripper
}

// Origin is one origin. It is safe for concurrent use.
type Origin struct {
	options Options
	// pool is nil if the options have a Transport.
	pool *Pool
}

// Check returns what is wrong with the options, if anything.
func (o *Options) Check() error {
	if len(o.Servers) == 0 || slices.ContainsFunc(o.Servers, func(s *url.URL) bool {
		return s == nil || (s.Scheme != "unix" || s.Path == "") && (s.Scheme != "http" && s.Scheme != "https" || s.Host == "")
	}) {
		return errors.New("Origin must be http(s)://host[:port][/base] or unix:/path") //nolint:staticcheck // it starts with a field's name
	}
	return nil
}

// New returns the origin for options that have passed Check.
func New(options Options) *Origin { return new(Origin).Successor(options) }

// Successor is New for a reload. The servers that o has too keep their health and their counts.
func (o *Origin) Successor(options Options) *Origin {
	next := &Origin{options: options}
	if options.Transport == nil {
		next.pool = newPool(options.PoolOptions, o.pool)
	}
	return next
}

// Has reports whether the origin was made from equal options, so that a reload can keep its connections and health.
func (o *Origin) Has(options Options) bool {
	old := &o.options
	return old.Transport == nil && options.Transport == nil && old.BasePath == options.BasePath &&
		slices.EqualFunc(old.Servers, options.Servers, func(a, b *url.URL) bool { return *a == *b }) &&
		old.HealthPath == options.HealthPath && old.HealthHost == options.HealthHost && old.HealthInterval == options.HealthInterval &&
		old.HealthTimeout == options.HealthTimeout && old.ConnectTimeout == options.ConnectTimeout &&
		old.ConnectionAge == options.ConnectionAge && old.CAs.Equal(options.CAs)
}

// Transport returns the way to the origin for requests that wait timeout for a response's header.
func (o *Origin) Transport(timeout time.Duration) http.RoundTripper {
	if o.pool == nil {
		return nameRepairer{o.options.Transport}
	}
	return nameRepairer{o.pool.Transport(timeout)}
}

// Servers reports on the origin's servers. It is empty if the options have a Transport.
func (o *Origin) Servers() []ServerStats {
	if o.pool == nil {
		return nil
	}
	return o.pool.Servers()
}

// Close stops the health checks. Requests under way finish.
func (o *Origin) Close() {
	if o.pool != nil {
		o.pool.Close()
	}
}

// Aim points out at the origin, so that uri goes on the wire byte for byte. An empty host means the server's own.
func (o *Origin) Aim(out *http.Request, host, uri string) {
	first := o.options.Servers[0]
	out.Host = host
	if host == "" && o.pool == nil {
		out.Host = first.Host
	}
	path, query, hasQuery := strings.Cut(uri, "?")
	path = o.options.BasePath + path
	plain, _ := url.PathUnescape(path) // the server has checked the escapes
	out.URL = &url.URL{Scheme: first.Scheme, Host: first.Host, Path: plain, RawPath: path, RawQuery: query, ForceQuery: hasQuery}
	if out.URL.EscapedPath() == path {
		return
	}
	// Only Opaque is sent untouched. If it starts with "//", net/url takes its first segment for a host.
	out.URL.Opaque = path
	if o.pool == nil && strings.HasPrefix(path, "//") {
		out.URL.Opaque = "//" + out.Host + path
	}
}

// Contains reports whether uri stays inside the origin's base path when its dot segments are resolved.
func (o *Origin) Contains(uri string) bool { return o.options.BasePath == "" || !climbsOut(uri) }

func climbsOut(uri string) bool {
	path, _, _ := strings.Cut(uri, "?")
	if plain, err := url.PathUnescape(path); err == nil {
		path = plain
	}
	if !strings.Contains(path, "..") {
		return false
	}
	depth := 0
	for segment := range strings.FieldsFuncSeq(path, func(c rune) bool { return c == '/' || c == '\\' }) {
		segment, _, _ = strings.Cut(segment, ";")
		switch segment {
		case "..":
			depth--
			if depth < 0 {
				return true
			}
		case ".", "":
		default:
			depth++
		}
	}
	return false
}
