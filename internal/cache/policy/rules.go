// Package policy is RFC 9111, RFC 5861 and the operator's rules as pure
// functions. It reads no clock, does no I/O and keeps no state.
//
// Cacheable decides whether a response may be shared, Store what is kept of it,
// Access whether an entry may answer a request, and Freshness for how long.
package policy

import (
	"slices"
	"time"

	"github.com/herdgate/herdgate/internal/text/glob"
	"github.com/herdgate/herdgate/keying"
)

// SetCookie says what becomes of a response with Set-Cookie.
type SetCookie uint8

// The choices for Set-Cookie, strictest first.
const (
	SetCookieBypass SetCookie = iota
	SetCookieStrip
	SetCookieStore
)

// CookieRequests says what becomes of a request with a cookie that no list names.
type CookieRequests uint8

// The choices for such requests, strictest first.
const (
	CookiesBypass CookieRequests = iota
	CookiesGuard
	CookiesPublic
	CookiesShare
)

// Guards reports whether an answer to a cookie is kept from other clients unless it shows that it suits them.
func (c CookieRequests) Guards() bool { return c == CookiesGuard || c == CookiesPublic }

// TokenRequests says what becomes of a request with a credential other than a cookie.
type TokenRequests int8

// The choices for such requests, strictest first.
const (
	TokensBypass TokenRequests = iota - 1
	TokensKey
	TokensShare
)

// Rules is what the operator has set for one request. A request carries its Rules, and they never change.
type Rules struct {
	// Preset names the application, or is empty.
	Preset   string
	CacheOff bool
	Query    keying.Query
	Cookies  Cookies
	Tokens   TokenRequests
	// HeaderKey has the canonical names of the request fields that always choose a variant.
	HeaderKey []string
	SetCookie SetCookie

	ForceTTL, MaxTTL, DefaultTTL, AdaptiveTTLMax, NegativeTTL time.Duration
	// The stale windows of a response that states none.
	DefaultStaleWhileRevalidate, DefaultStaleIfError, StaleIfUnreachable time.Duration
	Keep                                                                 time.Duration

	// The least stale windows of a response that may be reused.
	ForceStaleWhileRevalidate, ForceStaleIfError time.Duration
	StatusTTL                                    map[int]time.Duration
	// BrowserTTL is nil if clients are told the origin's lifetime.
	BrowserTTL *time.Duration
	// SetFields has the request fields that header rules set, and SetForAll those of them that are the same for every client.
	SetFields, SetForAll []string

	// Codings has the content codings that the cache makes, the preferred first. If it has any, every fetch asks for Identity.
	Codings []Coding
	ESI     ESI

	MaxObjectSize             int64
	HonorReload, WriteThrough bool
	// GraphQL says that POSTs may hold queries, and that answers with errors are not stored.
	GraphQL bool
	// SliceSize is 0 if no object is stored in slices.
	SliceSize int64
	// ApplicationTags says that the tag fields of applications are read, and kept from clients.
	ApplicationTags bool

	// IgnoreWrites says that an unsafe request purges nothing.
	IgnoreWrites bool
	// PurgeOver makes the purges that clients send gradual.
	PurgeOver time.Duration

	// OriginTag is the first tag of every entry from this origin: see OriginTag. It is empty for an origin without a name.
	OriginTag string
	// OwnsUntagged says that entries without an origin's tag came from this origin.
	OwnsUntagged bool
}

// Cookies sorts a request's cookies by name. Make one with NewCookies.
type Cookies struct {
	Ignore, Key, Bypass glob.Set
	Requests            CookieRequests
	// KeyField stands in an entry's Vary for the cookies of Key, or is empty if there are none.
	// It names them, so an entry that was keyed by other cookies matches no request.
	KeyField string

	ignore, bypass []string
	// bypassTag marks an entry whose request had cookies and passed this Bypass list.
	bypassTag string
}

// NewCookies compiles lists of globs.
func NewCookies(ignore, key, bypass []string, requests CookieRequests) Cookies {
	c := Cookies{
		Ignore: glob.NewSet(ignore), Key: glob.NewSet(key), Bypass: glob.NewSet(bypass), Requests: requests,
		ignore: ignore, bypass: bypass,
	}
	if len(key) > 0 {
		c.KeyField = cookieKeyField(key)
	}
	if len(bypass) > 0 {
		c.bypassTag = digestTag(bypassTagMark, sortedList(bypass))
	}
	return c
}

// NoLooserThan reports whether r shares nothing that other would not, and nothing for longer.
func (r *Rules) NoLooserThan(other *Rules) bool {
	switch {
	case r.CacheOff:
		return true
	case other.CacheOff:
		return false
	}
	a, b := &r.Cookies, &other.Cookies
	return r.SetCookie <= other.SetCookie && a.Requests <= b.Requests && r.Tokens <= other.Tokens &&
		subset(a.ignore, b.ignore) && subset(b.bypass, a.bypass) && a.KeyField == b.KeyField && r.ESI == other.ESI && r.GraphQL == other.GraphQL &&
		subset(other.HeaderKey, r.HeaderKey) && subset(r.Query.Ignore, other.Query.Ignore) && (r.Preset != "" || other.Preset == "") &&
		(r.ForceTTL == 0) == (other.ForceTTL == 0) && r.ForceTTL <= other.ForceTTL &&
		(other.MaxTTL == 0 || r.MaxTTL > 0 && r.MaxTTL <= other.MaxTTL) &&
		r.forcesNoMoreThan(other) &&
		r.DefaultTTL <= other.DefaultTTL && r.AdaptiveTTLMax <= other.AdaptiveTTLMax && r.NegativeTTL <= other.NegativeTTL &&
		r.DefaultStaleWhileRevalidate <= other.DefaultStaleWhileRevalidate && r.DefaultStaleIfError <= other.DefaultStaleIfError &&
		r.StaleIfUnreachable <= other.StaleIfUnreachable && (r.HonorReload || !other.HonorReload) && (other.Query.Sort || !r.Query.Sort) &&
		r.MaxObjectSize <= other.MaxObjectSize && (r.SliceSize == 0 || other.SliceSize > 0) && (r.ApplicationTags || !other.ApplicationTags)
}

func subset(part, whole []string) bool {
	return !slices.ContainsFunc(part, func(item string) bool { return !slices.Contains(whole, item) })
}
