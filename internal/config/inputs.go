package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/caarlos0/env/v11"
)

// input is a value as the user gave it. An empty value stands for the default.
type input struct {
	source string // the flag, variable, file or preset that held it
	line   int    // 0 for a flag or a variable
	value  string
}

// inputs holds values by the name of their setting.
type inputs map[string]input

// overlay merges layers. A later one wins.
func overlay(layers ...inputs) inputs {
	merged := inputs{}
	for _, layer := range layers {
		maps.Copy(merged, layer)
	}
	return merged
}

// only returns a setting with one item of its list as the value, so that an error names that item.
func (given inputs) only(name, item string) inputs {
	return inputs{name: {given[name].source, given[name].line, item}}
}

func (given inputs) valueOf(setting declaration) string {
	return cmp.Or(given[setting.name].value, setting.defaultValue)
}

// parse has package env fill Settings: it looks each variable up, applies the defaults, and converts with our forms.
func (given inputs) parse() (Settings, error) { return given.parseWith(parsedValues{}) }

// parsedValues has results by a setting's name and value, so that a list which thousands of routes inherit is parsed once.
type parsedValues map[[2]string]any

func (given inputs) parseWith(known parsedValues) (Settings, error) {
	variables := make(map[string]string, len(given))
	for name, in := range given {
		variables[prefix+name] = in.value
	}
	// env chooses a parser by type, and one type has many forms. It calls OnSet just before the parser.
	var current string
	byForm := func(value string) (any, error) {
		if parsed, found := known[[2]string{current, value}]; found {
			return parsed, nil
		}
		parsed, err := declared(current).parse(value)
		if err != nil {
			return nil, given.reject(current, err.Error())
		}
		known[[2]string{current, value}] = parsed
		return parsed, nil
	}
	parsers := map[reflect.Type]env.ParserFunc{}
	for _, setting := range declarations {
		parsers[setting.valueType] = byForm
	}
	s, err := env.ParseAsWithOptions[Settings](env.Options{
		Environment: variables, Prefix: prefix, FuncMap: parsers,
		OnSet: func(variable string, _ any, _ bool) { current = strings.TrimPrefix(variable, prefix) },
	})
	if first, ok := errors.AsType[env.ParseError](err); ok {
		return Settings{}, first.Err
	}
	s.derive()
	return s, err
}

// reject words the error for a setting: where it was given, its value and the problem.
func (given inputs) reject(name, problem string) error {
	setting, in := declared(name), given[name]
	state := "not set"
	if value := given.valueOf(setting); value != "" {
		state = shown(value, setting.form.secret)
	}
	switch {
	case in.line > 0:
		return faultAt(in.source, in.line, "%s is %s: %s", setting.key(), state, problem)
	case in.source == setting.flag():
		return fmt.Errorf("%s (%s) is %s: %s", setting.flag(), setting.variable(), state, problem)
	}
	return fmt.Errorf("%s (%s) is %s: %s", setting.variable(), setting.flag(), state, problem)
}

// nearest returns the name that is most like text. One that
// starts with text, as --redis-url does with --redis, is nearer than a mere look-alike.
func nearest(text string, names []string) string {
	distance := func(name string) int {
		edits := levenshtein.ComputeDistance(text, name)
		if edits > 2 && !strings.HasPrefix(name, text) && !strings.HasPrefix(text, name) {
			edits += 100
		}
		return edits
	}
	return slices.MinFunc(names, func(a, b string) int { return distance(a) - distance(b) })
}

// didYouMean ends a message with the nearest name. It is empty if no name is like text.
func didYouMean(text string, names []string) string {
	const longest = 100 // a longer text is like none, and costly to compare
	if text == "" || len(text) > longest {
		return ""
	}
	name := nearest(text, names)
	edits, own := levenshtein.ComputeDistance(text, name), strings.TrimLeft(strings.TrimPrefix(text, prefix), "-")
	if edits > min(2, (len(own)+1)/2) && edits > len(own)/4 && !strings.HasPrefix(name, text) && !strings.HasPrefix(text, name) {
		return ""
	}
	return "; did you mean " + name + "?"
}

// settingSpelt returns the setting that has this spelling, or else the end of a message about it.
func settingSpelt(text string, spelling func(declaration) string) (setting declaration, hint string, found bool) {
	names := make([]string, len(declarations))
	for i, setting := range declarations {
		names[i] = spelling(setting)
	}
	if at := slices.Index(names, text); at >= 0 {
		return declarations[at], "", true
	}
	if strings.HasPrefix(strings.ToUpper(text), prefix) {
		text = strings.ToUpper(text)
	}
	return declaration{}, didYouMean(text, names), false
}
