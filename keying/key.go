// Package keying turns a request into a cache key, and a Vary field into a
// variant. All of it is pure functions.
//
// A key is the URL itself, never a hash of it: scheme, "://", host, target.
// A host holds no slash and a target starts with one, so two requests share a
// key only if all three parts are equal.
package keying

import (
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/text/glob"
)

// AppendKey appends the key of a request to dst. The host must come from Host,
// and the target (path and query) must start with a slash.
func AppendKey(dst []byte, scheme, host, target string) []byte {
	dst = append(dst, scheme...)
	dst = append(dst, "://"...)
	dst = append(dst, host...)
	return append(dst, target...)
}

// Split returns the parts that a key was made from.
func Split(key string) (scheme, host, target string) {
	scheme, rest, _ := strings.Cut(key, "://")
	if slash := strings.IndexByte(rest, '/'); slash >= 0 {
		return scheme, rest[:slash], rest[slash:]
	}
	return scheme, rest, ""
}

// Host returns host in lower case and without the scheme's default port. It
// reports false if host has a character that RFC 3986 does not allow there.
func Host(scheme, host string) (string, bool) {
	upper := false
	for i := range len(host) {
		switch c := host[i]; {
		case 'a' <= c && c <= 'z', '0' <= c && c <= '9', c == '.', c == ':':
		case 'A' <= c && c <= 'Z':
			upper = true
		case strings.IndexByte("-_~[]%!$&'()*+,;=", c) < 0:
			return "", false
		}
	}
	if upper {
		host = strings.ToLower(host)
	}
	defaultPort := ":80"
	if scheme == "https" {
		defaultPort = ":443"
	}
	// "a:8080:80" must not become the key of "a:8080".
	if name, cut := strings.CutSuffix(host, defaultPort); cut && (strings.HasSuffix(name, "]") || !strings.Contains(name, ":")) {
		return name, true
	}
	return host, true
}

// Query says which differences between query strings do not matter.
// The zero value keeps a query byte for byte.
type Query struct {
	// Ignore lists parameter names to drop. "*" matches any run of characters.
	Ignore []string
	// Sort orders parameters by name. Repeats of one name keep their order.
	Sort bool
}

// Apply returns target with its query reduced. What remains is not re-encoded.
func (q Query) Apply(target string) string {
	if len(q.Ignore) == 0 && !q.Sort {
		return target
	}
	path, query, found := strings.Cut(target, "?")
	if !found {
		return target
	}
	sent := strings.Split(query, "&")
	parameters := slices.DeleteFunc(sent, q.ignores)
	if len(parameters) < len(sent) { // a link builder that adds "&utm_source=a" to "/p?" means /p
		parameters = slices.DeleteFunc(parameters, func(parameter string) bool { return parameter == "" })
	}
	if len(parameters) == 0 {
		return path
	}
	if q.Sort {
		slices.SortStableFunc(parameters, func(a, b string) int {
			return strings.Compare(parameterName(a), parameterName(b))
		})
	}
	return path + "?" + strings.Join(parameters, "&")
}

func (q Query) ignores(parameter string) bool {
	name := parameterName(parameter)
	return slices.ContainsFunc(q.Ignore, func(pattern string) bool { return glob.Match(pattern, name) })
}

func parameterName(parameter string) string {
	name, _, _ := strings.Cut(parameter, "=")
	return name
}
