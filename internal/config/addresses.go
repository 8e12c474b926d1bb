package config

import (
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"strconv"
	"strings"
)

// socket reads unix:/path, and unix:///path as Docker and gRPC write it.
func socket(value string) (path string, ok bool) {
	scheme, path, _ := strings.Cut(value, ":")
	return "/" + strings.TrimLeft(path, "/"), strings.EqualFold(scheme, "unix") && strings.HasPrefix(path, "/") && !strings.HasSuffix(path, "/")
}

func clientListen(value string) (string, bool) {
	if path, ok := socket(value); ok {
		return "unix:" + path, true
	}
	return listen(value)
}

func originURL(value string) (url.URL, bool) {
	address, ok := origin(value)
	parsed, err := url.Parse(address)
	if !ok || err != nil {
		return url.URL{}, false
	}
	return *parsed, true
}

func origin(value string) (string, bool) {
	if path, ok := socket(value); ok {
		return (&url.URL{Scheme: "unix", Path: path}).String(), true
	}
	if !strings.Contains(value, "://") {
		value = "http://" + value
	}
	parsed, err := url.Parse(value)
	if err != nil || parsed.Scheme != "http" && parsed.Scheme != "https" || parsed.User != nil || strings.ContainsAny(value, "?#") {
		return "", false
	}
	authority, ok := host(parsed.Host)
	base := strings.TrimRight(parsed.EscapedPath(), "/")
	return parsed.Scheme + "://" + authority + base, ok && !schemeAsHost.MatchString(authority) && !notABase.MatchString(base)
}

var (
	// schemeAsHost is what is left of "http//host" or "unix/run/app.sock".
	schemeAsHost = regexp.MustCompile(`^(https?|unix)$`)
	// notABase finds a mistyped scheme, a second address, a wildcard or the end of an nginx directive in a path.
	notABase = regexp.MustCompile(`^//|://|[*]|[,;]$|([,;]|%20)[\w.-]+:\d+`)
	// mistypedScheme is the start of a URL with a character or two wrong, and any valid scheme before it.
	mistypedScheme = regexp.MustCompile(`(?i)^(?:https?://)?h+t+p+(s?)[:;./\\ ]+`)
	mistypedSocket = regexp.MustCompile(`(?i)^(?:https?://)?(?:unix[:/]+|/+)(.+?):?$`)
	// portAfterDot is an IPv4 address and port as tcpdump and BSD's netstat print them.
	portAfterDot = regexp.MustCompile(`((?:\d+\.){3}\d+)[.;](\d+)`)
)

func repairOrigin(value string) string {
	if port := strings.TrimPrefix(value, ":"); isPort(port) {
		return "127.0.0.1:" + port
	}
	if parts := mistypedSocket.FindStringSubmatch(value); parts != nil && !strings.HasPrefix(value, "//") {
		return "unix:/" + parts[1]
	}
	value = strings.Trim(value, "/*,;")
	if parts := mistypedScheme.FindStringSubmatch(value); parts != nil {
		value = "http" + strings.ToLower(parts[1]) + "://" + value[len(parts[0]):]
	}
	return portAfterDot.ReplaceAllString(value, "$1:$2")
}

// authorityOf returns the host and port of something like a URL.
func authorityOf(value string) string {
	if _, rest, found := strings.Cut(value, "//"); found {
		value = rest
	}
	authority, _, _ := strings.Cut(value, "/")
	return strings.TrimRight(authority, ",;")
}

func repairListen(value string) string {
	if parts := mistypedSocket.FindStringSubmatch(value); parts != nil {
		return "unix:/" + parts[1]
	}
	return portAfterDot.ReplaceAllString(strings.TrimPrefix(authorityOf(value), "*"), "$1:$2")
}

func requestPath(value string) (string, bool) {
	_, err := url.ParseRequestURI(value)
	return value, err == nil && strings.HasPrefix(value, "/") && !strings.ContainsAny(value, " #")
}

func repairPath(value string) string {
	if parsed, err := url.Parse(value); err == nil && parsed.Host != "" {
		return parsed.RequestURI()
	}
	return "/" + value
}

var hostPattern = regexp.MustCompile(`^(\w[\w.-]*|\[[0-9a-f:.]+\])(?::(\d+))?$`)

func host(value string) (string, bool) {
	value = strings.ToLower(value)
	parts := hostPattern.FindStringSubmatch(value)
	return value, parts != nil && (parts[2] == "" || isPort(parts[2])) && !mistypedHost(parts[1])
}

// mistypedHost finds a name with an empty label, and one of digits or in brackets that is no IP address.
func mistypedHost(name string) bool {
	if strings.HasPrefix(name, "[") || strings.Trim(name, "0123456789.") == "" {
		_, err := netip.ParseAddr(strings.Trim(name, "[]"))
		return err != nil
	}
	return strings.Contains(name, "..")
}

func isPort(value string) bool {
	_, err := strconv.ParseUint(value, 10, 16)
	return err == nil
}

func listen(value string) (string, bool) {
	if isPort(value) {
		return ":" + value, true
	}
	name, port, err := net.SplitHostPort(value)
	if err != nil || !isPort(port) {
		return "", false
	}
	_, addressErr := netip.ParseAddr(name)
	_, isHost := host(name)
	return value, name == "" || name == "0" || addressErr == nil || isHost
}

func adminListen(value string) (string, bool) {
	switch {
	case strings.EqualFold(value, "off"):
		return "", true
	case isPort(value): // Changing the port alone must not open the admin API to the network.
		return "127.0.0.1:" + value, true
	}
	return listen(value)
}

func redisURL(value string) (string, bool) {
	scheme, rest, _ := strings.Cut(value, "://")
	scheme = strings.ToLower(scheme)
	return scheme + "://" + rest, rest != "" && (scheme == "redis" || scheme == "rediss")
}
