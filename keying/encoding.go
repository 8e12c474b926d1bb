package keying

import (
	"strings"

	"github.com/herdgate/herdgate/internal/fieldlist"
)

const fullWeight = 1000

// AcceptEncoding reduces the lines of an Accept-Encoding field to "br, gzip",
// "gzip", "br" or "identity". The result names only codings that the client
// accepts, and is the same for all current browsers.
func AcceptEncoding(lines []string) string {
	if len(lines) == 1 && (lines[0] == "gzip, deflate, br, zstd" || lines[0] == "gzip, deflate, br") {
		return "br, gzip"
	}
	var brotli, gzip, others acceptance
	for member := range fieldlist.Members(lines) {
		coding, weight, valid := cutWeight(member)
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

// cutWeight splits "name;q=0.5" into the name and its weight in thousandths (RFC 9110 §12.4.2).
func cutWeight(member string) (name string, weight int, valid bool) {
	name, parameter, found := strings.Cut(member, ";")
	name = fieldlist.Trim(name)
	if !found {
		return name, fullWeight, true
	}
	parameter = fieldlist.Trim(parameter)
	if len(parameter) < 3 || !strings.EqualFold(parameter[:2], "q=") {
		return name, 0, false
	}
	whole, fraction, _ := strings.Cut(parameter[2:], ".")
	if whole != "0" && whole != "1" || len(fraction) > 3 {
		return name, 0, false
	}
	weight = int(whole[0]-'0') * fullWeight
	for i, scale := 0, 100; i < len(fraction); i, scale = i+1, scale/10 {
		if fraction[i] < '0' || fraction[i] > '9' {
			return name, 0, false
		}
		weight += int(fraction[i]-'0') * scale
	}
	return name, weight, weight <= fullWeight
}
