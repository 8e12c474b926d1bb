package config

import (
	"math"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/dustin/go-humanize"
)

// form is a syntax for values.
type form struct {
	placeholder string // stands for the value in --help; empty for a switch
	allowed     string // completes "want ..."
	secret      bool   // the value never appears in a message
	// canonical maps each accepted spelling to the one that package env parses.
	canonical func(value string) (string, bool)
}

var forms = map[string]form{
	"origin":       {"URL", "http(s)://host[:port][/base], host:port or unix:/path, without credentials, query or fragment", false, origin},
	"listen":       {"ADDRESS", "host:port, :port, a port or unix:/path", false, clientListen},
	"admin-listen": {"ADDRESS", "host:port, :port, a port or off", false, adminListen},
	"token":        {"TOKEN", "printable ASCII characters", true, matching(`^[ -~]+$`)},
	"redis":        {"URL", "a URL that starts with redis:// or rediss://", true, redisURL},
	"namespace":    {"NAME", "up to 128 letters, digits, dots, colons, dashes and underscores", false, matching(`^[\w.:-]{1,128}$`)},
	"host":         {"HOST", "a host or host:port in ASCII, without scheme or path", false, host},
	"switch":       {"", "true or false", false, onOrOff},
	"networks":     {"CIDRS", "addresses or CIDRs separated by commas, such as 10.0.0.0/8,::1", false, networks},
	"size":         {"SIZE", "a size such as 256MiB, 256MB or 256m", false, size},
	"number":       {"NUMBER", "a number such as 0.5, not negative", false, matching(`^` + decimal + `$`)},
	"count":        {"COUNT", "a whole number, not negative", false, matching(`^\d+$`)},
	"duration":     {"DURATION", "a duration such as 500ms, 90s, 5m, 2h or 7d, or seconds, not negative or over 3650d", false, duration},
	"names":        {"NAMES", "parameter names separated by commas, such as utm_*,gclid", false, names},
	"cookies":      {"NAMES", "cookie names separated by commas, such as tracking,_pk_*", false, names},
	"fields":       {"NAMES", "header names separated by commas, such as X-Country,X-Device", false, names},
	"file":         {"FILE", "the path of a file", false, matching(`^[^\x00\n]+$`)},
}

const decimal = `(?:\d+\.?\d*|\.\d+)`

func matching(pattern string) func(string) (string, bool) {
	compiled := regexp.MustCompile(pattern)
	return func(value string) (string, bool) { return value, compiled.MatchString(value) }
}

func oneOf(words []string) form {
	last := len(words) - 1
	otherSpellings := map[string]string{"warning": "warn", "honour": "honor"}
	return form{
		placeholder: strings.Join(words, "|"),
		allowed:     strings.Join(words[:last], ", ") + " or " + words[last],
		canonical: func(value string) (string, bool) {
			word := strings.ToLower(value)
			if usual, found := otherSpellings[word]; found {
				word = usual
			}
			return word, slices.Contains(words, word)
		},
	}
}

func onOrOff(value string) (string, bool) {
	switch strings.ToLower(value) {
	case "true", "yes", "on", "1":
		return "true", true
	case "false", "no", "off", "0":
		return "false", true
	}
	return "", false
}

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
	return parsed.Scheme + "://" + authority + strings.TrimRight(parsed.EscapedPath(), "/"), ok
}

var hostPattern = regexp.MustCompile(`^(\w[\w.-]*|\[[0-9a-f:.]+\])(?::(\d+))?$`)

func host(value string) (string, bool) {
	value = strings.ToLower(value)
	parts := hostPattern.FindStringSubmatch(value)
	return value, parts != nil && (parts[2] == "" || isPort(parts[2]))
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
	return value, name == "" || addressErr == nil || isHost
}

func adminListen(value string) (string, bool) {
	switch {
	case strings.EqualFold(value, "off"):
		return "off", true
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

func items(list string) []string {
	return strings.FieldsFunc(list, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
}

func names(value string) (string, bool) {
	return strings.Join(items(value), ","), !strings.ContainsAny(value, "&=")
}

func networks(value string) (string, bool) {
	var all []string
	for _, item := range items(value) {
		if address, err := netip.ParseAddr(item); err == nil {
			item += "/" + strconv.Itoa(address.BitLen())
		}
		network, err := netip.ParsePrefix(item)
		if err != nil {
			return "", false
		}
		// Peers are compared as IPv4 addresses, which an IPv4-mapped network never contains.
		if network.Addr().Is4In6() && network.Bits() >= 96 {
			network = netip.PrefixFrom(network.Addr().Unmap(), network.Bits()-96)
		}
		all = append(all, network.Masked().String())
	}
	return strings.Join(all, ","), true
}

// sizePattern has no comma, which humanize would drop, reading 1,5GB as 15GB.
var sizePattern = regexp.MustCompile(`^` + decimal + ` ?(?:([kmgt])|[kmgt]i|[kmgt]?b|[kmgt]ib)?$`)

func size(value string) (string, bool) {
	value = strings.ToLower(value)
	parts := sizePattern.FindStringSubmatch(value)
	if parts == nil {
		return "", false
	}
	if parts[1] != "" { // 256m is binary, as in nginx and Varnish.
		value += "ib"
	}
	bytes, err := humanize.ParseBytes(value)
	return strconv.FormatUint(bytes, 10), err == nil && bytes <= math.MaxInt64
}

// longestDuration leaves room to add several durations to a time without overflow.
const longestDuration = 3650 * 24 * time.Hour

var secondsOrDays = regexp.MustCompile(`^(` + decimal + `)(d?)$`)

func duration(value string) (string, bool) {
	value = strings.ToLower(value)
	scale := time.Duration(1)
	if parts := secondsOrDays.FindStringSubmatch(value); parts != nil {
		value = parts[1] + "s"
		if parts[2] == "d" {
			scale = 24 * 60 * 60
		}
	}
	parsed, err := time.ParseDuration(value)
	return strconv.FormatInt(int64(parsed*scale), 10) + "ns", err == nil && parsed >= 0 && parsed <= longestDuration/scale
}
