package admin

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
)

const escapeAdvice = "percent-encode the value, as curl -G --data-urlencode does"

// parseParameters reads a query in which each of the known names may stand
// once. It is strict because the usual slip, a URL pasted in unescaped, still
// parses: as a shorter URL and some other parameters.
func parseParameters(rawQuery string, known ...string) (map[string]string, error) {
	parameters := map[string]string{}
	openQuery := "" // the name of an earlier parameter with an unescaped ? in its value
	for pair := range strings.SplitSeq(rawQuery, "&") {
		if pair == "" {
			continue
		}
		name, rawValue, _ := strings.Cut(pair, "=")
		if openQuery != "" {
			return nil, fmt.Errorf("%q may be a parameter or a part of the value of %s, which has an unescaped ?; write its & as %%26, or %s",
				name, openQuery, escapeAdvice)
		}
		if !slices.Contains(known, name) {
			return nil, fmt.Errorf("unknown parameter %q; this route takes %s. If it is part of a value, write the & before it as %%26",
				name, strings.Join(known, ", "))
		}
		if _, repeated := parameters[name]; repeated {
			return nil, fmt.Errorf("%s is given twice; send one request for each", name)
		}
		// A form encoder writes a space as +, but would have escaped these too.
		if strings.Contains(rawValue, "+") && strings.ContainsAny(rawValue, "/?:") {
			return nil, fmt.Errorf("the + in the value of %s would be read as a space; write it as %%2B, or %s", name, escapeAdvice)
		}
		value, err := url.QueryUnescape(rawValue)
		if err != nil {
			return nil, fmt.Errorf("the value of %s has an %w; %s", name, err, escapeAdvice)
		}
		if strings.TrimSpace(value) == "" {
			return nil, fmt.Errorf("%s has no value", name)
		}
		if strings.Contains(rawValue, "?") {
			openQuery = name
		}
		parameters[name] = value
	}
	return parameters, nil
}
