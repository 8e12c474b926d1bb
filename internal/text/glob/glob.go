// Package glob matches names against patterns in which "*" is any run of characters, and nothing else is special.
// path.Match would stop at a slash, and read the brackets of "filter[id]" as a class.
package glob

import "strings"

// Match reports whether name matches pattern.
func Match(pattern, name string) bool { return Compile(pattern).Match(name) }

// Pattern is a pattern split at its first "*".
type Pattern struct {
	prefix, rest string
	starred      bool
}

// Compile prepares a pattern for many matches.
func Compile(pattern string) (p Pattern) {
	p.prefix, p.rest, p.starred = strings.Cut(pattern, "*")
	return p
}

// Match reports whether name matches p.
func (p Pattern) Match(name string) bool {
	// Patterns in one list often share their start, so the prefix's last byte is compared first.
	n := len(p.prefix)
	if len(name) < n || n > 0 && name[n-1] != p.prefix[n-1] {
		return false
	}
	return name[:n] == p.prefix && p.matchRest(name[n:])
}

func (p Pattern) matchRest(name string) bool {
	if !p.starred {
		return name == ""
	}
	for pattern := p.rest; ; {
		middle, rest, more := strings.Cut(pattern, "*")
		if !more {
			return strings.HasSuffix(name, middle)
		}
		var found bool
		_, name, found = strings.Cut(name, middle)
		if !found {
			return false
		}
		pattern = rest
	}
}

// indexed is how many leading bytes choose a Set's bucket.
const indexed = 3

// Set is a list of patterns, indexed so that a long list costs little more than a short one. The zero value matches nothing.
type Set struct {
	buckets [][]Pattern
	// general has the patterns with too short a prefix for a bucket.
	general []Pattern
}

// NewSet compiles patterns.
func NewSet(patterns []string) (s Set) {
	for _, text := range patterns {
		p := Compile(text)
		if len(p.prefix) < indexed || len(patterns) <= 4 {
			s.general = append(s.general, p)
			continue
		}
		if s.buckets == nil {
			s.buckets = make([][]Pattern, 256)
		}
		s.buckets[bucket(p.prefix)] = append(s.buckets[bucket(p.prefix)], p)
	}
	return s
}

func bucket(name string) byte { return name[0]*31 + name[1]*7 + name[2] }

// Empty reports whether the set has no pattern.
func (s *Set) Empty() bool { return s.buckets == nil && s.general == nil }

// Match reports whether name matches any pattern.
func (s *Set) Match(name string) bool {
	return matchAny(s.general, name) || s.buckets != nil && len(name) >= indexed && matchAny(s.buckets[bucket(name)], name)
}

func matchAny(patterns []Pattern, name string) bool {
	for i := range patterns {
		if patterns[i].Match(name) {
			return true
		}
	}
	return false
}
