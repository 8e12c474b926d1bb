package config

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/caarlos0/env/v11"
)

// Load returns these when the arguments ask for the help text or the version.
var (
	ErrHelp    = errors.New("help requested")
	ErrVersion = errors.New("version requested")
)

// input is a value as the user gave it.
type input struct {
	source string // the flag or variable that held it
	value  string
}

// inputs holds values by the name of their setting.
type inputs map[string]input

// Load reads the settings from args, which exclude the program's name, and
// from environ, in the form of os.Environ. A flag wins over its variable, and
// an empty value means the default. An error is one line and holds no secret.
// Warnings come with an error too, since a misspelt variable may be its cause.
func Load(args, environ []string) (s Settings, warnings []string, err error) {
	given, warnings := readVariables(environ)
	if err := given.readFlags(args); err != nil {
		return Settings{}, warnings, err
	}
	if s, err = given.parse(); err == nil {
		err = given.check(s)
	}
	if err != nil {
		return Settings{}, warnings, err
	}
	return s, warnings, nil
}

// LoadOnly reads just the named settings, such as "LISTEN", from environ and
// leaves the others at their defaults. It is for commands that talk to a
// running proxy, and so requires nothing and opens no file.
func LoadOnly(environ []string, names ...string) (s Settings, warnings []string, err error) {
	given, warnings := readVariables(environ)
	for name := range given {
		if !slices.Contains(names, name) {
			delete(given, name)
		}
	}
	s, err = given.parse()
	return s, warnings, err
}

// notOurs matches the test suite's variables, and those that Kubernetes sets
// in every pod beside a Service whose name starts with herdgate.
var notOurs = regexp.MustCompile(`^` + prefix + `(TEST_|(\w+_)?(SERVICE_(HOST|PORT)|PORT_\d+_(TCP|UDP)|PORT=(tcp|udp)://))`)

func readVariables(environ []string) (given inputs, warnings []string) {
	given = inputs{}
	for _, entry := range environ {
		variable, value, _ := strings.Cut(entry, "=")
		if !strings.HasPrefix(strings.ToUpper(variable), prefix) || notOurs.MatchString(entry) {
			continue
		}
		closest := nearest(strings.ToUpper(variable), declaration.variable)
		if closest.variable() != variable {
			warnings = append(warnings, fmt.Sprintf("%s is not a setting and is ignored; did you mean %s?", variable, closest.variable()))
			continue
		}
		given[closest.name] = input{variable, value}
	}
	return given, warnings
}

// readFlags does not use package flag, whose errors quote whole arguments,
// secrets included, and which stops reading at "--access-log false".
func (given inputs) readFlags(args []string) error {
	for len(args) > 0 {
		argument := args[0]
		args = args[1:]
		if !strings.HasPrefix(argument, "-") {
			return strayArgument(argument, given)
		}
		name, value, hasValue := strings.Cut(argument, "=")
		name = "--" + strings.TrimLeft(name, "-")
		switch name {
		case "--help", "--h":
			return ErrHelp
		case "--version":
			return ErrVersion
		}
		setting := nearest(name, declaration.flag)
		if setting.flag() != name {
			// A flag and its value may have been quoted as one argument.
			name, _, _ = strings.Cut(name, " ")
			return fmt.Errorf("unknown flag %s; did you mean %s?", shown(name, false), nearest(name, declaration.flag).flag())
		}
		isSwitch := setting.form.placeholder == ""
		switch {
		case hasValue:
		case len(args) > 0 && !strings.HasPrefix(args[0], "--") && (!isSwitch || !strings.HasPrefix(args[0], "-")):
			value, args = args[0], args[1:]
		case isSwitch:
			value = "true"
		default:
			return fmt.Errorf("%s has no value: want %s", name, setting.allowed())
		}
		given[setting.name] = input{name, value}
	}
	return nil
}

func strayArgument(argument string, given inputs) error {
	if argument == "help" {
		return ErrHelp
	}
	if argument == "version" {
		return ErrVersion
	}
	// After a secret, a stray word may be the rest of it.
	secret := slices.ContainsFunc(declarations, func(d declaration) bool {
		return d.form.secret && given[d.name].source == d.flag()
	})
	return fmt.Errorf("unexpected argument %s: want flags such as --origin URL, or first a command: warm, purge or explain", shown(argument, secret))
}

// nearest returns the setting whose spelling is most like text. One that
// contains text, as --redis-url does --redis, is nearer than a mere look-alike.
func nearest(text string, spelling func(declaration) string) declaration {
	distance := func(d declaration) int {
		edits := levenshtein.ComputeDistance(text, spelling(d))
		if edits > 2 && !strings.HasPrefix(spelling(d), text) && !strings.HasPrefix(text, spelling(d)) {
			edits += 100
		}
		return edits
	}
	return slices.MinFunc(declarations, func(a, b declaration) int { return distance(a) - distance(b) })
}

func (given inputs) parse() (Settings, error) {
	canonical := map[string]string{}
	for _, setting := range declarations {
		value := strings.TrimSpace(given[setting.name].value)
		if setting.name != "ADMIN_TOKEN" {
			value = unquote(value)
		}
		if value == "" {
			value = setting.defaultValue
		}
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
	return s, err
}

// unquote removes the quotes that docker's --env-file leaves on a value.
func unquote(value string) string {
	if last := len(value) - 1; last > 0 && value[0] == value[last] && (value[0] == '"' || value[0] == '\'') {
		return value[1:last]
	}
	return value
}

// reject words the error for a setting: its names, its value and the problem.
func (given inputs) reject(name, problem string) error {
	setting := declarations[slices.IndexFunc(declarations, func(d declaration) bool { return d.name == name })]
	value := given[name].value
	if value == "" {
		value = setting.defaultValue
	}
	used, other := setting.variable(), setting.flag()
	if given[name].source == other {
		used, other = other, used
	}
	if value == "" {
		return fmt.Errorf("%s (%s) is not set: %s", used, other, problem)
	}
	return fmt.Errorf("%s (%s) is %s: %s", used, other, shown(value, setting.form.secret), problem)
}
