package request

import (
	"cmp"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/text/fieldlist"
	"github.com/herdgate/herdgate/keying"
)

// MaxTargetLength bounds the path and query.
const MaxTargetLength = 32 << 10

// Target is the URL of a request, as its client sees it.
type Target struct {
	Scheme, Host string
	// URI is the path and query, byte for byte.
	URI string
}

// TargetOf returns the target that a key was made from.
func TargetOf(key string) (t Target) {
	t.Scheme, t.Host, t.URI = keying.Split(URLOf(key))
	return t
}

// KeyUnder returns the cache key for t.
func (t Target) KeyUnder(query keying.Query) string {
	var space [256]byte
	return string(t.AppendKey(space[:0], query))
}

// AppendKey appends the cache key for t to dst.
func (t Target) AppendKey(dst []byte, query keying.Query) []byte {
	return keying.AppendKey(dst, t.Scheme, t.Host, query.Apply(t.URI))
}

// Resolve returns the target that a reference such as a Location names, if it has t's scheme and host.
func (t Target) Resolve(reference string) (resolved Target, sameOrigin bool) {
	if reference == "" {
		return t, true
	}
	base, err := url.ParseRequestURI(t.URI)
	if err != nil {
		return Target{}, false
	}
	base.Scheme, base.Host = t.Scheme, t.Host
	parsed, err := base.Parse(reference)
	if err != nil {
		return Target{}, false
	}
	host, valid := keying.Host(parsed.Scheme, parsed.Host)
	t.URI = RawURI(parsed)
	return t, valid && parsed.Scheme == t.Scheme && host == t.Host && strings.HasPrefix(t.URI, "/") && len(t.URI) <= MaxTargetLength
}

// RawURI is the path and query as the client spelt them. URL.RequestURI
// would re-encode a path that has a character such as "|" or "é".
func RawURI(u *url.URL) string {
	path := u.RawPath
	if plain, err := url.PathUnescape(path); path == "" || err != nil || plain != u.Path {
		path = u.EscapedPath()
	}
	if path == "" && u.Scheme != "" && u.Opaque == "" {
		path = "/"
	}
	if u.RawQuery == "" && !u.ForceQuery {
		return path
	}
	return path + "?" + u.RawQuery
}

// PeerAddress returns the address of "address:port", or the zero Addr.
func PeerAddress(remote string) netip.Addr {
	peer, _ := netip.ParseAddrPort(remote) // the zero value is in no network
	return peer.Addr().Unmap().WithZone("")
}

// Within reports whether one of networks contains address.
func Within(address netip.Addr, networks []netip.Prefix) bool {
	return slices.ContainsFunc(networks, func(p netip.Prefix) bool { return p.Contains(address) })
}

// Locate settles the target's host, once the route is known. It returns why the request has no valid target, if so.
func (v *View) Locate(publicHost string) policy.Reason {
	var valid bool
	v.Host, valid = keying.Host(v.Scheme, cmp.Or(publicHost, v.Host))
	switch {
	case len(v.URI) > MaxTargetLength:
		return policy.ReasonURLTooLong
	case !valid, len(v.Host) > 512, !strings.HasPrefix(v.URI, "/"):
		return policy.ReasonBadRequest
	}
	return ""
}

// forwardedTarget returns the scheme and host that a trusted proxy reports. Of
// several values the last counts: it is the one that this proxy itself wrote.
func forwardedTarget(v *View, scheme, host string) (string, string) {
	reported := ""
	for pair := range strings.SplitSeq(fieldlist.Last(v.EndToEnd("Forwarded")), ";") {
		switch key, value, _ := strings.Cut(fieldlist.Trim(pair), "="); {
		case strings.EqualFold(key, "proto"):
			reported = strings.Trim(value, `"`)
		case strings.EqualFold(key, "host"):
			host = strings.Trim(value, `"`)
		}
	}
	if value := fieldlist.Last(v.EndToEnd("X-Forwarded-Proto")); value != "" {
		reported = value
	}
	if value := fieldlist.Last(v.EndToEnd("X-Forwarded-Host")); value != "" {
		host = value
	}
	switch {
	case strings.EqualFold(reported, "https"), strings.EqualFold(reported, "wss"):
		scheme = "https"
	case strings.EqualFold(reported, "http"), strings.EqualFold(reported, "ws"):
		scheme = "http"
	}
	return scheme, host
}
