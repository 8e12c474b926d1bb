package admin

import (
	"fmt"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/httpcache"
)

// explainRules names the route, preset and origin that a request gets, and what they make of its cookies.
func explainRules(found httpcache.Inspection) (sentences []string) {
	var rules []string
	for _, rule := range [][2]string{{"route", found.Route}, {"preset", found.Preset}, {"origin", found.Origin}} {
		if rule[1] != "" {
			rules = append(rules, fmt.Sprintf("the %s %q", rule[0], rule[1]))
		}
	}
	if len(rules) > 0 {
		sentences = append(sentences, "It is handled by "+strings.Join(rules, " and ")+".")
	}
	sentences = append(sentences, explainRoute(found)...)
	if found.Operation != "" {
		sentences = append(sentences, "Its GraphQL operation is "+found.Operation+".")
	}
	if found.KeyedByBody {
		sentences = append(sentences, "The exact bytes of its body are part of the key, so another spelling of the query is another entry.")
	}
	if found.GraphQLOff {
		advice := adviceFor("graphql-off")
		sentences = append(sentences, "POSTs to this path are passed. "+advice.remedy)
	}
	for _, class := range []struct {
		names []string
		label string
	}{
		{found.Cookies.Bypass, "Cookies that bypass the cache"},
		{found.Cookies.Counted, "Cookies that count as credentials"},
		{found.Cookies.Keyed, "Cookies that choose a variant"},
		{found.Cookies.Ignored, "Cookies that are ignored"},
	} {
		if len(class.names) > 0 {
			sentences = append(sentences, class.label+": "+listSome(class.names)+".")
		}
	}
	switch {
	case len(found.Tokens) > 0:
		sentences = append(sentences, "It has a token ("+listSome(found.Tokens)+"), so it gets only what was fetched with the same one. "+sharingTokens)
	case found.OthersHadTokens:
		sentences = append(sentences, "Requests with a token have asked for it. Each token has a copy of its own, which explain shows if you add the field with -H. "+sharingTokens)
	}
	if found.Passed != "" {
		advice := adviceFor(found.Passed)
		sentences = append(sentences, fmt.Sprintf("This request does not use the cache (%s). %s", found.Passed, advice.cause), advice.remedy)
	}
	return sentences
}

// sharingTokens comes with its own warning, since a token often guards data that is the same for all who have paid for it.
const sharingTokens = "HERDGATE_TOKEN_REQUESTS=share would store one copy, and give it to anyone, with or without a token: set it only for data that everyone may read."

// verdictOnRequest says whether the inspected request, with its own fields, gets a stored response.
func verdictOnRequest(found httpcache.Inspection) string {
	index := slices.IndexFunc(found.Details, func(detail httpcache.VariantDetail) bool { return detail.Serves })
	switch {
	case found.Passed != "" || index < 0:
		return "A request with these fields gets no stored response."
	case len(found.Variants) > 1:
		return fmt.Sprintf("A request with these fields gets variant %d.", index+1)
	}
	return "A request with these fields gets the stored response."
}
