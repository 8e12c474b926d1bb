package urllist

import "strings"

// withoutCounts removes the number that `uniq -c` or `cat -n` prints before each URL.
func withoutCounts(text string) string {
	var kept strings.Builder
	copied, offset := 0, 0
	for line := range strings.Lines(text) {
		if length := countLength(line); length > 0 {
			kept.Grow(len(text) - copied)
			kept.WriteString(text[copied:offset])
			copied = offset + length
		}
		offset += len(line)
	}
	if copied == 0 {
		return text
	}
	kept.WriteString(text[copied:])
	return kept.String()
}

// countLength returns the length of a number and the spaces around it, if a URL follows them, and otherwise 0.
func countLength(line string) int {
	const spaces = " \t\u00a0"
	number := strings.TrimLeft(line, spaces)
	gap := strings.TrimLeft(number, "0123456789")
	if len(gap) == len(number) {
		return 0
	}
	rest := strings.TrimLeft(gap, spaces)
	if len(rest) == len(gap) || !startsLikeURL(strings.TrimLeft(rest, `"'`)) {
		return 0
	}
	return len(line) - len(rest)
}
