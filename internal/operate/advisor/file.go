package advisor

import (
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/herdgate/herdgate/internal/config"
	"github.com/herdgate/herdgate/internal/text/printable"
)

const commentWidth = 110

const auditAdvice = "Last, turn on AUDIT: with audit: 10, herdgate compares ten hits a minute with the origin's answers, " +
	"and `herdgate audit` reports any page that these rules share wrongly."

// writeFile returns what the operator has set, with the changes. It is whole so that it can replace
// the present file: a file with the changes alone would drop rules such as a route's "cache: off".
func writeFile(report *Report, top *Route, plans map[*Route]*plan, memory *change) (string, error) {
	root, secrets := top.settings.Written.YAML()
	if memory != nil {
		set(root, []*change{memory}, nil)
	}
	if cache := liftCache(top, plans); cache != nil {
		set(root, []*change{cache}, nil)
	}
	writeRoute(root, top, plans)

	var text strings.Builder
	for i, paragraph := range slices.Concat(introduction(report, top, secrets), report.Notes) {
		if i > 0 {
			text.WriteString("#\n")
		}
		text.WriteString(comment(paragraph) + "\n")
	}
	text.WriteString("\n")
	encoder := yaml.NewEncoder(&text)
	encoder.SetIndent(2)
	if err := encoder.Encode(root); err != nil {
		return "", err
	}
	err := encoder.Close()
	if top.settings.Audit == 0 {
		text.WriteString("\n" + comment(auditAdvice) + "\n")
	}
	return text.String(), err
}

// liftCache turns the cache on at the top level instead of in routes, where it would outrank --cache off.
// The routes that are to stay off then say so. It returns the top level's change, or nil.
func liftCache(top *Route, plans map[*Route]*plan) (lifted *change) {
	if len(top.inner) == 0 || !slices.ContainsFunc(top.all(), func(r *Route) bool { return plans[r].suggests(setCache) > 0 }) {
		return nil
	}
	lifted = &change{setting: setCache, value: "on"}
	for _, r := range top.all() {
		p := plans[r]
		if at := slices.IndexFunc(p.changes, func(c *change) bool { return c.setting == setCache }); at >= 0 {
			lifted.gain += p.changes[at].gain
			if r != top {
				lifted.evidence += "Route " + printable.Line(r.match.String()) + ": "
			}
			lifted.evidence += p.changes[at].evidence + " "
			p.changes = slices.Delete(p.changes, at, at+1)
		} else if !r.settings.Cache && !r.neverCached {
			p.suggest(change{setting: setCache, value: "off", evidence: "This traffic gave no evidence for turning the cache on."})
		}
	}
	return lifted
}

func introduction(report *Report, top *Route, secrets []string) []string {
	sample := fmt.Sprintf("herdgate's advice, from a sample of %s and %s from the origin. Hit rate in the sample: %.0f %%.",
		count(report.Requests, "request"), count(report.Responses, "response"), 100*report.HitRate)
	missing := ""
	if len(secrets) > 0 {
		missing = " This file has no secrets: add " + strings.Join(secrets, " and ") + " again."
	}
	if len(report.Suggestions) == 0 {
		return []string{sample, "Nothing is suggested. Below are the present rules." + missing}
	}
	sample += fmt.Sprintf(" Expected with this file: about %.0f %%. A line's gain is what would be lost without that line alone.", 100*report.ExpectedHitRate)

	use := "Below are the present rules, and each change under a comment. A sample cannot show what a rarely visited page " +
		"depends on, so check that you know each name. Then "
	if file := top.settings.Config; file != "" {
		use += "use this file in place of " + printable.Line(file) + ", or copy the changes into that and send SIGHUP."
	} else {
		use += "start herdgate as before, with --config and this file."
	}
	use += missing
	var outranking []string
	for _, s := range report.Suggestions {
		inRoute := s.Setting != "memory-size" && s.Setting != setCache && (len(top.inner) > 0 || len(s.Paths) > 0)
		if source, outranks := top.settings.Written.Source(s.Setting); outranks && !inRoute && !slices.Contains(outranking, source) {
			outranking = append(outranking, source)
		}
	}
	if len(outranking) > 0 {
		use += " Leave out " + strings.Join(outranking, " and ") + ": flags and variables outrank the file."
	}
	return []string{sample, use}
}

// writeRoute adds a route's changes and the routes within it to the mapping of its own values.
func writeRoute(node *yaml.Node, r *Route, plans map[*Route]*plan) {
	var routes []*yaml.Node
	for _, inner := range r.inner {
		values, _ := inner.settings.Written.YAML()
		values.Content = append(routeNode(inner.match).Content, values.Content...)
		writeRoute(values, inner, plans)
		routes = append(routes, values)
	}
	p := plans[r]
	if len(routes) == 0 || len(p.changes) == 0 {
		addRoutes(node, append(routes, p.write(node)...))
		return
	}
	// The routes above would inherit the changes, for which their own traffic has given no evidence.
	rest := routeNode(config.Match{Paths: []string{"/*"}})
	rest.HeadComment = comment("The requests that match no route above.")
	addRoutes(rest, p.write(rest))
	addRoutes(node, append(routes, rest))
}

// write sets the changes for the whole route in node, and returns routes for the areas where others hold.
func (p *plan) write(node *yaml.Node) (routes []*yaml.Node) {
	general := slices.DeleteFunc(slices.Clone(p.changes), func(c *change) bool { return len(c.only) > 0 })
	for _, changes := range groupBy(general, settingOf) {
		set(node, changes, p.presentList(changes[0].setting))
	}
	// A path must come before its section, so the two kinds never share a route.
	areas := p.printable(func(a area) bool {
		return slices.ContainsFunc(p.changes, func(c *change) bool { return slices.Contains(c.only, a) || slices.Contains(c.except, a) })
	})
	for _, prefixes := range []bool{false, true} {
		ofKind := slices.DeleteFunc(slices.Clone(areas), func(a area) bool { return a.isPrefix() != prefixes })
		for _, same := range groupBy(ofKind, func(a area) string { return fmt.Sprint(p.changesIn(a)) }) {
			route := routeNode(config.Match{Paths: slices.Sorted(slices.Values(globsOf(same)))})
			p.writeArea(route, general, p.changesIn(same[0]))
			routes = append(routes, route)
		}
	}
	return routes
}

func settingOf(c *change) string { return c.setting }

func (p *plan) changesIn(a area) []*change {
	covers := func(other area) bool { return other.covers(a) }
	return slices.DeleteFunc(slices.Clone(p.changes), func(c *change) bool {
		return slices.ContainsFunc(c.except, covers) || len(c.only) > 0 && !slices.ContainsFunc(c.only, covers)
	})
}

// writeArea sets each setting in which an area's changes differ from the general ones. A route's list replaces the outer one.
func (p *plan) writeArea(route *yaml.Node, general, own []*change) {
	for _, changes := range groupBy(p.changes, settingOf) {
		setting, list := changes[0].setting, p.presentList(changes[0].setting)
		var added []*change
		var removed []string
		for _, c := range changes {
			switch isGeneral, isOwn := slices.Contains(general, c), slices.Contains(own, c); {
			case isGeneral && isOwn:
				list = append(list, c.value)
			case isGeneral:
				removed = append(removed, c.value)
			case isOwn:
				added = append(added, c)
			}
		}
		if len(added) > 0 {
			set(route, added, list)
		} else if len(removed) > 0 {
			put(route, setting, "These paths gave the same responses whatever the value of "+listed(removed)+".", listNode(list))
		}
	}
}

func (p *plan) presentList(setting string) []string {
	s := &p.route.settings
	lists := map[string][]string{setQueryIgnore: s.QueryIgnore, setCookieIgnore: s.CookieIgnore, setCookieKey: s.CookieKey, setCookieBypass: s.CookieBypass}
	return slices.Clone(lists[setting])
}

// set writes the changes to one setting. A list starts with the names in present.
func set(mapping *yaml.Node, changes []*change, present []string) {
	if c := changes[0]; c.name == 0 {
		put(mapping, c.setting, c.comment(), &yaml.Node{Kind: yaml.ScalarNode, Value: c.value})
		return
	}
	list := listNode(present)
	for _, c := range changes {
		item := textNode(c.value)
		item.HeadComment = comment(c.comment())
		list.Content = append(list.Content, item)
	}
	put(mapping, changes[0].setting, "", list)
}

// put replaces a key of a mapping, or adds it.
func put(mapping *yaml.Node, key, remark string, value *yaml.Node) {
	for i := 0; i < len(mapping.Content); i += 2 {
		if mapping.Content[i].Value == key {
			mapping.Content = slices.Delete(mapping.Content, i, i+2)
		}
	}
	name := textNode(key)
	name.HeadComment = comment(remark)
	mapping.Content = append(mapping.Content, name, value)
}

func addRoutes(mapping *yaml.Node, routes []*yaml.Node) {
	if len(routes) > 0 {
		put(mapping, "routes", "", &yaml.Node{Kind: yaml.SequenceNode, Content: routes})
	}
}

func routeNode(match config.Match) *yaml.Node {
	return &yaml.Node{Kind: yaml.MappingNode, Content: []*yaml.Node{textNode("match"), match.YAML()}}
}

func textNode(text string) *yaml.Node {
	return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: text}
}

func listNode(texts []string) *yaml.Node {
	list := &yaml.Node{Kind: yaml.SequenceNode}
	for _, text := range texts {
		list.Content = append(list.Content, textNode(text))
	}
	return list
}

// comment wraps text into lines that start with "#".
func comment(text string) string {
	var lines []string
	for _, word := range strings.Fields(text) {
		if last := len(lines) - 1; last >= 0 && (len(lines[last])+len(word) < commentWidth || strings.HasPrefix(word, "%")) {
			lines[last] += " " + word
		} else {
			lines = append(lines, "# "+word)
		}
	}
	return strings.Join(lines, "\n")
}
