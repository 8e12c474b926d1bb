package route

import (
	"fmt"
	"net/http"
	"net/netip"
	"net/textproto"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/text/glob"
)

// Conditions select requests by more than their host and path. Every condition that is set must hold.
type Conditions struct {
	// Methods are in upper case. GET also stands for HEAD.
	Methods []string
	// Scheme is "http" or "https", as the client used it.
	Scheme string
	// From has the networks of the client, as trusted proxies report it.
	From []netip.Prefix
	// Query, Header and Cookie test the query's parameters, the request's fields and its cookies.
	Query, Header, Cookie []Named
}

// Named holds if a request has one of Names with one of Values, or with any value if there are no Values.
// Both are globs, except for the names of header fields.
type Named struct{ Names, Values []string }

// IsZero reports whether there is no condition.
func (c Conditions) IsZero() bool {
	return len(c.Methods)+len(c.Scheme)+len(c.From)+len(c.Query)+len(c.Header)+len(c.Cookie) == 0
}

// Match selects requests. An empty list matches everything.
type Match struct {
	// Hosts and Paths are globs.
	Hosts, Paths []string
	Conditions
}

// String names the route that has this match. It has no value of a parameter, field or cookie, since that may be a secret.
func (m Match) String() string {
	words := []string{strings.Join(m.Methods, ","), m.Scheme, strings.Join(m.Hosts, ","), strings.Join(m.Paths, ",")}
	if len(m.From) > 0 {
		words = append(words, "from:"+strings.ReplaceAll(strings.Trim(fmt.Sprint(m.From), "[]"), " ", ","))
	}
	for i, tests := range [...][]Named{m.Query, m.Header, m.Cookie} {
		for _, test := range tests {
			words = append(words, [...]string{"query:", "header:", "cookie:"}[i]+strings.Join(test.Names, ","))
		}
	}
	words = slices.DeleteFunc(words, func(word string) bool { return word == "" })
	if len(words) == 0 {
		return "*"
	}
	return strings.Join(words, " ")
}

// matcher is a Match, compiled.
type matcher struct {
	hosts []glob.Pattern
	// paths and query are indexed by reading.letterCase.
	paths          [2][]glob.Pattern
	query          [2][]namedTest
	methods        []string
	scheme         string
	from           []netip.Prefix
	header, cookie []namedTest
	conditional    bool
}

type namedTest struct {
	fields        []string
	names, values []glob.Pattern
}

func compile(m Match) matcher {
	c := matcher{
		hosts: patterns(m.Hosts, hostName), methods: m.Methods, scheme: m.Scheme, from: m.From, conditional: !m.IsZero(),
		paths:  [2][]glob.Pattern{patterns(m.Paths, decode), patterns(m.Paths, func(path string) string { return lower(decode(path)) })},
		query:  [2][]namedTest{namedTests(m.Query, unchanged), namedTests(m.Query, lower)},
		header: namedTests(m.Header, textproto.CanonicalMIMEHeaderKey), cookie: namedTests(m.Cookie, unchanged),
	}
	if slices.Contains(m.Methods, http.MethodGet) {
		c.methods = append(slices.Clip(m.Methods), http.MethodHead)
	}
	return c
}

func unchanged(text string) string { return text }

func patterns(globs []string, spell func(string) string) (all []glob.Pattern) {
	for _, text := range globs {
		all = append(all, glob.Compile(spell(text)))
	}
	return all
}

func namedTests(from []Named, spellName func(string) string) (all []namedTest) {
	for _, n := range from {
		test := namedTest{names: patterns(n.Names, spellName), values: patterns(n.Values, unchanged)}
		for _, name := range n.Names {
			test.fields = append(test.fields, spellName(name))
		}
		all = append(all, test)
	}
	return all
}

// mismatch returns the first key of the match that does not hold, or "" if all do.
func (m *matcher) mismatch(r *reading) string {
	switch {
	case !matches(m.paths[r.letterCase], r.path):
		return "path"
	case !matches(m.hosts, r.host):
		return "host"
	case !m.conditional:
		return ""
	case len(m.methods) > 0 && !slices.Contains(m.methods, r.view.Method):
		return "method"
	case m.scheme != "" && m.scheme != r.view.Scheme:
		return "scheme"
	case len(m.from) > 0 && !request.Within(r.view.Client(), m.from):
		return "from"
	case slices.ContainsFunc(m.query[r.letterCase], func(t namedTest) bool { return !t.inQuery(r) }):
		return "query"
	case slices.ContainsFunc(m.header, func(t namedTest) bool { return !t.inHeader(r) }):
		return "header"
	case slices.ContainsFunc(m.cookie, func(t namedTest) bool { return !t.inCookies(r) }):
		return "cookie"
	}
	return ""
}

func (t *namedTest) inHeader(r *reading) bool {
	for _, field := range t.fields {
		for _, line := range r.view.AsSent(field) {
			if matches(t.values, line) {
				return true
			}
		}
	}
	return false
}

func (t *namedTest) inCookies(r *reading) bool {
	for _, line := range r.view.AsSent("Cookie") {
		for pair := range strings.SplitSeq(line, ";") {
			name, value, _ := strings.Cut(pair, "=")
			name = strings.TrimSpace(name)
			if name != "" && matches(t.names, name) && t.takesValue(strings.Trim(value, " \t\"")) {
				return true
			}
		}
	}
	return false
}

// takesValue compares a value as it was sent, and decoded.
func (t *namedTest) takesValue(value string) bool {
	return matches(t.values, value) || matches(t.values, decodeForm(value))
}

func matches(patterns []glob.Pattern, text string) bool {
	for i := range patterns {
		if patterns[i].Match(text) {
			return true
		}
	}
	return len(patterns) == 0
}
