package main

import "strconv"

// A pattern says how the key of each request is drawn. traffic.lua knows the same names.
type pattern string

const (
	oneKey      pattern = "one"
	uniformKeys pattern = "uniform"
	zipfKeys    pattern = "zipf"
	newKeys     pattern = "new" // no key twice
)

// traffic describes the requests of a round.
type traffic struct {
	pattern pattern
	prefix  string
	// keys is the number to draw from, for uniformKeys and zipfKeys.
	keys int
	// groups, if not zero, spreads the keys over so many directories.
	groups  int
	headers []string
}

// path is the path of a key, as traffic.lua also spells it.
func (load traffic) path(key int) string {
	if load.groups > 0 {
		return load.prefix + strconv.Itoa(key%load.groups) + "/" + strconv.Itoa(key)
	}
	return load.prefix + strconv.Itoa(key)
}

// within moves the traffic to a directory of its own, where no key is stored yet.
func (load traffic) within(directory string) traffic {
	load.prefix += directory + "/"
	return load
}
