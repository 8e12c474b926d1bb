package config

import (
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/caarlos0/env/v11"
)

const prefix = "HERDGATE_"

// declaration is what the tags of one field of Settings say.
type declaration struct {
	name         string       // LEASE_TTL
	field        int          // its index in Settings
	valueType    reflect.Type // the field's type, or what it points to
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
		valueType := field.Type
		if valueType.Kind() == reflect.Pointer {
			valueType = valueType.Elem()
		}
		all = append(all, declaration{
			name: tag.Get("env"), defaultValue: tag.Get("envDefault"), form: syntax,
			field: field.Index[0], valueType: valueType, scopes: strings.Fields(tag.Get("scope")),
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

var declarationsByName = func() map[string]declaration {
	byName := map[string]declaration{}
	for _, setting := range declarations {
		byName[setting.name] = setting
	}
	return byName
}()

func declared(name string) declaration { return declarationsByName[name] }

// parse converts a value by the setting's form, and checks its range.
func (d declaration) parse(value string) (any, error) {
	parsed, err := d.form.parse(value)
	if err == nil && d.inRange(parsed) {
		return parsed, nil
	}
	return nil, d.form.refusal(value, d.allowed())
}

func (d declaration) inRange(parsed any) bool {
	magnitude := func(number any) float64 { return reflect.ValueOf(number).Convert(reflect.TypeFor[float64]()).Float() }
	bound := func(text string) float64 { return magnitude(env.Must(d.form.parse(text))) }
	return (d.min == "" || magnitude(parsed) >= bound(d.min)) && (d.max == "" || magnitude(parsed) <= bound(d.max))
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
