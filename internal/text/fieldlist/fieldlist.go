// Package fieldlist splits the comma-separated lists of HTTP fields (RFC 9110 §5.6.1).
package fieldlist

import (
	"iter"
	"net/http"
	"strings"
)

// Members yields the members of all lines, trimmed, without the empty ones.
// A comma inside a quoted string does not split. A quote that is never closed
// is an ordinary character, so that it cannot hide the members after it.
func Members(lines []string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, line := range lines {
			for line != "" {
				end := memberEnd(line)
				if member := Trim(line[:end]); member != "" && !yield(member) {
					return
				}
				line = line[min(end+1, len(line)):]
			}
		}
	}
}

// Trim removes spaces and tabs from both ends.
func Trim(s string) string {
	for s != "" && (s[0] == ' ' || s[0] == '\t') {
		s = s[1:]
	}
	for s != "" && (s[len(s)-1] == ' ' || s[len(s)-1] == '\t') {
		s = s[:len(s)-1]
	}
	return s
}

func memberEnd(line string) int {
	for i := 0; i < len(line); i++ {
		switch line[i] {
		case ',':
			return i
		case '"':
			length := quotedLength(line[i:])
			if length < 0 {
				if comma := strings.IndexByte(line[i:], ','); comma >= 0 {
					return i + comma
				}
				return len(line)
			}
			i += length - 1
		}
	}
	return len(line)
}

// quotedLength returns the length of the quoted string that starts s, or -1 if it is never closed.
func quotedLength(s string) int {
	for i := 1; i < len(s); i++ {
		switch s[i] {
		case '\\':
			i++
		case '"':
			return i + 1
		}
	}
	return -1
}

// Append adds a member to a list field, and leaves it on one line.
func Append(header http.Header, field, member string) {
	if lines := header[field]; len(lines) > 0 {
		member = strings.Join(lines, ", ") + ", " + member
	}
	header[field] = []string{member}
}

// Last returns the last member of all lines, or "".
func Last(lines []string) (last string) {
	for last = range Members(lines) {
		continue
	}
	return last
}
