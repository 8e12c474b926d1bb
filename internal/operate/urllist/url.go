package urllist

import (
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/net/idna"

	"github.com/herdgate/herdgate/keying"
)

// URL is a listed URL, spelt as a browser would send it.
type URL struct {
	// Scheme and Host are empty for a bare path. They select the cache key,
	// and are never an address to connect to.
	Scheme, Host string
	// Target is the escaped path and query. It starts with a slash.
	Target string
}

// String returns the full URL, or the path.
func (u URL) String() string {
	if u.Host == "" {
		return u.Target
	}
	return u.Scheme + "://" + u.Host + u.Target
}

// Split is the inverse of URL.String.
func Split(listed string) URL {
	if strings.HasPrefix(listed, "/") {
		return URL{Target: listed}
	}
	scheme, host, target := keying.Split(listed)
	return URL{scheme, host, target}
}

// Parse reads a full http or https URL, or a path. It drops the fragment, a
// default port and dot segments, and escapes what a browser would
// (the WHATWG URL Standard, and Chromium for "^" and "|" in a path).
func Parse(text string) (URL, error) {
	parsed, err := parse(trim(text))
	if err != nil {
		return URL{}, fmt.Errorf("%s %w", quote(text), err)
	}
	return parsed, nil
}

func parse(text string) (parsed URL, err error) {
	lower := strings.ToLower(text)
	switch {
	case !startsLikeURL(text):
		return URL{}, errors.New("is not a URL: start it with http://, https:// or /")
	case strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) || r == utf8.RuneError }):
		return URL{}, errors.New("has a control character, or one that was lost when the file was saved")
	case strings.Contains(lower, " /") || strings.Contains(lower, " http://") || strings.Contains(lower, " https://"):
		return URL{}, errors.New("looks like several URLs: put one on each line, or write the space as %20")
	}
	text, _, _ = strings.Cut(text, "#")
	if path, _, _ := strings.Cut(text, "?"); strings.Contains(path, `\`) {
		text = strings.ReplaceAll(path, `\`, "/") + text[len(path):]
	}
	if text[0] != '/' {
		scheme, rest, _ := strings.Cut(text, "://")
		end := strings.IndexAny(rest+"/", "/?")
		parsed.Scheme, text = strings.ToLower(scheme), rest[end:]
		parsed.Host, err = canonicalHost(parsed.Scheme, rest[:end])
		if err != nil {
			return URL{}, err
		}
	}
	path, query, hasQuery := strings.Cut(strings.TrimRight(text, " "), "?")
	parsed.Target = cleanPath(path)
	if hasQuery {
		parsed.Target += "?" + escape(query, `"'<>`)
	}
	if parsed.Host == "" && strings.HasPrefix(parsed.Target, "//") {
		return URL{}, errors.New("has no scheme: start it with http:// or https://")
	}
	return parsed, nil
}

func startsLikeURL(text string) bool {
	start := strings.ToLower(text[:min(len(text), len("https://"))])
	return strings.HasPrefix(start, "/") || strings.HasPrefix(start, "http://") || start == "https://"
}

// hostProfile allows underscores, as browsers do and container names need.
var hostProfile = idna.New(idna.MapForLookup(), idna.StrictDomainName(false), idna.CheckHyphens(false))

func canonicalHost(scheme, authority string) (string, error) {
	if strings.Contains(authority, "@") {
		return "", errors.New("has a user name or password: remove it")
	}
	invalid := errors.New("has no valid host and port")
	parsed, err := url.Parse("//" + authority)
	if err != nil {
		return "", invalid
	}
	host, allowed := strings.ToLower(parsed.Hostname()), "abcdefghijklmnopqrstuvwxyz0123456789.-_"
	isIPv6 := strings.HasPrefix(authority, "[")
	if isIPv6 {
		allowed += ":"
	} else if !isASCII(host) {
		host, err = hostProfile.ToASCII(host)
	}
	if err != nil || host == "" || strings.Trim(host, allowed) != "" {
		return "", invalid
	}
	if isIPv6 {
		host = "[" + host + "]"
	}
	if parsed.Port() == "" {
		return host, nil
	}
	port, err := strconv.ParseUint(parsed.Port(), 10, 16)
	if err != nil {
		return "", invalid
	}
	if scheme == "http" && port == 80 || scheme == "https" && port == 443 {
		return host, nil
	}
	return host + ":" + strconv.FormatUint(port, 10), nil
}

// cleanPath escapes a path and removes its dot segments (RFC 3986 §5.2.4),
// escaped ones too, so that it cannot climb out of the origin's base path.
func cleanPath(path string) string {
	const escaped = "\"<>`{}|^"
	if path != "" && !strings.Contains(path, "/.") && !strings.Contains(path, "%") {
		return escape(path, escaped) // as most paths are, and much faster
	}
	segments := strings.Split(strings.TrimPrefix(path, "/"), "/")
	var kept []string
	for i, segment := range segments {
		switch strings.ReplaceAll(strings.ToLower(segment), "%2e", ".") {
		case "..":
			kept = kept[:max(len(kept)-1, 0)]
		case ".":
		default:
			kept = append(kept, escape(escapeStrayPercents(segment), escaped))
			continue
		}
		if i == len(segments)-1 {
			kept = append(kept, "")
		}
	}
	return "/" + strings.Join(kept, "/")
}

func escapeStrayPercents(text string) string {
	parts := strings.Split(text, "%")
	for i, part := range parts[1:] {
		if len(part) < 2 || strings.Trim(part[:2], "0123456789abcdefABCDEF") != "" {
			parts[i+1] = "25" + part
		}
	}
	return strings.Join(parts, "%")
}

// escape percent-encodes spaces, bytes beyond ASCII and the characters of also.
func escape(text, also string) string {
	escaped := make([]byte, 0, len(text))
	for _, character := range []byte(text) {
		if character <= ' ' || character > '~' || strings.IndexByte(also, character) >= 0 {
			const digits = "0123456789ABCDEF"
			escaped = append(escaped, '%', digits[character>>4], digits[character&15])
		} else {
			escaped = append(escaped, character)
		}
	}
	return string(escaped)
}

// trim removes white space and invisible characters, such as the byte-order
// mark in the middle of two files that were joined.
func trim(text string) string {
	return strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || r == '\x1a' })
}

func isASCII(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxASCII })
}

// quote returns text as a message may show it: short, and without credentials.
func quote(text string) string {
	if at := strings.LastIndex(text, "@"); at >= 0 && strings.Contains(text[:at], ":") {
		text = "…" + text[at:]
	}
	if runes := []rune(text); len(runes) > 100 {
		text = string(runes[:100]) + "…"
	}
	return strconv.Quote(text)
}
