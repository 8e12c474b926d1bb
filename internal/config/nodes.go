package config

import (
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
)

// deepestMerge stops a mapping that merges itself with "<<".
const deepestMerge = 32

// reader takes mappings, lists and values from YAML nodes. It notes each fault and goes on, to report them all at once.
type reader struct {
	source   string
	faults   []error
	warnings []string
	// stopped says that the file is over a limit, and nothing more is read.
	stopped bool

	budget
	routeCount, merges, comparisons int
	// around has the matches of the routes that hold the one being read.
	around []Match
	// pages has the files of respond, by path.
	pages     map[string][]byte
	pageBytes int
}

func (r *reader) stop(line int, format string, values ...any) {
	r.fault(line, format, values...)
	r.stopped = true
}

// afford counts a node as so many values, and reports whether reading may go on.
func (r *reader) afford(node *yaml.Node, values int) bool {
	r.spend(values, len(node.Value))
	switch {
	case len(node.Value) > longestValue:
		r.stop(node.Line, "a value is over the limit of 64 KiB")
	case r.spent():
		r.stop(node.Line, overBudget)
	}
	return !r.stopped
}

func (r *reader) fault(line int, format string, values ...any) {
	r.refuse(faultAt(r.source, line, format, values...))
}

// refuse notes a fault once, however many aliases lead to it.
func (r *reader) refuse(fault error) {
	const mostFaults = 20
	if !r.stopped && len(r.faults) < mostFaults && !slices.ContainsFunc(r.faults, func(known error) bool { return known.Error() == fault.Error() }) {
		r.faults = append(r.faults, fault)
	}
}

func (r *reader) warn(line int, format string, values ...any) {
	r.warnings = append(r.warnings, faultAt(r.source, line, format, values...).Error())
}

// pair is one key of a mapping, and its value with any alias followed.
type pair struct {
	key   string
	line  int
	value *yaml.Node
}

func followAlias(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

// elements returns the items of a list. Any other node counts as a list of one.
func elements(node *yaml.Node) []*yaml.Node {
	if node.Kind != yaml.SequenceNode {
		return []*yaml.Node{node}
	}
	all := make([]*yaml.Node, len(node.Content))
	for i, element := range node.Content {
		all[i] = followAlias(element)
	}
	return all
}

// pairs returns a mapping's own keys, and then those that it merges with "<<". what names the mapping in a message.
func (r *reader) pairs(node *yaml.Node, what string) (all []pair) {
	if r.merges > deepestMerge {
		r.stop(node.Line, "<< is nested over the limit of %d deep, or has an alias that contains itself", deepestMerge)
	}
	if !r.afford(node, 1+len(node.Content)/2) {
		return nil
	}
	r.merges++
	defer func() { r.merges-- }()
	if node.Kind != yaml.MappingNode {
		r.fault(node.Line, `%s must consist of "key: value" pairs, with a space after each colon`, what)
		return nil
	}
	var merged []pair
	lines := map[string]int{}
	for nodes := range slices.Chunk(node.Content, 2) {
		p := pair{key: followAlias(nodes[0]).Value, line: nodes[0].Line, value: followAlias(nodes[1])}
		switch {
		case !r.afford(followAlias(nodes[0]), 0):
			return nil
		case nodes[0].ShortTag() == "!!merge":
			for _, element := range elements(p.value) {
				merged = append(merged, r.pairs(element, "what << merges")...)
			}
		case lines[p.key] > 0:
			r.fault(p.line, "%s is a duplicate key: it is already set on line %d", shown(p.key, false), lines[p.key])
		default:
			all, lines[p.key] = append(all, p), p.line
		}
	}
	for _, p := range merged {
		if lines[p.key] == 0 {
			all, lines[p.key] = append(all, p), p.line
		}
	}
	return all
}

// scalar returns one value as it is written, so that YAML's own idea of a number or a switch plays no part.
func (r *reader) scalar(p pair) (value string, ok bool) {
	switch node := p.value; {
	case !r.afford(node, 1+strings.Count(node.Value, ",")):
	case !strings.HasPrefix(node.ShortTag(), "!!"):
		r.fault(p.line, "%s starts with !, which YAML reads as a tag: put the value in quotes", p.key)
	case isNull(node):
		r.fault(p.line, `%s has no value: give one, or remove the line. A value that starts with # or & needs quotes`, p.key)
	case node.Kind == yaml.SequenceNode:
		r.fault(p.line, "%s is a list: want one value", p.key)
	case node.Kind != yaml.ScalarNode:
		r.fault(p.line, `%s holds "key: value" pairs: want a value. One with a colon or braces may need quotes`, p.key)
	case strings.Contains(node.Value, "${"):
		r.fault(p.line, "%s holds ${...}, but the file does not expand variables: write the value, or use the setting's %s variable", p.key, prefix+"*")
	case strings.ContainsRune(node.Value, utf8.RuneError):
		r.fault(p.line, "%s is not UTF-8 text: save the file as UTF-8", p.key)
	case strings.IndexAny(node.Value, "“”‘’") == 0:
		r.fault(p.line, `%s is in typographic quotes: want "straight" ones`, p.key)
	default:
		return strings.TrimSpace(node.Value), true
	}
	return "", false
}

// list returns the values of a list, or the one value that stands for a list, each with its own line.
func (r *reader) list(p pair) (all []input) {
	for _, element := range elements(p.value) {
		if r.stopped || element.Kind == yaml.SequenceNode && !r.afford(element, 1) {
			return nil
		}
		line := p.line
		if p.value.Kind == yaml.SequenceNode {
			line = element.Line
		}
		// A list within the list lets an alias be extended: [*common, extra].
		for _, item := range elements(element) {
			if value, ok := r.scalar(pair{p.key, line, item}); ok {
				all = append(all, input{r.source, line, value})
			}
		}
	}
	return all
}
