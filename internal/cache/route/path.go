package route

import (
	"net/url"
	"path"
	"strconv"
	"strings"
)

// readPath returns the two ways in which an origin may read the path of uri. clean is decoded, with dot segments and
// doubled slashes resolved. spelt has only the escapes decoded that a client cannot avoid, such as a space's.
func readPath(uri string) (clean, spelt string) {
	spelt, _, _ = strings.Cut(uri, "?")
	if isPlain(spelt) {
		return spelt, spelt
	}
	// Windows servers read a backslash as a slash, and Java's drop what follows a semicolon in a segment.
	segments := strings.Split(strings.ReplaceAll(decode(spelt), `\`, "/"), "/")
	for i := range segments {
		segments[i], _, _ = strings.Cut(segments[i], ";")
	}
	clean = path.Clean(strings.Join(segments, "/"))
	if last := segments[len(segments)-1]; clean != "/" && (last == "" || last == "." || last == "..") {
		clean += "/"
	}
	return clean, decodeUnavoidable(spelt)
}

func isPlain(path string) bool {
	for i := range len(path) {
		switch path[i] {
		case '%', '\\', ';':
			return false
		case '.', '/':
			if i > 0 && path[i-1] == '/' {
				return false
			}
		}
	}
	return true
}

func decode(path string) string {
	if plain, err := url.PathUnescape(path); err == nil {
		return plain
	}
	return path
}

func decodeUnavoidable(path string) string {
	var out strings.Builder
	for i := 0; i < len(path); i++ {
		if path[i] == '%' && i+3 <= len(path) {
			if c, err := strconv.ParseUint(path[i+1:i+3], 16, 8); err == nil && mustBeEscaped(byte(c)) {
				out.WriteByte(byte(c))
				i += 2
				continue
			}
		}
		out.WriteByte(path[i])
	}
	return out.String()
}

// mustBeEscaped is false for the slash and for the unreserved characters of RFC 3986 §2.3.
func mustBeEscaped(c byte) bool {
	letter := c | 0x20
	return (letter < 'a' || letter > 'z') && (c < '0' || c > '9') && strings.IndexByte("-._~/", c) < 0
}
