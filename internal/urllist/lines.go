package urllist

import (
	"encoding/csv"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

// maxHeadingLines is how many lines of title and header may stand above the first URL.
const maxHeadingLines = 20

// lineEntries returns the URL of each line of a list, or of each row of a table.
func lineEntries(name, text string) ([]entry, error) {
	lines := strings.SplitAfter(text, "\n")
	delimiter, err := findDelimiter(name, lines)
	if err != nil {
		return nil, err
	}
	var entries []entry
	headings := map[string]bool{} // They come again where files were joined.
	offset, rowEnd := 0, 0
	for i, line := range lines {
		start := offset
		offset += len(line)
		if start < rowEnd || isComment(trim(line), delimiter) {
			continue
		}
		if delimiter != "" && strings.Count(line, `"`)%2 == 1 {
			rowEnd = start + rowLength(text[start:], delimiter)
		}
		cell := firstCell(line, delimiter)
		switch {
		case cell == "" || headings[cell] || isComment(cell, delimiter):
		case len(entries) == 0 && len(headings) < maxHeadingLines && !meantAsURL(cell):
			headings[cell] = true
		default:
			next := entry{line: i + 1, text: cell}
			if _, quoted := unquote(trim(line)); delimiter == "" && !quoted {
				next.text, next.doubt = readSpaces(cell)
			}
			entries = append(entries, next)
		}
	}
	if slices.ContainsFunc(entries, func(e entry) bool { return startsLikeURL(e.text) }) {
		return entries, nil
	}
	// A header alone is an empty list. Other text is the wrong file, or the wrong column.
	for heading := range headings {
		if !columnName.MatchString(heading) {
			return nil, errors.New("has no URLs: want a line, or a first column, that starts with http://, https:// or /")
		}
	}
	return entries, nil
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
	rows := csv.NewReader(strings.NewReader(text))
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
	if line = trim(line); strings.Count(line, `"`) == 1 {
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

const (
	delimiters = "\t;,|"
	// columnWords are the headers that exports give to a column of URLs.
	columnWords = `(?:(?:page|full|top)[ _]?)?(?:url|uri|path|address|loc|link|page)s?`
)

var (
	columnName = regexp.MustCompile(`(?i)^` + columnWords + `$`)
	headerRow  = regexp.MustCompile(`(?i)^[;,|]*["']?` + columnWords + `["']? *([\t;,|]|$)`)
	excelHint  = regexp.MustCompile(`(?i)^"?sep=([;,|])`)
	tableName  = regexp.MustCompile(`(?i)\.csv(\.gz)?$`)
)

// findDelimiter returns what separates the columns, or "" for a plain list.
// Commas and semicolons are legal in a URL, so it takes evidence to cut at one.
func findDelimiter(name string, lines []string) (string, error) {
	var header string
	var rows []entry
	for i, line := range lines {
		line = trim(line)
		switch {
		case startsLikeURL(strings.TrimLeft(line, delimiters+` "'`)) && !isComment(line, ";"):
			rows = append(rows, entry{line: i + 1, text: line})
		case len(rows) > 0 || strings.Trim(line, delimiters) == "" || isComment(line, ";"):
		case excelHint.MatchString(line):
			return excelHint.FindStringSubmatch(line)[1], nil
		default:
			header = line
		}
	}
	if match := headerRow.FindStringSubmatch(header); match != nil {
		return match[1], nil
	}
	var doubt error
	for _, delimiter := range strings.Split(delimiters, "") {
		holding, inPath, unlikeURL := 0, false, false
		for _, row := range rows {
			text, _, _ := strings.Cut(row.text, " #")
			if cell, quoted := unquote(text); quoted {
				text = strings.Replace(text, cell, "", 1)
			}
			before, after, found := strings.Cut(text, delimiter)
			if found {
				holding++
				inPath = inPath || !strings.Contains(before, "?")
				unlikeURL = unlikeURL || after == "" || strings.ContainsAny(after, ` "`) || strings.ContainsAny(before, `"`)
			}
		}
		switch {
		case holding*2 <= len(rows):
		case delimiter == "\t" || unlikeURL || strings.Contains(header, delimiter) || tableName.MatchString(name):
			return delimiter, nil
		case inPath && holding == len(rows) && doubt == nil:
			doubt = fmt.Errorf(`line %d: cannot tell whether the %q in %s is part of the URL: add a first line "url" if it is, or "url%[2]sother" if it ends a column`,
				rows[0].line, delimiter, quote(rows[0].text))
		}
	}
	return "", doubt
}
