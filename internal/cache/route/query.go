package route

import (
	"strconv"
	"strings"
)

// inQuery reports whether any common server would find the parameter in the query.
func (t *namedTest) inQuery(r *reading) bool {
	for parameter := range strings.SplitSeq(r.query, "&") {
		if t.isParameter(parameter, r.letterCase) {
			return true
		}
		if !strings.Contains(parameter, ";") {
			continue
		}
		// Perl, and older releases of Python, Rack and Go, also end a parameter at a semicolon.
		for part := range strings.SplitSeq(parameter, ";") {
			if t.isParameter(part, r.letterCase) {
				return true
			}
		}
	}
	return false
}

func (t *namedTest) isParameter(parameter string, letters letterCase) bool {
	name, value, _ := strings.Cut(parameter, "=")
	name = decodeForm(name)
	if letters == folded {
		name = lower(name)
	}
	return name != "" && t.takesName(name) && t.takesValue(value)
}

func (t *namedTest) takesName(name string) bool {
	if matches(t.names, name) {
		return true
	}
	if !strings.ContainsAny(name, " .[]\x00") {
		return false
	}
	// Rack, and the qs package of Express, read "[a]" and "a[b]" as "a".
	outer, _, _ := strings.Cut(strings.TrimLeft(name, "[]"), "[")
	return matches(t.names, phpName(name)) || matches(t.names, strings.TrimRight(outer, "]"))
}

var phpUnderscores = strings.NewReplacer(" ", "_", ".", "_", "[", "_")

// phpName returns the key of $_GET for a decoded name: see php_register_variable_ex.
func phpName(name string) string {
	name, _, _ = strings.Cut(strings.TrimLeft(name, " "), "\x00")
	if array, index, _ := strings.Cut(name, "["); strings.Contains(index, "]") {
		name = array
	}
	return phpUnderscores.Replace(name)
}

// decodeForm decodes a part of a query. Unlike url.QueryUnescape, and like PHP, it leaves a bad escape as it is and goes on.
func decodeForm(text string) string {
	if strings.IndexByte(text, '%') < 0 && strings.IndexByte(text, '+') < 0 {
		return text
	}
	return unescape(strings.ReplaceAll(text, "+", " "), func(byte) bool { return true })
}

// unescape decodes the valid escapes of those bytes that wanted accepts.
func unescape(text string, wanted func(byte) bool) string {
	var out strings.Builder
	for i := 0; i < len(text); i++ {
		if text[i] == '%' && i+3 <= len(text) {
			if c, err := strconv.ParseUint(text[i+1:i+3], 16, 8); err == nil && wanted(byte(c)) {
				out.WriteByte(byte(c))
				i += 2
				continue
			}
		}
		out.WriteByte(text[i])
	}
	return out.String()
}
