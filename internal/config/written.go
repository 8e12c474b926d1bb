package config

import "go.yaml.in/yaml/v3"

// Written is what the operator set at the top level or in one route, without what it inherits or a preset adds.
// A nil Written sets nothing.
type Written struct {
	values inputs
	// inFile has the file's own values, of which flags and variables may have replaced some.
	inFile  inputs
	edits   edits
	origins []namedOrigin
}

// Source returns the file, flag or variable that set a key such as "cache", or "" if none did.
// outranksFile is true for a flag or a variable.
func (w *Written) Source(key string) (source string, outranksFile bool) {
	for _, setting := range declarations {
		if w != nil && setting.key() == key {
			in := w.values[setting.name]
			return in.source, in.source != "" && in.line == 0
		}
	}
	return "", false
}

// YAML returns the values as a mapping in the file's terms, with the named origins and without routes. Of flags and
// variables it has only those that a reload could change. It has no secret: secrets has the keys that were left out of a file.
func (w *Written) YAML() (node *yaml.Node, secrets []string) {
	all := newMapping(0)
	if w == nil {
		return &all.Node, nil
	}
	for _, setting := range declarations {
		values := w.values
		if in := values[setting.name]; in.line == 0 && (len(setting.scopes) == 0 || in.value == "") {
			values = w.inFile
		}
		switch in, set := values[setting.name]; {
		case !set:
		case setting.name == "ADMIN_TOKEN", setting.form.secret && maskURL(in.value) != in.value:
			secrets = append(secrets, setting.key())
		default:
			value := values.node(setting)
			value.LineComment = ""
			all.add(setting.key(), value)
		}
	}
	secrets = append(secrets, w.edits.addTo(all)...)
	if len(w.origins) > 0 {
		origins := showOrigins(w.origins)
		removeComments(origins)
		all.add("origins", origins)
	}
	return &all.Node, secrets
}

func removeComments(node *yaml.Node) {
	node.LineComment = ""
	for _, inner := range node.Content {
		removeComments(inner)
	}
}

// YAML returns the value of a route's match key.
func (m Match) YAML() *yaml.Node {
	match := newMapping(yaml.FlowStyle)
	if len(m.Hosts) > 0 {
		match.add("host", listNode(m.Hosts))
	}
	if len(m.Paths) > 0 {
		match.add("path", listNode(m.Paths))
	}
	addConditions(match, m.Conditions)
	return &match.Node
}
