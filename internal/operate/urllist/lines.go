package urllist

import (
	"encoding/csv"
	"errors"
	"iter"
	"regexp"
	"strings"
	"unicode/utf8"
)

// maxHeadingLines is how many lines of title and header may stand above the first URL.
const maxHeadingLines = 20

// lineEntries yields the URL of each line of a list, or of each row of a table.
func lineEntries(name, text string) (iter.Seq[entry], error) {
	if err := checkTokens(text, '\n', "the line"); err != nil {
		return nil, err
	}
	text = withoutCounts(text)
	layout, err := findTable(name, text)
	if err != nil {
		return nil, err
	}
	entries := func(yield func(entry) bool) { layout.scan(text, yield) }
	hasURL := false
	headings := layout.scan(text, func(e entry) bool {
		hasURL = startsLikeURL(e.text)
		return !hasURL
	})
	// A header alone is an empty list. Other text is the wrong file, or the wrong column.
	for heading := range headings {
		if !hasURL && !columnName.MatchString(heading) {
			return nil, errors.New("has no URLs: want a line, or a first column, that starts with http://, https:// or /")
		}
	}
	return entries, nil
}

// scan yields each entry, and returns the titles and headers above the first. Those are
// skipped further down too, as they come again where files were joined.
func (t table) scan(text string, yield func(entry) bool) (headings map[string]bool) {
	headings = map[string]bool{}
	number, offset, rowEnd, started := 0, 0, 0, false
	for line := range strings.Lines(text) {
		start := offset
		number, offset = number+1, offset+len(line)
		if start < rowEnd || isComment(trim(line), t.delimiter) {
			continue
		}
		if t.delimiter != "" && strings.Count(line, `"`)%2 == 1 {
			rowEnd = start + rowLength(text[start:], t.delimiter)
		}
		cell := firstCell(line, t.delimiter)
		next := entry{line: number, text: cell}
		switch _, quoted := unquote(trim(line)); {
		case t.emptyCells(line) > t.column && strings.Trim(trim(line), t.delimiter+` "`) != "" && (started || isURLRow(line)):
			next = entry{line: number, doubt: emptyURLColumn}
		case cell == "" || headings[cell] || isComment(cell, t.delimiter):
			continue
		case !started && len(headings) < maxHeadingLines && !meantAsURL(cell):
			headings[cell] = true
			continue
		case t.delimiter != "":
			next.text = strings.Clone(cell) // or the list would keep the other columns in memory
		case !quoted:
			next.text, next.doubt = readSpaces(cell)
		}
		started = true
		if !yield(next) {
			break
		}
	}
	return headings
}

func isComment(text, delimiter string) bool {
	return strings.HasPrefix(text, "#") || text == "//" || strings.HasPrefix(text, "// ") ||
		strings.HasPrefix(text, "```") || strings.HasPrefix(text, ";") && delimiter != ";"
}

// urlAttempt matches a first word such as htp://a, product/1 or www.example.com.
var urlAttempt = regexp.MustCompile(`^\S*\pL\S*[/\\]|^[\w-]+(\.[\w-]+)*\.[a-z]{2,}$`)

// meantAsURL tells a faulty first URL, which is reported, from a title, which is skipped.
func meantAsURL(cell string) bool { return startsLikeURL(cell) || urlAttempt.MatchString(cell) }

// rowLength returns the length of the row that starts text, which a quoted
// cell may carry over several lines. It is 0 if the quote is merely stray.
func rowLength(text, delimiter string) int {
	rows := csv.NewReader(strings.NewReader(text[:min(len(text), maxToken)]))
	rows.Comma = rune(delimiter[0])
	if cells, err := rows.Read(); err != nil || startsLikeURL(cells[0]) && strings.Contains(cells[0], "\n") {
		return 0
	}
	return int(rows.InputOffset())
}

var (
	closingQuotes = map[rune]string{'"': `"`, '\'': "'", '`': "`", '<': ">", '“': "”", '„': "“", '‘': "’", '«': "»"}
	// cellEnd is what may follow a closing quote.
	cellEnd = regexp.MustCompile(`^\s*(?:$|[,;|#\t])`)
)

// firstCell returns a line's first column without quotes, spaces or a trailing comment.
func firstCell(line, delimiter string) string {
	line = trim(strings.TrimLeft(trim(line), delimiter+" "))
	if cell, quoted := unquote(line); quoted {
		// A spreadsheet quotes again what had quotes already.
		if inner, quoted := unquote(cell); quoted {
			return inner
		}
		return cell
	}
	for _, end := range []string{"\t", " #", delimiter} {
		if end != "" {
			line, _, _ = strings.Cut(line, end)
		}
	}
	// A quote that was never closed, or never opened.
	if opening, size := utf8.DecodeRuneInString(line); closingQuotes[opening] != "" {
		line = line[size:]
	}
	line = trim(line)
	if strings.Count(line, `"`) == 1 {
		line = strings.TrimSuffix(line, `"`)
	}
	return trim(line)
}

func unquote(text string) (cell string, quoted bool) {
	opening, size := utf8.DecodeRuneInString(text)
	closing := closingQuotes[opening]
	if closing == "" {
		return "", false
	}
	for end := size; end < len(text); end++ {
		if opening == '"' && strings.HasPrefix(text[end:], `""`) {
			end++
		} else if strings.HasPrefix(text[end:], closing) && cellEnd.MatchString(text[end+len(closing):]) {
			return trim(strings.ReplaceAll(text[size:end], `""`, `"`)), true
		}
	}
	return "", false
}

// Line returns the line of a list for a URL that Parse has spelt. It quotes one that could pass for a row of a table.
func Line(url string) string {
	if strings.ContainsAny(url, delimiters) {
		return `"` + url + `"`
	}
	return url
}
