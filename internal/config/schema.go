package config

import (
	"encoding/json"
	"slices"
	"strings"
	"unicode"
)

// schema is the part of JSON Schema, draft 7, that describes the file.
type schema struct {
	Dialect              string             `json:"$schema,omitempty"`
	Ref                  string             `json:"$ref,omitempty"`
	Title                string             `json:"title,omitempty"`
	Description          string             `json:"description,omitempty"`
	Default              string             `json:"default,omitempty"`
	Type                 []string           `json:"type,omitempty"`
	Pattern              string             `json:"pattern,omitempty"`
	Examples             []string           `json:"examples,omitempty"`
	Items                *schema            `json:"items,omitempty"`
	Required             []string           `json:"required,omitempty"`
	Properties           map[string]*schema `json:"properties,omitempty"`
	PatternProperties    map[string]*schema `json:"patternProperties,omitempty"`
	AdditionalProperties *bool              `json:"additionalProperties,omitempty"`
	Definitions          map[string]*schema `json:"definitions,omitempty"`
}

// Schema returns a JSON Schema of the file, for editors. It knows keys, types and words. Load checks the rest.
func Schema() ([]byte, error) {
	match := object(inMatch)
	match.Description = "Which requests the route is for. Without it, all of them"
	match.Properties["host"] = listSchema("Host globs, matched without letter case or port")
	match.Properties["path"] = listSchema("Path globs; * crosses slashes")
	match.Properties["method"] = listSchema("Methods; GET also stands for HEAD")
	match.Properties["scheme"] = listSchema("http or https, as the client used it")
	match.Properties["from"] = listSchema("Addresses or CIDRs of the client, as trusted proxies report it")
	for key, what := range map[string]string{"query": "query parameters", "header": "request fields", "cookie": "cookies"} {
		named := listSchema("Names of " + what + ", of which one must be present, or a map from names to globs for their values")
		named.Type = append(named.Type, "object")
		match.Properties[key] = named
	}

	route := object(inRoute)
	routes := &schema{
		Description: "The first route that matches a request gives it its settings",
		Type:        []string{"array", "null"}, Items: reference("route"),
	}
	route.Properties["match"], route.Properties["routes"] = match, reference("routes")

	origin := object(inOrigin)
	origin.Required, origin.Properties["servers"] = []string{"servers"}, listSchema("The addresses of the origin's servers")

	top := object(atTop)
	top.Dialect, top.Title, top.Type = "http://json-schema.org/draft-07/schema#", "herdgate configuration", []string{"object", "null"}
	top.PatternProperties = map[string]*schema{"^x-": {Description: "Ignored; a place for anchors"}}
	top.Properties["routes"], top.Properties["origins"] = reference("routes"), &schema{
		Description: "Origins by name", Type: []string{"object", "null"},
		PatternProperties: map[string]*schema{originName.String(): origin}, AdditionalProperties: new(false),
	}
	top.Definitions = map[string]*schema{"route": route, "routes": routes}
	addEditsSchema(top, route)
	for _, setting := range declarations {
		if setting.allowedIn(atTop) {
			top.Definitions[setting.key()] = setting.schema()
		}
	}
	text, err := json.MarshalIndent(top, "", "  ")
	return append(text, '\n'), err
}

func reference(name string) *schema { return &schema{Ref: "#/definitions/" + name} }

// object has the settings that a place allows, and no other key.
func object(where place) *schema {
	s := &schema{Type: []string{"object"}, Properties: map[string]*schema{}, AdditionalProperties: new(false)}
	for _, setting := range declarations {
		if setting.allowedIn(where) {
			s.Properties[setting.key()] = reference(setting.key())
		}
	}
	return s
}

func listSchema(description string) *schema {
	return &schema{Description: description, Type: []string{"array", "string"}, Items: &schema{Type: []string{"string", "number", "array"}}}
}

func (d declaration) schema() *schema {
	s := &schema{Description: d.help + ". Takes " + d.allowed(), Default: d.defaultValue, Type: []string{"string"}}
	switch {
	case d.form.whole:
		s.Type, s.Items = []string{"array", "string", "integer"}, &schema{Type: []string{"string", "array"}}
	case d.form.kind == kindList:
		return listSchema(d.help)
	case d.form.kind == kindSwitch:
		s.Type, s.Pattern = []string{"boolean", "string", "integer"}, anyCase(slices.Concat(switchWords, d.form.words))
	case d.form.words != nil:
		s.Examples, s.Pattern = d.form.words, anyCase(withOtherSpellings(d.form.words))
	case d.form.kind == kindTextOrNumber:
		s.Type = []string{"string", "number"}
	}
	// Tools that read YAML 1.1 take an unquoted off for false.
	if strings.HasSuffix(d.form.allowed, " off") || slices.Contains(d.form.words, "off") {
		s.Type = append(s.Type, "boolean")
	}
	return s
}

// anyCase matches one of the words in any letter case, or the empty value. JSON Schema's patterns have no flag for case.
func anyCase(words []string) string {
	var pattern strings.Builder
	for _, r := range strings.Join(words, "|") {
		if unicode.IsLetter(r) {
			pattern.WriteString("[" + string(r) + string(unicode.ToUpper(r)) + "]")
		} else {
			pattern.WriteRune(r)
		}
	}
	return "^(" + pattern.String() + ")?$"
}
