package policy

import "github.com/herdgate/herdgate/store"

// The bits of store.Response.Flags. They are stored in Redis: never renumber one.
// An entry with none of the later ones counts as stored under the default rules.
const (
	// flagAlwaysValidate marks a response that must be validated for every request, even one that waited for it.
	flagAlwaysValidate uint32 = 1 << iota
	// flagNoStale forbids any staleness beyond the entry's own windows, whatever a request asks.
	flagNoStale
	// flagAnonymousOnly marks freshness that the origin did not state.
	flagAnonymousOnly
	// flagAuthorized marks a response to a request with a credential other than a cookie.
	flagAuthorized
	// flagCookieStripped and flagCookieStored say what became of the response's Set-Cookie.
	flagCookieStripped
	flagCookieStored
	// flagWithCookie marks a response to a request with a cookie that counts.
	flagWithCookie
	// flagCookieAware marks a response that says public or varies on Cookie.
	flagCookieAware

	sourceShift = 8
	sourceMask  = 0xff
)

const (
	// flagDefaultWhileRevalidate and flagDefaultIfError mark stale windows that came from the operator.
	flagDefaultWhileRevalidate uint32 = 1 << (16 + iota)
	flagDefaultIfError
	// flagApplicationTags marks an entry whose tags include those in applications' fields.
	flagApplicationTags
	// flagEveryVariant marks a body that the operator stored for all requests.
	flagEveryVariant
	// flagTemplate marks a response whose Edge Side Includes are to be assembled.
	flagTemplate uint32 = 1 << 20

	// flagNeverValidated marks a response whose validators may stay the same when its body changes.
	flagNeverValidated uint32 = 1 << 22
	// flagKeyedCookiesChecked marks a response whose Set-Cookie was compared with the request's keyed cookies.
	flagKeyedCookiesChecked uint32 = 1 << 23
	// flagSliced marks the index of an object that is stored in slices.
	flagSliced uint32 = 1 << 24

	// The bits from clientShift up hold what fits of Request.Client.
	clientShift = 25

	// flagsOfBody describe how the body was obtained, so a 304 does not change them.
	flagsOfBody = flagWithCookie | flagEveryVariant | flagSliced
)

// source is where a lifetime came from. It is kept in the flags' second byte.
type source uint32

const (
	sourceNone source = iota
	sourceNoCache
	sourceSharedMaxAge
	sourceMaxAge
	sourceExpires
	sourceTargeted
	sourceHeuristic
	sourceDefault
	sourceNegative
	sourceForced
	sourceStatus
)

var sourceNames = [sourceMask + 1]string{
	"none", "no-cache", "s-maxage", "max-age", "expires", "cdn-cache-control", "heuristic", "default-ttl", "negative-ttl", "force-ttl", "status-ttl",
}

func (s source) stated() bool { return s >= sourceSharedMaxAge && s <= sourceTargeted }

func sourceOf(r *store.Response) source { return source(r.Flags >> sourceShift & sourceMask) }

// Source names where a stored response's lifetime came from.
func Source(r *store.Response) string { return sourceNames[sourceOf(r)] }

// AlwaysValidate reports whether every request for r must ask the origin.
func AlwaysValidate(r *store.Response) bool { return r.Flags&flagAlwaysValidate != 0 }

// AnonymousOnly reports whether requests with credentials may not use r.
func AnonymousOnly(r *store.Response) bool { return r.Flags&flagAnonymousOnly != 0 }

// Authorized reports whether r was fetched with a credential other than a cookie.
func Authorized(r *store.Response) bool { return r.Flags&flagAuthorized != 0 }

// SameClient reports whether r was probably fetched with the User-Agent, Accept and Accept-Language of request.
// It is also true of one other client in 128.
func SameClient(r *store.Response, request Request) bool {
	return r.Flags>>clientShift == request.Client<<clientShift>>clientShift
}
