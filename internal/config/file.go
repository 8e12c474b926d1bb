package config

import (
	"errors"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// file is a configuration file or a preset. Each value in it is valid by itself.
type file struct {
	section
	origins  []namedOrigin
	warnings []string
}

// section is the top level of a file, or a route.
type section struct {
	source string
	line   int
	match  Match
	values inputs
	edits
	routes []section
}

type namedOrigin struct {
	name    string
	servers []*url.URL
	values  inputs
}

// readFile reads those top-level keys of the file that are wanted.
func (given inputs) readFile(path string, wanted func(key string) bool) (file, error) {
	data, err := given.read("CONFIG", path, largestFile)
	if err != nil {
		return file{}, err
	}
	return parseFile(path, data, wanted)
}

func everyKey(string) bool { return true }

func parseFile(source string, data []byte, wanted func(key string) bool) (file, error) {
	root, err := parseDocument(source, data)
	if root == nil {
		return file{}, err
	}
	r := &reader{source: source, pages: map[string][]byte{}}
	f := file{section: section{values: inputs{}}}
	for _, p := range r.pairs(root, "the file") {
		switch {
		case !wanted(p.key), strings.HasPrefix(p.key, "x-"): // x- keys hold anchors, as in Compose.
		case p.key == "origins":
			f.origins = r.origins(p)
		case p.key == "routes":
			f.routes = r.routes(p)
		default:
			r.key(p, atTop, &f.section)
		}
	}
	f.warnings = r.warnings
	return f, errors.Join(r.faults...)
}

// setting checks one key and its value, and adds them to values.
func (r *reader) setting(p pair, where place, values inputs) {
	at := slices.IndexFunc(declarations, func(d declaration) bool { return d.key() == p.key })
	if at < 0 || !declarations[at].allowedIn(where) {
		r.fault(p.line, "%s", wrongKey(p.key, where))
		return
	}
	setting := declarations[at]
	var parts []input
	if setting.form.kind == kindList {
		parts = r.list(p)
	} else if value, ok := r.scalar(p); ok {
		parts = []input{{r.source, p.line, value}}
	}
	var texts []string
	for _, part := range parts {
		if part.value == "" {
			continue
		}
		if _, err := setting.parse(part.value); err != nil {
			r.refuse(inputs{setting.name: part}.reject(setting.name, err.Error()))
		}
		texts = append(texts, part.value)
	}
	value := strings.Join(texts, setting.form.separator())
	switch directory := filepath.Dir(r.source); setting.form.placeholder {
	case "FILE", "DIR":
		value = inDirectory(directory, value)
	case "FILES":
		value = strings.Join(readPaths(value, directory), pathSeparator)
	}
	values[setting.name] = input{r.source, p.line, value}
}

func (r *reader) routes(p pair) (all []section) {
	if isNull(p.value) {
		return nil
	}
	if len(r.around) >= deepestRoute {
		r.stop(p.line, "routes are nested over the limit of %d deep, or have an alias that contains itself", deepestRoute)
	}
	earlier := earlierRoutes{}
	for _, node := range elements(p.value) {
		r.routeCount++
		if r.routeCount > mostRoutes {
			r.stop(node.Line, "too many routes: the limit is 10,000")
		}
		if r.stopped {
			return nil
		}
		route := r.route(node)
		if len(r.faults) == 0 {
			r.warnIfNeverUsed(route, earlier)
		}
		earlier.add(route)
		all = append(all, route)
	}
	return all
}

func (r *reader) route(node *yaml.Node) section {
	route := section{source: r.source, line: node.Line, values: inputs{}}
	var nested pair
	for _, p := range r.pairs(node, "a route") {
		switch p.key {
		case "match":
			route.match = r.match(p)
		case "routes":
			nested = p
		default:
			r.key(p, inRoute, &route)
		}
	}
	if nested.value != nil {
		r.around = append(r.around, route.match)
		route.routes = r.routes(nested)
		r.around = r.around[:len(r.around)-1]
	}
	return route
}

// originName has neither dot nor colon, so that no name looks like an address.
var originName = regexp.MustCompile(`^[A-Za-z][\w-]*$`)

func (r *reader) origins(p pair) (all []namedOrigin) {
	if isNull(p.value) {
		return nil
	}
	for _, entry := range r.pairs(p.value, "origins") {
		switch {
		case !originName.MatchString(entry.key):
			r.fault(entry.line, "an origin is named %s: want letters, digits, - and _, with a letter first", shown(entry.key, false))
		case entry.value.Kind != yaml.MappingNode:
			r.fault(entry.line, "origin %s has no servers: want %s: {servers: [host:port]}", entry.key, entry.key)
		default:
			all = append(all, r.origin(entry))
		}
	}
	return all
}

func (r *reader) origin(entry pair) namedOrigin {
	o, faults := namedOrigin{name: entry.key, values: inputs{}}, len(r.faults)
	for _, p := range r.pairs(entry.value, "an origin") {
		if p.key == "servers" {
			o.servers = r.servers(p)
		} else {
			r.setting(p, inOrigin, o.values)
		}
	}
	if len(o.servers) == 0 && len(r.faults) == faults {
		r.fault(entry.line, "origin %s has no servers: want servers: [host:port]", o.name)
	}
	return o
}

func (r *reader) servers(p pair) (all []*url.URL) {
	for _, part := range r.list(p) {
		for _, address := range items(part.value) {
			parsed, err := declared("ORIGIN").parse(address)
			if err != nil {
				r.fault(part.line, "servers has %s: %v", shown(address, false), err)
				continue
			}
			server := new(parsed.(url.URL))
			switch {
			case slices.ContainsFunc(all, func(known *url.URL) bool { return known.String() == server.String() }):
				r.fault(part.line, "servers has %s twice", shown(address, false))
			case len(all) > 0 && basePath(server) != basePath(all[0]):
				r.fault(part.line, "servers has %s: want the same base path for every server of an origin", shown(address, false))
			}
			all = append(all, server)
		}
	}
	return all
}

func basePath(server *url.URL) string {
	if server.Scheme == "unix" {
		return ""
	}
	return server.EscapedPath()
}
