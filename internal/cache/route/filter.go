package route

import (
	"strings"
	"unicode"
)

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

// fixedEndsOf leaves out the bit that gives a letter its case, so that one filter serves every reading of a path.
func fixedEndsOf(pattern string) fixedEnds {
	if strings.ContainsFunc(pattern, func(r rune) bool { return r > unicode.MaxASCII }) {
		return fixedEnds{} // the other case of such a letter may differ in any bit
	}
	start, _, _ := strings.Cut(pattern, "*")
	end := pattern[strings.LastIndexByte(pattern, '*')+1:]
	return fixedEnds{endsOf(start, end), endsOf(strings.Repeat("\xdf", len(start)), strings.Repeat("\xdf", len(end)))}
}

func (f *fixedEnds) allows(e ends) bool {
	return (e.head^f.value.head)&f.mask.head|(e.tail^f.value.tail)&f.mask.tail == 0
}

// filter rules out most requests for one path of a route in a few instructions, so that a long list of routes costs little.
type filter struct {
	host, path fixedEnds
	// route is its index among its parent's Routes.
	route int
}

// filtersOf returns a filter for each of paths.
func filtersOf(route int, hosts, paths []string) (filters []filter) {
	var host fixedEnds
	if len(hosts) == 1 {
		host = fixedEndsOf(hostName(hosts[0]))
	}
	if len(paths) == 0 {
		return []filter{{host: host, route: route}}
	}
	for _, path := range paths {
		filters = append(filters, filter{host: host, path: fixedEndsOf(decode(path)), route: route})
	}
	return filters
}
