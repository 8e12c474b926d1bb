package config

import (
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const prefix = "HERDGATE_"

// declaration is what the tags of one field of Settings say.
type declaration struct {
	name         string // LEASE_TTL
	field        int    // its index in Settings
	scopes       []string
	defaultValue string
	form         form
	min, max     string
	help, group  string
}

var declarations = declare()

func declare() []declaration {
	var all []declaration
	for field := range reflect.TypeFor[Settings]().Fields() {
		tag := field.Tag
		if tag == "" {
			continue
		}
		syntax := forms[tag.Get("form")]
		if words := tag.Get("oneOf"); words != "" {
			syntax = oneOf(strings.Fields(words))
		}
		all = append(all, declaration{
			name: tag.Get("env"), defaultValue: tag.Get("envDefault"), form: syntax,
			field: field.Index[0], scopes: strings.Fields(tag.Get("scope")),
			min: tag.Get("min"), max: tag.Get("max"), help: tag.Get("help"), group: tag.Get("group"),
		})
	}
	return all
}

func (d declaration) variable() string { return prefix + d.name }

func (d declaration) flag() string { return "--" + d.key() }

// key is the setting's name in the file.
func (d declaration) key() string { return strings.ToLower(strings.ReplaceAll(d.name, "_", "-")) }

// place is a part of the file that holds settings.
type place string

const (
	atTop    place = "top"
	inRoute  place = "route"
	inOrigin place = "origin"
)

func (d declaration) allowedIn(where place) bool {
	return where == atTop && d.name != "CONFIG" || slices.Contains(d.scopes, string(where))
}

func declared(name string) declaration {
	return declarations[slices.IndexFunc(declarations, func(d declaration) bool { return d.name == name })]
}

// canonical checks a value and returns it in the spelling that package env parses.
func (d declaration) canonical(value string) (string, error) {
	if text, ok := d.form.canonical(value); ok && d.inRange(text) {
		return text, nil
	}
	if meant, found := d.form.likelyMeaning(value); found {
		return "", fmt.Errorf("want %s; did you mean %q?", d.allowed(), meant)
	}
	return "", fmt.Errorf("want %s", d.allowed())
}

func (d declaration) inRange(canonical string) bool {
	// The canonical text of every form with a range is a number, or one of nanoseconds.
	magnitude := func(text string) float64 {
		number, _ := strconv.ParseFloat(strings.TrimSuffix(text, "ns"), 64)
		return number
	}
	bound := func(text string) float64 {
		text, _ = d.form.canonical(text)
		return magnitude(text)
	}
	return (d.min == "" || magnitude(canonical) >= bound(d.min)) &&
		(d.max == "" || magnitude(canonical) <= bound(d.max))
}

func (d declaration) allowed() string {
	allowed := d.form.allowed
	if d.min != "" {
		allowed += ", at least " + d.min
	}
	if d.max != "" {
		allowed += ", at most " + d.max
	}
	return allowed
}

var (
	schemePattern = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+-]*://`)
	// A secret can be pasted into the wrong setting, so every value is screened.
	secretPattern = regexp.MustCompile(`(?i)@|password|PRIVATE KEY`)
)

// shown returns a value as an error may quote it: on one line and without a secret.
func shown(value string, secret bool) string {
	if !secret && !secretPattern.MatchString(value) {
		return strconv.Quote(value)
	}
	if scheme := schemePattern.FindString(value); scheme != "" {
		return strconv.Quote(scheme + "***")
	}
	return `"***"`
}
