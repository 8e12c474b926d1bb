package config

import (
	"fmt"
	"net/url"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
	"go.yaml.in/yaml/v3"
)

const mask = "***"

// Show loads the configuration as Load does, and returns it as a file: every setting in force,
// with presets expanded and secrets masked. A comment names the source of each value but a default.
func Show(args, environ []string) (text string, warnings []string, err error) {
	top, warnings, err := loadAll(args, environ)
	if err != nil {
		return "", warnings, err
	}
	text, err = top.show()
	return text, warnings, err
}

// mapping builds a YAML mapping in the order of its keys.
type mapping struct{ yaml.Node }

func newMapping(style yaml.Style) *mapping {
	return &mapping{yaml.Node{Kind: yaml.MappingNode, Style: style}}
}

func (m *mapping) add(key string, value *yaml.Node) {
	m.Content = append(m.Content, textNode(key), value)
}

func textNode(text string) *yaml.Node {
	return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: text}
}

func listNode(texts []string) *yaml.Node {
	list := &yaml.Node{Kind: yaml.SequenceNode, Style: yaml.FlowStyle}
	for _, text := range texts {
		list.Content = append(list.Content, textNode(text))
	}
	return list
}

func (top resolved) show() (string, error) {
	// The named origin's own values are shown with it, and must not become every origin's.
	values := top.withoutOrigin
	if top.settings.RedisURL != "" && top.settings.Namespace == "" {
		values = overlay(values, inputs{"NAMESPACE": {source: "derived", value: top.settings.NamespaceInForce()}})
	}
	if top.settings.DiskPath != "" && values["SLICE_SIZE"].value == "" {
		values = overlay(values, inputs{"SLICE_SIZE": {source: "derived", value: humanize.IBytes(sliceWithDisk)}})
	}
	root := newMapping(0)
	for _, setting := range declarations {
		switch {
		case !setting.allowedIn(atTop) || values.valueOf(setting) == "":
		case setting.name == "ADMIN_TOKEN":
			// As a value, the mask would be a token that everyone knows.
			root.HeadComment = fmt.Sprintf("%s: %q is set by %s", setting.key(), mask, values[setting.name].where())
		default:
			root.add(setting.key(), values.node(setting))
		}
	}
	top.edits.addTo(root)
	if len(top.origins) > 0 {
		root.add("origins", showOrigins(top.origins))
	}
	top.showRoutes(root)
	var text strings.Builder
	encoder := yaml.NewEncoder(&text)
	encoder.SetIndent(2)
	if err := encoder.Encode(&root.Node); err != nil {
		return "", err
	}
	err := encoder.Close()
	return text.String(), err
}

func showOrigins(origins []namedOrigin) *yaml.Node {
	all := newMapping(0)
	for _, o := range origins {
		var servers []string
		for _, server := range o.servers {
			servers = append(servers, strings.Replace(server.String(), "unix://", "unix:", 1))
		}
		one := newMapping(0)
		one.add("servers", listNode(servers))
		for _, setting := range declarations {
			if _, set := o.values[setting.name]; set {
				one.add(setting.key(), o.values.node(setting))
			}
		}
		all.add(o.name, &one.Node)
	}
	return &all.Node
}

// showRoutes adds the routes within outer. Each has what the operator set in it, and what its preset changes.
func (outer resolved) showRoutes(to *mapping) {
	list := &yaml.Node{Kind: yaml.SequenceNode}
	for _, route := range outer.routes {
		one := newMapping(0)
		one.add("match", route.match.YAML())
		for _, setting := range declarations {
			if _, own := route.own[setting.name]; own || route.withoutOrigin.valueOf(setting) != outer.withoutOrigin.valueOf(setting) {
				one.add(setting.key(), route.withoutOrigin.node(setting))
			}
		}
		route.edits.addTo(one)
		route.showRoutes(one)
		list.Content = append(list.Content, &one.Node)
	}
	if len(list.Content) > 0 {
		to.add("routes", list)
	}
}

// node writes a setting's value as it was given, so that 5m stays 5m.
func (given inputs) node(setting declaration) *yaml.Node {
	value := given.valueOf(setting)
	node := textNode(value)
	on, isSwitch := onOrOff(value)
	switch {
	case setting.form.holdsPaths():
		paths := readPaths(value, "")
		for i := range paths {
			paths[i] = absolute(paths[i])
		}
		node = listNode(paths)
		if len(paths) == 1 {
			node = node.Content[0]
		}
	case setting.form.kind == kindList && (!setting.form.whole || len(items(value)) > 1):
		node = listNode(items(value))
	case value == "":
	case setting.form.secret:
		node.Value = maskURL(value)
	case setting.form.placeholder == "FILE":
		node.Value = absolute(value)
	case setting.form.kind == kindSwitch && isSwitch:
		node.Tag, node.Value = "", strconv.FormatBool(on)
		if slices.Contains([]string{"on", "off"}, setting.defaultValue) {
			node.Value = map[bool]string{true: "on", false: "off"}[on]
		}
	case setting.form.words != nil:
		node.Value = usualSpelling(value)
	case setting.form.kind == kindTextOrNumber && strings.Trim(value, "0123456789.") == "":
		node.Tag = ""
	}
	node.LineComment = given[setting.name].where()
	return node
}

func absolute(path string) string {
	if full, err := filepath.Abs(path); err == nil {
		return full
	}
	return path
}

func (in input) where() string {
	if in.line > 0 {
		return fmt.Sprintf("%s, line %d", filepath.Base(in.source), in.line)
	}
	return in.source
}

// maskURL hides the user and password of a valid Redis URL, before its host or among its options.
func maskURL(value string) string {
	scheme, rest, _ := strings.Cut(value, "://")
	parsed, err := url.Parse(value)
	// With an unescaped # in a password, a part of it is read as the host.
	if err != nil || parsed.Fragment != "" {
		return scheme + "://" + mask
	}
	rest, query, hasQuery := strings.Cut(rest, "?")
	if parsed.User != nil {
		rest = ":" + mask + rest[strings.LastIndex(rest, "@"):]
	}
	if !hasQuery {
		return scheme + "://" + rest
	}
	parameters := strings.Split(query, "&")
	for i, parameter := range parameters {
		if name, _, _ := strings.Cut(parameter, "="); name == "password" || name == "username" || strings.Contains(name, "%") {
			parameters[i] = name + "=" + mask
		}
	}
	return scheme + "://" + rest + "?" + strings.Join(parameters, "&")
}
