package policy

import (
	"fmt"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/text/fieldlist"
)

// Coding is a content coding that the cache can make and undo (RFC 9110 §8.4.1).
type Coding uint8

// The codings.
const (
	Identity Coding = iota
	Brotli
	Zstd
	Gzip
)

var codingNames = [...]string{"identity", "br", "zstd", "gzip"}

func (c Coding) String() string { return codingNames[c] }

func codingNamed(name string) (coding Coding, known bool) {
	for i, candidate := range &codingNames {
		if len(name) == len(candidate) && strings.EqualFold(name, candidate) {
			return Coding(i), true
		}
	}
	return Gzip, strings.EqualFold(name, "x-gzip")
}

// ParseCodings reads the names of codings to compress with, and keeps their order.
func ParseCodings(names []string) (codings []Coding, err error) {
	for _, name := range names {
		switch coding, known := codingNamed(name); {
		case !known || coding == Identity:
			return nil, fmt.Errorf("%q is not br, zstd or gzip", name)
		case !slices.Contains(codings, coding):
			codings = append(codings, coding)
		}
	}
	return codings, nil
}

// unstated is the weight of a coding that Accept-Encoding covers neither by name nor by "*".
const unstated = -1

// acceptance is the weight that a request gives each Coding.
type acceptance [len(codingNames)]int

// readAcceptance reads Accept-Encoding (RFC 9110 §12.5.3). Of two mentions the lower counts, and a malformed weight is 0.
func readAcceptance(lines []string) acceptance {
	const full = fieldlist.FullWeight
	if len(lines) == 1 && lines[0] == "gzip, deflate, br, zstd" { // what current browsers send
		return acceptance{unstated, full, full, full}
	}
	weights, others := acceptance{unstated, unstated, unstated, unstated}, unstated
	for member := range fieldlist.Members(lines) {
		name, weight, valid := fieldlist.CutWeight(member)
		if !valid {
			weight = 0
		}
		if coding, known := codingNamed(name); known {
			weights[coding] = lowerWeight(weights[coding], weight)
		} else if name == "*" {
			others = lowerWeight(others, weight)
		}
	}
	for coding, weight := range weights {
		if weight == unstated {
			weights[coding] = others
		}
	}
	return weights
}

func lowerWeight(earlier, weight int) int {
	if earlier == unstated {
		return weight
	}
	return min(earlier, weight)
}

// best returns the offered coding with the highest weight, the first of equals. Identity wins only with a higher one.
func (a *acceptance) best(offered []Coding) Coding {
	best, highest := Identity, max(a[Identity]-1, 0)
	for _, coding := range offered {
		if a[coding] > highest {
			best, highest = coding, a[coding]
		}
	}
	return best
}
