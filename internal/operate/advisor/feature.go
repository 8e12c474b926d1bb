package advisor

import (
	"cmp"
	"iter"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/text/glob"
)

// maxFeatures bounds what is kept of one request.
const maxFeatures = 96

type kind uint8

const (
	parameter kind = iota + 1
	cookie
	field
)

// traits are what is known about a feature from its name.
type traits uint8

const (
	// choosesContent marks a name that is never ignored, and explains any difference.
	choosesContent traits = 1 << iota
	namedLikeSession
	onTrackingList
	isToken
	// These three say what the route's present rules do with it.
	ignoredNow
	keyedNow
	bypassesNow
)

// feature is a query parameter, a cookie or a header field of a request.
type feature struct {
	name   id
	value  uint32
	kind   kind
	traits traits
}

func (f feature) is(t traits) bool { return f.traits&t != 0 }

func (f feature) hash() id { return f.name.and(id(f.value)) }

// features are sorted by name, and have each name once.
type features []feature

// hashOf returns an id for the values of the features that keep accepts.
func (all features) hashOf(keep func(feature) bool) (sum id) {
	for _, f := range all {
		if keep(f) {
			sum += f.hash()
		}
	}
	return sum
}

func (all features) has(name id) bool {
	return slices.ContainsFunc(all, func(f feature) bool { return f.name == name })
}

func everyFeature(feature) bool { return true }

// differences yields a feature for each name that has another value in b than in a, or is in only one.
func differences(a, b features) iter.Seq[feature] {
	return func(yield func(feature) bool) {
		for a, b := a, b; len(a)+len(b) > 0; {
			var next feature
			differs := true
			switch {
			case len(b) == 0 || len(a) > 0 && a[0].name < b[0].name:
				next, a = a[0], a[1:]
			case len(a) == 0 || b[0].name < a[0].name:
				next, b = b[0], b[1:]
			default:
				next, differs, a, b = a[0], a[0].value != b[0].value, a[1:], b[1:]
			}
			if differs && !yield(next) {
				return
			}
		}
	}
}

// named is a feature with the text of its name, which is part of the request and so must be cloned to be kept.
type named struct {
	feature
	// text is empty for a name that may be a value, such as a parameter without "=".
	text string
}

// featureList collects the features of one request.
type featureList struct {
	hasher
	list     []named
	overflow bool
}

func (h hasher) nameID(kind kind, name string) id { return h.of(name).and(id(kind)) }

// add takes the values of a repeated name together.
func (l *featureList) add(kind kind, name, text, value string, t traits) {
	f := feature{name: l.nameID(kind, name), value: uint32(l.of(value)), kind: kind, traits: t}
	switch at := slices.IndexFunc(l.list, func(known named) bool { return known.name == f.name }); {
	case at >= 0:
		l.list[at].value = uint32(id(l.list[at].value).and(id(f.value)))
	case len(l.list) < maxFeatures:
		l.list = append(l.list, named{f, text})
	default:
		l.overflow = true
	}
}

func (l *featureList) addPair(kind kind, name, pair string, t traits) {
	text := name
	if !strings.Contains(pair, "=") {
		text = ""
	}
	l.add(kind, name, text, pair, t)
}

var cookieTraits = [...]traits{request.CookieIgnored: ignoredNow, request.CookieKeyed: keyedNow, request.CookieBypasses: bypassesNow}

// addRequest adds the query parameters and the cookies.
func (l *featureList) addRequest(v *request.View, query string) {
	for pair := range strings.SplitSeq(query, "&") {
		if query == "" || l.overflow {
			break
		}
		name, _, _ := strings.Cut(pair, "=")
		var t traits
		if slices.ContainsFunc(v.Rules.Query.Ignore, func(pattern string) bool { return glob.Match(pattern, name) }) {
			t = ignoredNow
		}
		l.addPair(parameter, name, pair, t)
	}
	for c := range v.Cookies() {
		if l.overflow {
			break
		}
		t := cookieTraits[c.Class]
		if trackingCookies.Match(c.Name) {
			t |= onTrackingList
		}
		l.addPair(cookie, c.Name, c.Pair, t)
	}
}

func (l *featureList) features() features {
	all := make(features, len(l.list))
	for i := range all {
		all[i] = l.list[i].feature
	}
	slices.SortFunc(all, func(a, b feature) int { return cmp.Compare(a.name, b.name) })
	return all
}
