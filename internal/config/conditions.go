package config

import (
	"net/netip"
	"net/textproto"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/herdgate/herdgate/internal/cache/route"
)

var methodName = regexp.MustCompile(`^[A-Z][A-Z_-]*$`)

func (r *reader) methods(p pair) (all []string) {
	for _, part := range r.list(p) {
		for _, item := range items(strings.ToUpper(part.value)) {
			if !methodName.MatchString(item) {
				r.fault(part.line, "method is %s: want a method or a list of them, as in [GET, POST]", shown(item, false))
			}
			all = append(all, item)
		}
	}
	return all
}

// scheme returns "" for a list of both schemes, which is no condition.
func (r *reader) scheme(p pair) (scheme string, given bool) {
	var all []string
	for _, part := range r.list(p) {
		for _, item := range items(strings.ToLower(part.value)) {
			if item != "http" && item != "https" {
				r.fault(part.line, "scheme is %s: want http or https", shown(item, false))
			}
			all = append(all, item)
		}
	}
	all = slices.Compact(all)
	if len(all) == 1 {
		return all[0], true
	}
	return "", len(all) > 0
}

func (r *reader) from(p pair) (all []netip.Prefix) {
	for _, part := range r.list(p) {
		parsed, valid := networks(part.value)
		if !valid {
			r.fault(part.line, "from is %s: %v", shown(part.value, false), forms["networks"].refusal(part.value, forms["networks"].allowed))
		}
		all = append(all, parsed...)
	}
	return all
}

// named reads query, header or cookie: names of which one must be present, or a map in which every name must have one of its values.
func (r *reader) named(p pair) (all []route.Named) {
	if p.value.Kind != yaml.MappingNode {
		var test route.Named
		for _, part := range r.list(p) {
			for _, item := range items(part.value) {
				test.Names = append(test.Names, r.name(p.key, part.line, item))
			}
		}
		if len(test.Names) == 0 {
			return nil
		}
		return []route.Named{test}
	}
	for _, entry := range r.pairs(p.value, p.key) {
		test, faults := route.Named{Names: []string{r.name(p.key, entry.line, entry.key)}}, len(r.faults)
		for _, part := range r.list(entry) {
			if regularValue.MatchString(part.value) {
				r.fault(part.line, `%s in %s is a regular expression: want a glob or a list of them, in which * is the only wildcard, as in ["*Mobile*", "*Android*"]`, entry.key, p.key)
			}
			test.Values = append(test.Values, part.value)
		}
		if len(test.Values) == 0 && len(r.faults) == faults {
			r.fault(entry.line, `%s in %s is empty: give a glob, or "*" for any value`, entry.key, p.key)
		}
		all = append(all, test)
	}
	return all
}

// regularValue finds a regular expression where a glob for a value is wanted. It would match nothing, in silence.
var regularValue = regexp.MustCompile(`^[~^]|.\$$|\(\?|\(.*\|.*\)|^[\w*]*[A-Za-z*]\|[\w*|]+$|^\.[*+]|[A-Za-z]\.[*+]$|\\[dws.]|\[.-.`)

var nameForms = map[string]string{"query": "names", "header": "fields", "cookie": "cookies"}

// name checks one name under the key query, header or cookie.
func (r *reader) name(key string, line int, name string) string {
	syntax := forms[nameForms[key]]
	_, err := syntax.parse(name)
	switch before, _, hasValue := strings.Cut(strings.Replace(name, ":", "=", 1), "="); {
	case err != nil && hasValue && before != "":
		r.fault(line, "%s has a value after the name %s: want %s: {%s: VALUE}", key, shown(before, false), key, before)
	case err != nil || len(items(name)) != 1:
		r.fault(line, "%s has the name %s: %v", key, shown(name, false), syntax.refusal(name, syntax.allowed))
	case key == "header" && strings.EqualFold(name, "Host"):
		r.fault(line, "header cannot test Host: use the key host")
	case key == "header":
		return textproto.CanonicalMIMEHeaderKey(name)
	}
	return name
}

// conditionsCover reports whether every request that meets other also meets c.
func conditionsCover(c, other route.Conditions) bool {
	takesMethod := func(method string) bool {
		return slices.Contains(c.Methods, method) || method == "HEAD" && slices.Contains(c.Methods, "GET")
	}
	takesNetwork := func(inner netip.Prefix) bool {
		return slices.ContainsFunc(c.From, func(outer netip.Prefix) bool { return outer.Bits() <= inner.Bits() && outer.Contains(inner.Addr()) })
	}
	return (c.Scheme == "" || c.Scheme == other.Scheme) &&
		(len(c.Methods) == 0 || len(other.Methods) > 0 && every(other.Methods, takesMethod)) &&
		(len(c.From) == 0 || len(other.From) > 0 && every(other.From, takesNetwork)) &&
		namedCover(c.Query, other.Query) && namedCover(c.Header, other.Header) && namedCover(c.Cookie, other.Cookie)
}

func namedCover(tests, others []route.Named) bool {
	return every(tests, func(test route.Named) bool {
		return slices.ContainsFunc(others, func(other route.Named) bool {
			return globsCover(test.Names, other.Names, "*") && globsCover(test.Values, other.Values, "*")
		})
	})
}

func every[T any](all []T, holds func(T) bool) bool {
	return !slices.ContainsFunc(all, func(one T) bool { return !holds(one) })
}

func addConditions(to *mapping, c route.Conditions) {
	if len(c.Methods) > 0 {
		to.add("method", listNode(c.Methods))
	}
	if c.Scheme != "" {
		to.add("scheme", textNode(c.Scheme))
	}
	if len(c.From) > 0 {
		var from []string
		for _, network := range c.From {
			from = append(from, network.String())
		}
		to.add("from", listNode(from))
	}
	for i, tests := range [][]route.Named{c.Query, c.Header, c.Cookie} {
		if len(tests) > 0 {
			to.add([]string{"query", "header", "cookie"}[i], namedNode(tests))
		}
	}
}

func namedNode(tests []route.Named) *yaml.Node {
	if len(tests[0].Values) == 0 {
		return listNode(tests[0].Names)
	}
	values := newMapping(yaml.FlowStyle)
	for _, test := range tests {
		values.add(test.Names[0], listNode(test.Values))
	}
	return &values.Node
}
