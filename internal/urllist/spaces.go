package urllist

import (
	"regexp"
	"strings"
)

// spaceDoubt is how a space was read in a line that has no quotes or delimiter to settle it.
type spaceDoubt string

const (
	spaceEndsURL spaceDoubt = "here and below, a number after a space is taken for another column; if it is part of the URL, write the space as %20"
	spaceInURL   spaceDoubt = "here and below, a space is taken for part of the URL; if it ends a column, use a tab, and if not, write it as %20"
)

var (
	// numberColumn matches the start of a status, count, share or date.
	numberColumn = regexp.MustCompile(` +\d[\d.,:%-]*( |$)`)
	fileName     = regexp.MustCompile(`\.[A-Za-z]\w{1,4}$`)
)

// readSpaces tells "/a 200", as logs and reports have it, from "/annual report 2025 final.pdf".
func readSpaces(cell string) (string, spaceDoubt) {
	first := strings.IndexByte(cell, ' ')
	if first < 0 {
		return cell, ""
	}
	if column := numberColumn.FindStringIndex(cell); column != nil && column[0] == first && !fileName.MatchString(cell) {
		return cell[:first], spaceEndsURL
	}
	return cell, spaceInURL
}
