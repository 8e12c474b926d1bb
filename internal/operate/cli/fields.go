package cli

import (
	"errors"
	"flag"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// requestFields collects -H and --cookie. Their values may be credentials, so no error quotes them.
type requestFields struct{ lines []string }

func (f *requestFields) declare(flags *flag.FlagSet) {
	add := func(prefix string) func(string) error {
		return func(value string) error {
			f.lines = append(f.lines, prefix+value)
			return nil
		}
	}
	flags.Func("H", "explain a request with this `FIELD`, as in 'Accept-Language: fr'; may be repeated", add(""))
	flags.Func("header", "the same as -H `FIELD`", add(""))
	flags.Func("cookie", "explain a request with this `COOKIE`, as in 'a=1' or 'a=1; b=2'; may be repeated", add("Cookie: "))
}

func (f *requestFields) header() (http.Header, error) {
	header := http.Header{}
	for _, line := range f.lines {
		name, value, found := strings.Cut(line, ":")
		name, value = http.CanonicalHeaderKey(strings.TrimSpace(name)), strings.TrimSpace(value)
		switch {
		case !found || !httpguts.ValidHeaderFieldName(name):
			return nil, errors.New("-H takes a name, a colon and a value, as in -H 'Accept-Language: fr'")
		case !httpguts.ValidHeaderFieldValue(value):
			return nil, fmt.Errorf("the value of %s has a control character", name)
		case name == "Cookie" && (!strings.Contains(value, "=") || strings.HasPrefix(strings.ToLower(value), "cookie:")):
			return nil, errors.New("a cookie is a name, = and a value, as in --cookie 'session=1'")
		case slices.Contains([]string{"Host", "Forwarded", "X-Forwarded-Host", "X-Forwarded-Proto"}, name):
			return nil, fmt.Errorf("%s is taken from the URL, so give the full URL that clients use", name)
		}
		header.Add(name, value)
	}
	if cookies := header["Cookie"]; len(cookies) > 1 {
		header.Set("Cookie", strings.Join(cookies, "; "))
	}
	return header, nil
}
