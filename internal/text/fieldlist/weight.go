package fieldlist

import "strings"

// FullWeight is q=1.
const FullWeight = 1000

// CutWeight splits "name;q=0.5" into the name and its weight in thousandths (RFC 9110 §12.4.2).
func CutWeight(member string) (name string, weight int, valid bool) {
	name, parameter, found := strings.Cut(member, ";")
	name = Trim(name)
	if !found {
		return name, FullWeight, true
	}
	parameter = Trim(parameter)
	if len(parameter) < 3 || !strings.EqualFold(parameter[:2], "q=") {
		return name, 0, false
	}
	whole, fraction, _ := strings.Cut(parameter[2:], ".")
	if whole != "0" && whole != "1" || len(fraction) > 3 {
		return name, 0, false
	}
	weight = int(whole[0]-'0') * FullWeight
	for i, scale := 0, 100; i < len(fraction); i, scale = i+1, scale/10 {
		if fraction[i] < '0' || fraction[i] > '9' {
			return name, 0, false
		}
		weight += int(fraction[i]-'0') * scale
	}
	return name, weight, weight <= FullWeight
}
