package httpcache

import "github.com/herdgate/herdgate/store"

// The bits of store.Response.Flags. They are stored in Redis: never renumber one.
const (
	// flagAlwaysValidate marks a response that serves nobody without the origin's word, not even a waiter.
	flagAlwaysValidate uint32 = 1 << iota
	// flagNoStale forbids any staleness beyond the entry's own windows, whatever a request asks.
	flagNoStale
	// flagAnonymousOnly marks freshness that the origin did not state.
	flagAnonymousOnly
	// flagAuthorized marks a response to a request with a credential other than a cookie.
	flagAuthorized

	sourceShift = 8
	sourceMask  = 0xff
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
)

var sourceNames = [sourceMask + 1]string{
	"none", "no-cache", "s-maxage", "max-age", "expires", "cdn-cache-control", "heuristic", "default-ttl", "negative-ttl",
}

func (s source) stated() bool { return s >= sourceSharedMaxAge && s <= sourceTargeted }

func sourceOf(r *store.Response) source { return source(r.Flags >> sourceShift & sourceMask) }
