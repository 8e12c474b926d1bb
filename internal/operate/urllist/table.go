package urllist

import (
	"fmt"
	"iter"
	"regexp"
	"strings"
)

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

// table is the layout of a file. The zero value is a plain list.
type table struct {
	delimiter string
	// column is the number of empty columns before that of the URLs.
	column int
}

// emptyCells counts those at the start of a row.
func (t table) emptyCells(row string) int {
	if t.delimiter == "" {
		return 0
	}
	return strings.Count(row[:len(row)-len(strings.TrimLeft(row, t.delimiter+` "`))], t.delimiter)
}

func isURLRow(line string) bool {
	line = trim(line)
	return startsLikeURL(strings.TrimLeft(line, delimiters+` "'`)) && !isComment(line, ";")
}

// urlRows yields the lines whose first cell with any content starts like a URL, and their numbers.
func urlRows(text string) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		number := 0
		for line := range strings.Lines(text) {
			number++
			if isURLRow(line) && !yield(number, line) {
				return
			}
		}
	}
}

func findTable(name, text string) (found table, err error) {
	var header string
	for line := range strings.Lines(text) {
		if isURLRow(line) {
			break
		}
		switch trimmed := trim(line); {
		case strings.Trim(trimmed, delimiters) == "" || isComment(trimmed, ";"):
		case excelHint.MatchString(trimmed):
			found.delimiter = excelHint.FindStringSubmatch(trimmed)[1]
		default:
			header = line
		}
	}
	match := headerRow.FindStringSubmatch(trim(header))
	switch {
	case found.delimiter != "":
	case match == nil:
		found.delimiter, err = guessDelimiter(name, trim(header), text)
	case match[1] == "" && strings.ContainsAny(header[:1], ";,|"):
		found.delimiter = header[:1]
	default:
		found.delimiter = match[1]
	}
	found.column = found.emptyCells(header)
	if match != nil || found.delimiter == "" {
		return found, err
	}
	found.column = len(text)
	for _, row := range urlRows(text) {
		found.column = min(found.column, found.emptyCells(row))
	}
	return found, nil
}

// guessDelimiter returns what separates the columns of a file whose header does not show it, or "" for a plain list.
// Commas and semicolons are legal in a URL, so it takes evidence to cut at one.
func guessDelimiter(name, header, text string) (string, error) {
	var ambiguity error
	for delimiter := range strings.SplitSeq(delimiters, "") {
		if !strings.Contains(text, delimiter) {
			continue
		}
		var first entry
		rows, holding, inPath, unlikeURL := 0, 0, false, false
		for number, row := range urlRows(text) {
			rows++
			if rows == 1 {
				first = entry{line: number, text: trim(row)}
			}
			row, _, _ = strings.Cut(trim(row), " #")
			if cell, quoted := unquote(row); quoted {
				row = strings.Replace(row, cell, "", 1)
			}
			if before, after, found := strings.Cut(row, delimiter); found {
				holding++
				inPath = inPath || !strings.Contains(before, "?")
				startsEmpty := before == "" && delimiter != ";" // which may start a comment
				unlikeURL = unlikeURL || startsEmpty || after == "" || strings.ContainsAny(after, ` "`) || strings.Contains(before, `"`)
			}
		}
		switch {
		case holding*2 <= rows:
		case delimiter == "\t" || unlikeURL || strings.Contains(header, delimiter) || tableName.MatchString(name):
			return delimiter, nil
		case inPath && holding == rows && ambiguity == nil:
			ambiguity = fmt.Errorf(`line %d: cannot tell whether the %q in %s is part of the URL: add a first line "url" if it is, or "url%[2]sother" if it ends a column`,
				first.line, delimiter, quote(first.text))
		}
	}
	return "", ambiguity
}
