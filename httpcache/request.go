package httpcache

import (
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/herdgate/herdgate/keying"
)

// headerFields is an http.Header that is asked only for canonical names.
type headerFields http.Header

func (f headerFields) Values(name string) []string { return f[name] }

// place is where a request is aimed, as the client sees it.
type place struct {
	scheme, host string
	// target is the path and query, byte for byte.
	target string
}

// request is what the cache makes of a client's request.
type request struct {
	place
	key    string
	wishes wishes
	// obstacle is why the request cannot be answered from the cache at all.
	obstacle Reason
}

func (h *Handler) readRequest(r *http.Request) (req request) {
	fields := headerFields(r.Header)
	req.place, req.obstacle = h.locate(r.TLS != nil, r.Host, rawTarget(r.URL), r.RemoteAddr, fields)
	if req.obstacle != "" {
		return req
	}
	req.key = h.keyOf(req.place)
	switch {
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		req.obstacle = reasonMethod
	case r.ContentLength != 0:
		req.obstacle = reasonRequestBody
	case switchesProtocol(r.Header):
		req.obstacle = reasonUpgrade
	case hasPrecondition(fields):
		req.obstacle = reasonPrecondition
	default:
		req.wishes = readWishes(fields, h.options.HonorReload)
	}
	return req
}

// locate works out the place of a request, or why it has none.
func (h *Handler) locate(secure bool, host, target, remote string, fields keying.Fields) (place, Reason) {
	p := place{scheme: "http", host: host, target: target}
	if secure {
		p.scheme = "https"
	}
	if h.trusts(remote) {
		p.scheme, p.host = forwardedPlace(fields, p.scheme, p.host)
	}
	if h.options.PublicHost != "" {
		p.host = h.options.PublicHost
	}
	var valid bool
	switch p.host, valid = keying.Host(p.scheme, p.host); {
	case len(target) > maxTargetLength:
		return p, reasonURLTooLong
	case !valid, len(p.host) > 512, !strings.HasPrefix(target, "/"), h.basePath != "" && climbsOut(target):
		return p, reasonBadRequest
	}
	return p, ""
}

func (h *Handler) keyOf(p place) string {
	var space [256]byte
	return string(h.appendKey(space[:0], p))
}

func (h *Handler) appendKey(dst []byte, p place) []byte {
	return keying.AppendKey(dst, p.scheme, p.host, h.options.Query.Apply(p.target))
}

func placeOf(key string) (p place) {
	p.scheme, p.host, p.target = keying.Split(key)
	return p
}

// rawTarget is the path and query as the client spelt them. URL.RequestURI
// would re-encode a path that has a character such as "|" or "é".
func rawTarget(u *url.URL) string {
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

// climbsOut reports whether the dot segments of target would leave the origin's base path.
func climbsOut(target string) bool {
	path, _, _ := strings.Cut(target, "?")
	if plain, err := url.PathUnescape(path); err == nil {
		path = plain
	}
	if !strings.Contains(path, "..") {
		return false
	}
	depth := 0
	for segment := range strings.FieldsFuncSeq(path, func(c rune) bool { return c == '/' || c == '\\' }) {
		switch segment, _, _ = strings.Cut(segment, ";"); segment {
		case "..":
			if depth--; depth < 0 {
				return true
			}
		case ".", "":
		default:
			depth++
		}
	}
	return false
}

// switchesProtocol ignores h2c, which some clients offer on every request and a server may decline.
func switchesProtocol(header http.Header) bool {
	upgrade := header["Upgrade"]
	return len(upgrade) > 0 && !httpguts.HeaderValuesContainsToken(upgrade, "h2c") &&
		httpguts.HeaderValuesContainsToken(header["Connection"], "upgrade")
}

// hasPrecondition finds the conditions that a cache must leave to the origin (RFC 9111 §4.3.2).
func hasPrecondition(fields keying.Fields) bool {
	return len(fields.Values("If-Match")) > 0 || len(fields.Values("If-Unmodified-Since")) > 0
}

// wantsWhole reports whether a request has neither a range nor a condition.
func wantsWhole(fields keying.Fields) bool {
	return !hasCondition(fields) && len(fields.Values("Range")) == 0
}

func hasCondition(fields keying.Fields) bool {
	return len(fields.Values("If-None-Match")) > 0 || len(fields.Values("If-Modified-Since")) > 0
}

// credentialFields are the standard ways for a request to say who it is, and the customary ones.
var credentialFields = [...]string{"Cookie", "Authorization", "X-Api-Key", "Api-Key", "X-Auth-Token", "X-Access-Token"}

func hasCredentials(fields keying.Fields) bool {
	return len(fields.Values("Cookie")) > 0 || hasToken(fields)
}

// hasToken finds a credential other than a cookie. Unlike a cookie, it is sent because the origin needs it.
func hasToken(fields keying.Fields) bool {
	for _, field := range credentialFields {
		if field != "Cookie" && len(fields.Values(field)) > 0 {
			return true
		}
	}
	return false
}
