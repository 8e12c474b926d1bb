package main

import (
	"slices"
	"strconv"
)

// A pattern says how the key of each request is drawn. traffic.lua knows the same names.
type pattern string

const (
	oneKey      pattern = "one"
	uniformKeys pattern = "uniform"
	zipfKeys    pattern = "zipf"
	newKeys     pattern = "new" // no key twice
)

// A protocol is how requests travel.
type protocol int

const (
	keepAlive protocol = iota // HTTP/1.1, as are the next two
	oneRequestPerConnection
	overTLS
	overHTTP2 // with TLS
)

func (chosen protocol) secure() bool { return chosen == overTLS || chosen == overHTTP2 }

// traffic describes the requests of a round.
type traffic struct {
	pattern pattern
	prefix  string
	// keys is the number to draw from, for uniformKeys and zipfKeys.
	keys int
	// groups, if not zero, spreads the keys over so many directories.
	groups   int
	headers  []string
	protocol protocol
	// conditional requests name the entity tag of the one key, and must get 304.
	conditional bool
}

// fields returns every header line of a request but Host.
func (load traffic) fields() []string {
	fields := slices.Clone(load.headers)
	if load.conditional {
		fields = append(fields, "If-None-Match: "+entityTag(load.path(0)))
	}
	if load.protocol == oneRequestPerConnection {
		fields = append(fields, "Connection: close")
	}
	return fields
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
