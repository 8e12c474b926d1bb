package httpcache

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"unicode"

	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/keying"
)

var (
	// ErrInvalid marks an error in what the caller gave.
	ErrInvalid = errors.New("invalid")
	// ErrTooLarge means that a body is over MaxObjectSize, or larger than the store can hold.
	ErrTooLarge = errors.New("the body is larger than the largest object that may be stored")
)

func isPath(rawURL string) bool { return strings.HasPrefix(strings.TrimSpace(rawURL), "/") }

// readTarget reads a URL or path as an operator types it. For a path, the scheme and host are empty.
func readTarget(text string) (t request.Target, err error) {
	invalid := func(why string) (request.Target, error) {
		return t, fmt.Errorf("%w URL %.200q: %s", ErrInvalid, text, why)
	}
	t.URI, _, _ = strings.Cut(strings.TrimSpace(text), "#")
	if !strings.HasPrefix(t.URI, "/") {
		scheme, rest, _ := strings.Cut(t.URI, "://")
		t.Scheme = strings.ToLower(scheme)
		if t.Scheme != "http" && t.Scheme != "https" {
			return invalid("it must start with /, http:// or https://")
		}
		end := strings.IndexAny(rest+"/", "/?")
		var valid bool
		t.Host, valid = keying.Host(t.Scheme, rest[:end])
		if !valid || end == 0 {
			return invalid("its host is not valid")
		}
		t.URI = "/" + strings.TrimPrefix(rest[end:], "/")
	}
	t.URI = escapeForRequestLine(t.URI)
	if len(t.URI) > request.MaxTargetLength {
		return invalid("it is too long")
	}
	return t, nil
}

// escapeForRequestLine encodes the bytes that cannot stand in a request line.
func escapeForRequestLine(uri string) string {
	var escaped strings.Builder
	for i := range len(uri) {
		if c := uri[i]; c <= ' ' || c >= unicode.MaxASCII {
			fmt.Fprintf(&escaped, "%%%02X", c)
		} else {
			escaped.WriteByte(c)
		}
	}
	return escaped.String()
}

// targetsOf returns the targets that a URL may mean: its own, or for a path one at each of sites and then at SiteURL.
func (t *routing) targetsOf(rawURL string, sites []request.Target) ([]request.Target, error) {
	target, err := readTarget(rawURL)
	if err != nil {
		return nil, err
	}
	targets := []request.Target{target}
	if target.Scheme == "" {
		home := request.Target{Scheme: t.siteURL.Scheme}
		home.Host, _ = keying.Host(home.Scheme, cmp.Or(t.table.Value.publicHost, t.siteURL.Host))
		targets = append(sites, home)
		for i := range targets {
			targets[i].URI = target.URI
		}
	}
	r, _ := t.keyOf(targets[0])
	if _, err := url.ParseRequestURI(target.URI); err != nil || r.origin != nil && !r.origin.Contains(target.URI) {
		return nil, fmt.Errorf("%w URL %.200q: its path is not valid; a percent sign is written %%25", ErrInvalid, rawURL)
	}
	return targets, nil
}

// cachedKeyOf returns the route and key for a URL that an operator wants stored.
func (t *routing) cachedKeyOf(rawURL string, sites []request.Target, header http.Header) (*route, string, error) {
	targets, err := t.targetsOf(rawURL, sites)
	if err != nil {
		return nil, "", err
	}
	switch r, key := t.keyFor(targets[0], header); {
	case r.responder != nil:
		return nil, "", fmt.Errorf("%w URL %.200q: its route has %s, so nothing is stored for it", ErrInvalid, key, r.answerReason())
	case r.origin == nil:
		return nil, "", fmt.Errorf("%w URL %.200q: no route matches it", ErrInvalid, key)
	case r.rules.CacheOff:
		return nil, "", fmt.Errorf("%w URL %.200q: CACHE is off for it", ErrInvalid, key)
	default:
		return r, key, nil
	}
}

// viewOf returns the view of a GET for key that no client sent. It keeps header.
func (r *route) viewOf(key string, header http.Header) *request.View {
	v := &request.View{}
	v.Read(request.Arrival{Method: http.MethodGet, Target: request.TargetOf(key), Fields: request.Header(header)}, nil)
	r.apply(v, key)
	return v
}
