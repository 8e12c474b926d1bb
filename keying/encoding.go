package keying

import (
	"strings"

	"github.com/herdgate/herdgate/internal/text/fieldlist"
)

// AcceptEncoding reduces the lines of an Accept-Encoding field to "br, gzip",
// "gzip", "br" or "identity". The result names only codings that the client
// accepts, and is the same for all current browsers.
func AcceptEncoding(lines []string) string {
	if len(lines) == 1 && (lines[0] == "gzip, deflate, br, zstd" || lines[0] == "gzip, deflate, br") {
		return "br, gzip"
	}
	var brotli, gzip, others acceptance
	for member := range fieldlist.Members(lines) {
		coding, weight, valid := fieldlist.CutWeight(member)
		answer := refused
		if valid && weight > 0 {
			answer = accepted
		}
		switch {
		case strings.EqualFold(coding, "br"):
			brotli = max(brotli, answer)
		case strings.EqualFold(coding, "gzip"), strings.EqualFold(coding, "x-gzip"):
			gzip = max(gzip, answer)
		case coding == "*":
			others = max(others, answer)
		}
	}
	switch brotli, gzip := brotli.or(others), gzip.or(others); {
	case brotli && gzip:
		return "br, gzip"
	case gzip:
		return "gzip"
	case brotli:
		return "br"
	}
	return "identity"
}

// acceptance is ordered so that of two mentions the refusal wins.
type acceptance uint8

const (
	unmentioned acceptance = iota
	accepted
	refused
)

func (a acceptance) or(wildcard acceptance) bool {
	return a == accepted || a == unmentioned && wildcard == accepted
}
