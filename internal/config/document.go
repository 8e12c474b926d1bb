package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"sort"
	"strings"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

func faultAt(source string, line int, format string, values ...any) error {
	return fmt.Errorf("%s: line %d: %s", source, line, fmt.Sprintf(format, values...))
}

// A no-break space comes with text that was copied from a web page.
var plainSpaces = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\u00a0", " ", "\ufeff", "")

// parseDocument returns the root of the one YAML document in data, or nil if there is none.
func parseDocument(source string, data []byte) (*yaml.Node, error) {
	// Bytes that are not UTF-8 become U+FFFD, which is harmless in a comment and refused in a value.
	data, _, err := transform.Bytes(unicode.BOMOverride(unicode.UTF8.NewDecoder()), data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", source, err)
	}
	// The library needs some 200 bytes for each value, before the reader can count them.
	if separators(data) > 2*mostValues {
		return nil, faultAt(source, 1, overBudget)
	}
	lines := strings.Split(plainSpaces.Replace(string(data)), "\n")
	for i, line := range lines {
		if strings.Contains(line, "\x00") {
			return nil, faultAt(source, i+1, "this is not UTF-8 text: save the file as UTF-8")
		}
		// YAML refuses a tab even on a line that holds nothing else, or only a comment.
		if content := strings.TrimLeft(line, " \t"); strings.HasPrefix(content, "#") {
			line = content
		}
		lines[i] = strings.TrimRight(line, " \t")
	}
	roots, err := documents(lines)
	switch {
	case err != nil:
		line := failingLine(lines, err)
		return nil, faultAt(source, line, "%s", syntaxCause(lines[line-1], err))
	case len(roots) > 1:
		return nil, faultAt(source, roots[1].Line, "a second YAML document starts here: remove the --- above it")
	case len(roots) == 0:
		return nil, nil
	}
	return roots[0], nil
}

// separators counts the characters that can start a value.
func separators(data []byte) (count int) {
	for _, separator := range []string{",", ":", "- ", "-\n", "-\r", "-\t", "[", "{", "?"} {
		count += bytes.Count(data, []byte(separator))
	}
	return count
}

// documents returns the roots of the documents that are not empty.
func documents(lines []string) (roots []*yaml.Node, err error) {
	decoder := yaml.NewDecoder(strings.NewReader(strings.Join(lines, "\n") + "\n"))
	for {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return roots, nil
		} else if err != nil {
			return nil, err
		}
		if root := document.Content[0]; !isNull(root) {
			roots = append(roots, root)
		}
	}
}

func isNull(node *yaml.Node) bool { return node.ShortTag() == "!!null" }

// failingLine finds the first line up to which the text fails as the whole does.
// The line in the library's message is often where the enclosing block starts, or is missing.
func failingLine(lines []string, failure error) int {
	// Each try parses the text again, which would take too long for a very large one.
	const largestSearched = 256 << 10
	if len(strings.Join(lines, "\n")) > largestSearched {
		line := 1
		_, _ = fmt.Sscanf(failure.Error(), "yaml: line %d:", &line) // it stays 1 if the message has none
		return min(max(line, 1), len(lines))
	}
	return 1 + sort.Search(len(lines)-1, func(last int) bool {
		_, err := documents(lines[:last+1])
		return err != nil && err.Error() == failure.Error()
	})
}

// mistake is a common error in what people type, and what to tell them.
type mistake struct {
	pattern *regexp.Regexp
	cause   string
}

var syntaxMistakes = []mistake{
	{regexp.MustCompile(`^[ -]*\t`), "the line is indented with a tab: YAML needs spaces"},
	{regexp.MustCompile(`(^ *-|:|[\[,]) *\*`), `a value that starts with * needs quotes, as in "*", unless it names an anchor that is defined above`},
	{regexp.MustCompile(`[\[,] *:|: +\[[0-9a-fA-F:]*\]:`), `an IPv6 address, or a value that starts with a colon, needs quotes, as in "::1"`},
	{regexp.MustCompile(`: +[@%\x60]`), "a value that starts with this character needs quotes"},
	{regexp.MustCompile(`^[ -]*[\w-]+ *=`), `want "key: value", with a colon`},
	{regexp.MustCompile(`^[ -]*[\w-]+:\S`), "want a space after the colon"},
	{regexp.MustCompile(`^ *-[^\s-]`), "want a space after the dash"},
}

var libraryPrefix = regexp.MustCompile(`^yaml: (line \d+: )?`)

// syntaxCause never quotes the line, which may hold a secret.
func syntaxCause(line string, err error) string {
	if at := slices.IndexFunc(syntaxMistakes, func(m mistake) bool { return m.pattern.MatchString(line) }); at >= 0 {
		return syntaxMistakes[at].cause
	}
	problem := libraryPrefix.ReplaceAllString(err.Error(), "")
	if strings.HasPrefix(problem, "unknown anchor") {
		problem = "unknown anchor"
	}
	return "not valid YAML (" + problem + "): check the indentation, colons, quotes and brackets here and on the line above"
}
