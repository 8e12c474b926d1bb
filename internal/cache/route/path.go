package route

import (
	"net/url"
	"path"
	"strings"
	"unicode/utf8"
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
	return clean, unescape(spelt, mustBeEscaped)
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

// lower folds letter case as servers that ignore it do. For them "ſ" is an "s", which ToLower alone would miss.
func lower(text string) string {
	if !hasCapitals(text) {
		return text
	}
	return strings.ToLower(strings.ToUpper(text))
}

// hasCapitals is also true of any text that is not ASCII.
func hasCapitals(text string) bool {
	for i := range len(text) {
		if c := text[i]; c >= 'A' && c <= 'Z' || c >= utf8.RuneSelf {
			return true
		}
	}
	return false
}

// mustBeEscaped is false for the slash and for the unreserved characters of RFC 3986 §2.3.
func mustBeEscaped(c byte) bool {
	letter := c | 0x20
	return (letter < 'a' || letter > 'z') && (c < '0' || c > '9') && strings.IndexByte("-._~/", c) < 0
}
