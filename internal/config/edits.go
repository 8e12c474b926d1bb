package config

import (
	"cmp"
	"maps"
	"mime"
	"net/http"
	"net/textproto"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/herdgate/herdgate/internal/cache/rewrite"
	"github.com/herdgate/herdgate/internal/text/credential"
)

const (
	inHeaders  place = "headers"
	inRedirect place = "redirect"
	inRespond  place = "respond"
)

// edits has the keys that exist only in the file: request-headers, response-headers, redirect and respond.
type edits struct {
	request, response rewrite.Headers
	answer            *rewrite.Answer
	// answerFile is where the answer's content came from.
	answerFile string
}

func (e edits) isZero() bool { return e.request.IsZero() && e.response.IsZero() && e.answer == nil }

// with adds the edits of an inner route.
func (e edits) with(inner edits) edits {
	return edits{request: e.request.With(inner.request), response: e.response.With(inner.response), answer: cmp.Or(inner.answer, e.answer)}
}

// key reads one key of the top level or of a route, other than match, routes and origins.
func (r *reader) key(p pair, where place, into *section) {
	switch answers := where == inRoute && (p.key == "redirect" || p.key == "respond"); {
	case p.key == "request-headers":
		into.request = r.headers(p, rewrite.OfRequest)
	case p.key == "response-headers":
		into.response = r.headers(p, rewrite.OfResponse)
	case answers && into.answer != nil:
		r.fault(p.line, "this route has both redirect and respond: remove one")
	case answers:
		into.answer, into.answerFile = r.answer(p)
	default:
		r.setting(p, where, into.values)
	}
}

func (r *reader) headers(p pair, side rewrite.Side) (h rewrite.Headers) {
	if p.value.Kind != yaml.MappingNode {
		r.fault(p.line, "%s needs set or remove, as in {set: {Name: value}, remove: [Name]}", p.key)
		return h
	}
	lines := map[string]int{}
	field := func(line int, name string) string {
		canonical := textproto.CanonicalMIMEHeaderKey(name)
		if err := rewrite.CheckField(side, name); err != nil {
			before, _, _ := strings.Cut(name, ":") // a value may follow, and be a secret
			r.fault(line, "%s has %s: %v", p.key, shown(before, false), err)
		} else if lines[canonical] > 0 {
			r.fault(line, "%s has %s twice: it is also on line %d", p.key, canonical, lines[canonical])
		}
		lines[canonical] = line
		return canonical
	}
	for _, part := range r.pairs(p.value, p.key) {
		switch part.key {
		case "set":
			h.Set = map[string]string{}
			for _, entry := range r.pairs(part.value, "set") {
				value, _ := r.scalar(entry)
				if err := rewrite.CheckValue(value); err != nil {
					r.fault(entry.line, "the value of %s: %v", shown(entry.key, false), err)
				}
				h.Set[field(entry.line, entry.key)] = value
			}
		case "remove":
			for _, entry := range r.list(part) {
				for _, name := range items(entry.value) {
					h.Remove = append(h.Remove, field(entry.line, name))
				}
			}
		default:
			r.fault(part.line, "%s", wrongKey(part.key, inHeaders))
		}
	}
	return h
}

// answer reads redirect or respond. The short form of the first is its target, and of the second its status.
func (r *reader) answer(p pair) (a *rewrite.Answer, file string) {
	a, faults := &rewrite.Answer{}, len(r.faults)
	where := place(p.key)
	parts := []pair{{structureKeys[where][0], p.line, p.value}}
	if p.value.Kind == yaml.MappingNode {
		parts = r.pairs(p.value, p.key)
	}
	if where == inRedirect {
		a.Status = http.StatusPermanentRedirect
	}
	for _, part := range parts {
		if !slices.Contains(structureKeys[where], part.key) {
			r.fault(part.line, "%s", wrongKey(part.key, where))
			continue
		}
		switch value, ok := r.scalar(part); {
		case !ok:
		case part.key == "status":
			a.Status, _ = count(value) // Check refuses 0
		case part.key == "to":
			a.Location = value
		case part.key == "body":
			a.Text = part.value.Value
		default:
			file = inDirectory(filepath.Dir(r.source), value)
			a.Content = r.page(part.line, file)
			a.ContentType = cmp.Or(mime.TypeByExtension(filepath.Ext(file)), http.DetectContentType(a.Content))
		}
	}
	switch err := a.Check(); {
	case len(r.faults) > faults:
	case where == inRedirect && a.Location == "":
		r.fault(p.line, `redirect has no target: want one such as "https://{host}{uri}"`)
	case a.Text != "" && file != "":
		r.fault(p.line, "respond has both body and file: remove one")
	case err != nil:
		r.fault(p.line, "%s: %v", p.key, err)
	}
	return a, file
}

// page reads a file once, however many routes name it.
func (r *reader) page(line int, path string) []byte {
	if content, known := r.pages[path]; known {
		return content
	}
	content, err := readLimited(path, largestPage)
	if err != nil {
		r.fault(line, "file is %s: %v", shown(path, false), err)
	}
	r.pageBytes += len(content)
	if r.pageBytes > largestPages {
		r.fault(line, "the files of respond are over the limit of 64 MiB together")
		return nil
	}
	r.pages[path] = content
	return content
}

// addTo writes the edits in the file's terms. It returns the keys of the secrets that it has masked.
func (e edits) addTo(to *mapping) (secrets []string) {
	for i, h := range []rewrite.Headers{e.request, e.response} {
		key, rules, set := []string{"request-headers", "response-headers"}[i], newMapping(0), newMapping(0)
		for _, field := range slices.Sorted(maps.Keys(h.Set)) {
			value := h.Set[field]
			if key == "request-headers" && isSecretField(field) {
				value, secrets = mask, append(secrets, field+" in "+key)
			}
			set.add(field, textNode(value))
		}
		if len(h.Set) > 0 {
			rules.add("set", &set.Node)
		}
		if len(h.Remove) > 0 {
			rules.add("remove", listNode(h.Remove))
		}
		if !h.IsZero() {
			to.add(key, &rules.Node)
		}
	}
	if e.answer == nil {
		return secrets
	}
	key, answer := "respond", newMapping(yaml.FlowStyle)
	answer.add("status", &yaml.Node{Kind: yaml.ScalarNode, Value: strconv.Itoa(e.answer.Status)})
	switch {
	case e.answer.Location != "":
		key = "redirect"
		answer.add("to", textNode(e.answer.Location))
	case e.answerFile != "":
		answer.add("file", textNode(absolute(e.answerFile)))
	case e.answer.Text != "":
		answer.add("body", textNode(e.answer.Text))
	}
	to.add(key, &answer.Node)
	return secrets
}

func isSecretField(field string) bool {
	return credential.KindOf(field) != credential.None || strings.Contains(field, "Secret") || strings.Contains(field, "Password")
}

func addEditsSchema(top, route *schema) {
	text := func(description string) *schema {
		return &schema{Description: description, Type: []string{"string", "number", "boolean"}}
	}
	closed := func(description string, types []string, properties map[string]*schema) *schema {
		return &schema{Description: description, Type: types, Properties: properties, AdditionalProperties: new(false)}
	}
	top.Definitions["headers"] = closed("Header rules, which add to the inherited ones", []string{"object"}, map[string]*schema{
		"set":    {Description: "Fields and their values, which may hold {scheme}, {host}, {path}, {uri} and {client}", Type: []string{"object"}},
		"remove": listSchema("Names of fields"),
	})
	for _, key := range []string{"request-headers", "response-headers"} {
		top.Properties[key], route.Properties[key] = reference("headers"), reference("headers")
	}
	route.Properties["redirect"] = closed("Answers with a redirect to this URL or path", []string{"object", "string"}, map[string]*schema{
		"to": text("The URL or path"), "status": text("301, 302, 303, 307 or 308, the default"),
	})
	route.Properties["respond"] = closed("Answers without the origin", []string{"object", "integer"}, map[string]*schema{
		"status": text("The status"), "body": text("Plain text to send"), "file": text("A file to send"),
	})
}
