package route

import "strings"

// ends holds the first and the last eight bytes of a text.
type ends struct{ head, tail uint64 }

func endsOf(start, end string) (e ends) {
	for i := range min(len(start), 8) {
		e.head |= uint64(start[i]) << (8 * i)
	}
	for i := range min(len(end), 8) {
		e.tail |= uint64(end[len(end)-1-i]) << (8 * i)
	}
	return e
}

// fixedEnds is what a glob requires of a text's ends. The zero value requires nothing.
type fixedEnds struct{ value, mask ends }

func fixedEndsOf(pattern string) fixedEnds {
	start, _, _ := strings.Cut(pattern, "*")
	end := pattern[strings.LastIndexByte(pattern, '*')+1:]
	return fixedEnds{endsOf(start, end), endsOf(strings.Repeat("\xff", len(start)), strings.Repeat("\xff", len(end)))}
}

func (f *fixedEnds) allows(e ends) bool {
	return (e.head&f.mask.head^f.value.head)|(e.tail&f.mask.tail^f.value.tail) == 0
}

// filter rules out most requests for one path of a route in a few instructions, so that a long list of routes costs little.
type filter struct {
	host, path fixedEnds
	// route is its index among its parent's Routes.
	route int
}

// filtersOf returns a filter for each of paths.
func filtersOf(hosts, paths []string) (filters []filter) {
	var host fixedEnds
	if len(hosts) == 1 {
		host = fixedEndsOf(hostName(hosts[0]))
	}
	if len(paths) == 0 {
		return []filter{{host: host}}
	}
	for _, path := range paths {
		filters = append(filters, filter{host: host, path: fixedEndsOf(decode(path))})
	}
	return filters
}
