package urllist

import (
	"regexp"
	"strings"
)

// doubt is what was assumed about a line that can be read in two ways.
type doubt string

const (
	emptyURLColumn doubt = "here and below, a row with nothing in the column of URLs is skipped"
	invalidXML     doubt = "here and below, invalid XML outside a <loc> is skipped"
	spaceEndsURL   doubt = "here and below, a number after a space is taken for another column; if it is part of the URL, write the space as %20"
	spaceInURL     doubt = "here and below, a space is taken for part of the URL; if it ends a column, use a tab, and if not, write it as %20"
)

var (
	// numberColumn matches the start of a status, count, share or date.
	numberColumn = regexp.MustCompile(` +\d[\d.,:%-]*( |$)`)
	fileName     = regexp.MustCompile(`\.[A-Za-z]\w{1,4}$`)
)

// readSpaces tells "/a 200", as logs and reports have it, from "/annual report 2025 final.pdf".
func readSpaces(cell string) (string, doubt) {
	first := strings.IndexByte(cell, ' ')
	if first < 0 {
		return cell, ""
	}
	if column := numberColumn.FindStringIndex(cell); column != nil && column[0] == first && !fileName.MatchString(cell) {
		return cell[:first], spaceEndsURL
	}
	return cell, spaceInURL
}
