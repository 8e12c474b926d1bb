package esi

import (
	"errors"
	"net/url"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/keying"
)

var (
	errOtherHost = errors.New("it is not on the page's host")
	errBadURL    = errors.New("it is not a valid http or https URL")
)

// resolve returns the path and query of the fragment that src names in the part at base. The scheme
// of src does not count. An absolute path and its query stay byte for byte, since they may be signed.
func resolve(base request.Target, src string) (uri string, err error) {
	src, _, _ = strings.Cut(src, "#")
	if len(src) > request.MaxTargetLength || strings.ContainsFunc(src, func(c rune) bool { return c < ' ' || c == 0x7f }) {
		return "", errBadURL
	}
	src = strings.ReplaceAll(src, " ", "%20")
	scheme, rest, hasHost := strings.Cut(src, "//")
	scheme = strings.ToLower(scheme)
	switch {
	case hasHost && (scheme == "" || scheme == "http:" || scheme == "https:"):
		return onHost(base, strings.TrimSuffix(scheme, ":"), rest)
	case strings.HasPrefix(src, "/"):
		return src, nil
	}
	reference, err := url.Parse(src)
	if err != nil || reference.IsAbs() {
		return "", errBadURL
	}
	resolved, valid := base.Resolve(src)
	if !valid {
		return "", errBadURL
	}
	return resolved.URI, nil
}

// onHost returns the path and query of an address that starts with a host, if that is the page's under either scheme.
func onHost(base request.Target, scheme, address string) (uri string, err error) {
	authority, uri := cutAtAny(address, "/?")
	underOwn, _ := keying.Host(scheme, authority)
	underPages, valid := keying.Host(base.Scheme, authority)
	if !valid || underOwn != base.Host && underPages != base.Host {
		return "", errOtherHost
	}
	if !strings.HasPrefix(uri, "/") {
		uri = "/" + uri
	}
	return uri, nil
}
