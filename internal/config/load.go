package config

import (
	"errors"
	"maps"
	"slices"
)

// Load returns these when the arguments ask for the help text or the version.
var (
	ErrHelp    = errors.New("help requested")
	ErrVersion = errors.New("version requested")
)

// Load reads the settings from args, which exclude the program's name, from environ, in the form of os.Environ,
// and from the file that CONFIG names. An error has one line for each fault and holds no secret.
// Warnings come with an error too, since a misspelt variable may be its cause.
func Load(args, environ []string) (s Settings, warnings []string, err error) {
	top, warnings, err := loadAll(args, environ)
	return top.settings, warnings, err
}

func loadAll(args, environ []string) (top resolved, warnings []string, err error) {
	given, warnings := readVariables(environ)
	repeats, err := given.readFlags(args)
	if err != nil {
		return resolved{}, warnings, err
	}
	warnings = append(warnings, repeats...)
	var f file
	if path := given["CONFIG"].value; path != "" {
		f, err = given.readFile(path, everyKey)
		warnings = append(warnings, f.warnings...)
		if err != nil {
			return resolved{}, warnings, err
		}
	}
	top, err = resolve(f, given, presetFiles{embeddedPresets})
	if err != nil {
		return resolved{}, warnings, err
	}
	return top, append(warnings, top.warnings()...), nil
}

// warnings names the settings that are valid, but probably do not do what was meant.
func (top resolved) warnings() (warnings []string) {
	s := top.settings
	if s.RedisURL != "" && s.Namespace == "" && !s.hasOriginAddress() {
		warnings = append(warnings, "namespace is not set, so it is "+namespaceWithoutAddress+": set it if another deployment uses this Redis")
	}
	if s.DiskPath == "" && top.withoutOrigin["DISK_SIZE"].value != "" {
		warnings = append(warnings, "disk-size has no effect without disk-path")
	}
	if s.MemorySize > 0 && s.SliceSize > max(s.MemorySize/8, sliceWithDisk) {
		warnings = append(warnings, "slice-size is over an eighth of memory-size, so few downloads can be stored at once: 1MiB is usual")
	}
	return warnings
}

// LoadOnly reads just the named settings, such as "LISTEN", from environ and the top level of CONFIG,
// and leaves the others at their defaults. It is for commands that talk to a running proxy, and so
// requires nothing and is not stopped by a mistake in another setting.
func LoadOnly(environ []string, names ...string) (s Settings, warnings []string, err error) {
	given, warnings := readVariables(environ)
	var f file
	if path := given["CONFIG"].value; path != "" {
		f, err = given.readFile(path, func(key string) bool {
			return slices.ContainsFunc(names, func(name string) bool { return declared(name).key() == key })
		})
		if err != nil {
			return Settings{}, warnings, err
		}
	}
	maps.DeleteFunc(given, func(name string, _ input) bool { return !slices.Contains(names, name) })
	s, err = overlay(f.values, given).parse()
	return s, warnings, err
}
