package admin

import (
	"regexp"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/store"
)

var secondURL = regexp.MustCompile(`(?i)[\s,](/|https?://)`)

// warnOfValue returns a warning for a value that is valid, but seldom means what was typed. selector is the value's parameter.
func warnOfValue(selector, value string) []string {
	value = strings.TrimSpace(value)
	switch {
	case selector == "tag" && strings.ContainsAny(value, ", \t"):
		return []string{"this is purged as one tag; to purge several, give each by itself"}
	case selector == "tag" && strings.Contains(value, "*"):
		return []string{"* is not a wildcard; a tag must match in full"}
	case selector == "tag":
	case strings.Contains(value, "*"):
		return []string{"* is not a wildcard; to purge all below a path, give it as a prefix (--prefix) without the *"}
	case secondURL.MatchString(value):
		return []string{"this is purged as one " + selector + "; to purge several, give each by itself"}
	}
	return nil
}

// warnOfEntries returns a warning if the entries that this replica holds show that the purges will not do what was meant.
// held says whether they select any.
func (s *server) warnOfEntries(purges []store.Purge, held bool) []string {
	const nothing = "this replica held nothing that matched; "
	switch purge := purges[0]; {
	case held && purge.Soft && slices.ContainsFunc(purges, s.Cache.HoldsWithoutStaleWindow):
		return []string{"some of these entries have no stale-while-revalidate window, so their next visitors wait for the origin; " +
			"a gradual purge, such as --over 60s, makes nobody wait"}
	case held, purge.Kind == store.PurgeAll:
		return nil
	case purge.Kind == store.PurgeTag:
		return []string{nothing + "herdgate explain URL shows a page's tags"}
	}
	return []string{nothing + "the host and query must be as clients send them, and herdgate explain URL shows the key"}
}
