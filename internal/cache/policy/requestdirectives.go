package policy

import (
	"strings"
	"time"

	"github.com/herdgate/herdgate/internal/text/fieldlist"
	"github.com/herdgate/herdgate/keying"
)

// RequestDirectives is what a request's Cache-Control asks of the cache (RFC 9111 §5.2.1).
type RequestDirectives struct {
	maxAge, minFresh, maxStale, staleIfError optional

	NoCache, NoStore, OnlyIfCached bool
}

// ReadRequestDirectives leaves out what would force a fetch, unless honorReload is set.
// It is on the path of a hit, so it does without the library, which allocates.
func ReadRequestDirectives(fields keying.Fields, honorReload bool) (d RequestDirectives) {
	lines := fields.Values("Cache-Control")
	if len(lines) == 0 {
		if honorReload {
			for member := range fieldlist.Members(fields.Values("Pragma")) {
				d.NoCache = d.NoCache || strings.EqualFold(member, "no-cache")
			}
		}
		return d
	}
	for member := range fieldlist.Members(lines) {
		directive, argument, hasArgument := strings.Cut(member, "=")
		seconds, valid := parseSeconds(strings.Trim(argument, `"`))
		directive = strings.ToLower(directive)
		switch {
		case directive == "no-store":
			d.NoStore = true
		case directive == "only-if-cached":
			d.OnlyIfCached = true
		case directive == "max-stale" && !hasArgument:
			d.maxStale.tighten(MaxSeconds * time.Second)
		case directive == "max-stale" && valid:
			d.maxStale.tighten(seconds)
		case directive == "stale-if-error" && valid:
			d.staleIfError.tighten(seconds)
		case !honorReload:
		case directive == "no-cache":
			d.NoCache = true
		case directive == "max-age" && valid:
			d.maxAge.tighten(seconds)
		case directive == "min-fresh" && valid:
			d.minFresh = optional{max(d.minFresh.value, seconds), true}
		}
	}
	return d
}

// Reloads reports whether the request asks for a fresher response than the origin requires.
func (d RequestDirectives) Reloads() bool { return d.NoCache || d.maxAge.given || d.minFresh.given }
