package config

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/caarlos0/env/v11"
)

// notOurs matches the test suite's variables, and those that Kubernetes sets
// in every pod beside a Service whose name starts with herdgate.
var notOurs = regexp.MustCompile(`^` + prefix + `(TEST_|(\w+_)?(SERVICE_(HOST|PORT)|PORT_\d+_(TCP|UDP)|PORT=(tcp|udp)://))`)

func readVariables(environ []string) (given inputs, warnings []string) {
	given = inputs{}
	variables := env.ToMap(environ)
	for _, entry := range environ {
		variable, _, _ := strings.Cut(entry, "=")
		if !strings.HasPrefix(strings.ToUpper(variable), prefix) || notOurs.MatchString(entry) {
			continue
		}
		setting, hint, found := settingSpelt(variable, declaration.variable)
		if !found {
			warnings = append(warnings, variable+" is not a setting and is ignored"+hint)
			continue
		}
		// Compose turns an unset variable into an empty one, which must not hide the file's value.
		if value := setting.unwrap(variables[variable]); value != "" {
			given[setting.name] = input{source: variable, value: value}
		}
	}
	return given, warnings
}

// readFlags does not use package flag, whose errors quote whole arguments,
// secrets included, and which stops reading at "--access-log false".
func (given inputs) readFlags(args []string) (warnings []string, err error) {
	for len(args) > 0 {
		argument := args[0]
		args = args[1:]
		if !strings.HasPrefix(argument, "-") {
			return nil, strayArgument(argument, given)
		}
		name, value, hasValue := strings.Cut(argument, "=")
		name = "--" + strings.TrimLeft(name, "-")
		switch name {
		case "--help", "--h":
			return nil, ErrHelp
		case "--version":
			return nil, ErrVersion
		}
		setting, _, found := settingSpelt(name, declaration.flag)
		if !found {
			// A flag and its value may have been quoted as one argument.
			name, _, _ = strings.Cut(name, " ")
			hint := didYouMean(strings.ToLower(name), flags())
			return nil, fmt.Errorf("unknown flag %s%s", shown(name, false), cmp.Or(hint, "; herdgate --help lists the flags"))
		}
		isSwitch := setting.form.placeholder == ""
		switch {
		case hasValue:
		case len(args) > 0 && !strings.HasPrefix(args[0], "--") && (!isSwitch || !strings.HasPrefix(args[0], "-")):
			value, args = args[0], args[1:]
		case isSwitch:
			value = "true"
		default:
			return nil, fmt.Errorf("%s has no value: want %s", name, setting.allowed())
		}
		value = setting.unwrap(value)
		if earlier := given[setting.name]; earlier.source == name && earlier.value != "" && value != "" {
			if setting.form.kind == kindList && !setting.form.whole {
				value = earlier.value + setting.form.separator() + value
			} else if value != earlier.value {
				warnings = append(warnings, name+" is given more than once, and only the last counts")
			}
		}
		given[setting.name] = input{source: name, value: value}
	}
	return warnings, nil
}

func flags() (all []string) {
	for _, setting := range declarations {
		all = append(all, setting.flag())
	}
	return all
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
	return fmt.Errorf("unexpected argument %s: want flags such as --origin URL, or first a command that herdgate --help lists", shown(argument, secret))
}

// unwrap removes the spaces around a value, and the quotes that docker's --env-file leaves on it.
func (d declaration) unwrap(value string) string {
	value = strings.TrimSpace(value)
	if last := len(value) - 1; d.name != "ADMIN_TOKEN" && last > 0 && value[0] == value[last] && (value[0] == '"' || value[0] == '\'') {
		return value[1:last]
	}
	return value
}
