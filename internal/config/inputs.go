package config

import (
	"cmp"
	"fmt"
	"maps"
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

func (given inputs) valueOf(setting declaration) string {
	return cmp.Or(given[setting.name].value, setting.defaultValue)
}

func (given inputs) parse() (Settings, error) {
	canonical := map[string]string{}
	for _, setting := range declarations {
		value := given.valueOf(setting)
		if value == "" {
			continue
		}
		text, err := setting.canonical(value)
		if err != nil {
			return Settings{}, given.reject(setting.name, err.Error())
		}
		canonical[setting.name] = text
	}
	s, err := env.ParseAsWithOptions[Settings](env.Options{Environment: canonical})
	if s.AdminListen == "off" {
		s.AdminListen = ""
	}
	if slices.Contains(s.Compress, "off") {
		s.Compress = nil
	}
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

func nearestSetting(text string, spelling func(declaration) string) declaration {
	names := make([]string, len(declarations))
	for i, setting := range declarations {
		names[i] = spelling(setting)
	}
	return declarations[slices.Index(names, nearest(text, names))]
}
