package admin

import (
	"fmt"
	"strings"

	"github.com/herdgate/herdgate/httpcache"
)

// explainRoute says why a request takes its route, and what that route's rules change.
func explainRoute(found httpcache.Inspection) (sentences []string) {
	const mostShown = 10
	rules := found.RouteRules
	for i, attempt := range rules.Routes {
		switch {
		case attempt.Failed == "":
			sentences = append(sentences, fmt.Sprintf("It takes the route %q, the first of its list whose match holds.", attempt.Route))
		case i < mostShown:
			sentences = append(sentences, fmt.Sprintf("It skips the route %q, because %s.", attempt.Route, whyNotMatched[attempt.Failed]))
		}
	}
	if rules.OtherSpelling {
		sentences = append(sentences, "An origin that ignores letter case or keeps dot segments would read it as a request that a route denies, so it gets that route's answer.")
	}
	if rules.OwnEntries {
		sentences = append(sentences, "That route keeps entries of its own, apart from those that other routes have for this URL. A purge reaches them all.")
	}
	sentences = appendHeaderRules(sentences, "request-headers", rules.RequestHeaders)
	sentences = appendHeaderRules(sentences, "response-headers", rules.ResponseHeaders)
	if ttl := found.Rules.BrowserTTL; ttl != nil && !found.Rules.CacheOff {
		sentences = append(sentences, fmt.Sprintf("If the response is shared, HERDGATE_BROWSER_TTL (%s) replaces the lifetime that clients are told.", spell(*ttl)))
	}
	switch {
	case rules.Location != "":
		sentences = append(sentences, fmt.Sprintf("It is redirected with %d to %s", rules.Status, rules.Location))
	case rules.Status != 0:
		sentences = append(sentences, fmt.Sprintf("It is answered with %d.", rules.Status))
	}
	return sentences
}

var whyNotMatched = map[string]string{
	"method": "the method is another (set it with -X)",
	"scheme": "the scheme is the other one",
	"from":   "the client's address is not in from (set it with --from)",
	"query":  "the query has no such parameter or value",
	"header": "the request has no such field or value (add one with -H)",
	"cookie": "the request has no such cookie or value (add one with --cookie)",
}

func appendHeaderRules(sentences []string, key string, names httpcache.ChangedNames) []string {
	var changes []string
	if len(names.Set) > 0 {
		changes = append(changes, "sets "+listSome(names.Set))
	}
	if len(names.Removed) > 0 {
		changes = append(changes, "removes "+listSome(names.Removed))
	}
	if len(changes) == 0 {
		return sentences
	}
	return append(sentences, key+" "+strings.Join(changes, ", and ")+".")
}
