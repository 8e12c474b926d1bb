// Package purgeform reads the PURGE, BAN and PURGEKEYS requests that
// applications send to Varnish, and the tag fields of their responses.
// All of it is pure functions.
package purgeform

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// Kind says how a purge selects entries.
type Kind uint8

const (
	URL        Kind = iota // Value is a path and query
	Prefix                 // Value is the start of a path and query
	Tag                    // Value is one tag
	All                    // every entry
	Pattern                // Value is an RE2 expression, searched for in path and query
	TagPattern             // Value is an RE2 expression, searched for in each tag
)

// Purge is one thing that a request asks to remove.
type Purge struct {
	Kind  Kind
	Value string
	// HostPattern limits a Pattern to the hosts that this RE2 expression
	// matches. Empty means every host.
	HostPattern string
	// EveryHost applies a URL or Prefix to every host, not only the request's.
	EveryHost bool
	// Soft marks the entries stale instead of removing them.
	Soft bool
}

// IsPurge reports whether Read takes requests with this method.
func IsPurge(method string) bool {
	return method == "PURGE" || method == "BAN" || method == "PURGEKEYS"
}

// Read returns the purges that a request asks for, at least one. target is the
// request target as it was sent, a path or a full URL. The error is the text
// of a 400.
func Read(method, host, target string, header http.Header) ([]Purge, error) {
	if !IsPurge(method) {
		return nil, fmt.Errorf("%q is not a purge method: use PURGE, BAN or PURGEKEYS", method)
	}
	purges, err := readTagFields(header)
	switch {
	case err != nil:
		return nil, err
	case len(purges) > 0:
		if err := checkUnrestricted(header, "a purge by tag", "X-Host", "X-Url", "X-Content-Type"); err != nil {
			return nil, err
		}
		return purges, nil
	case method == "PURGEKEYS":
		return nil, errors.New("PURGEKEYS needs the tags in xkey-purge or xkey-softpurge")
	}
	if err := checkUnknownFields(header); err != nil {
		return nil, err
	}
	if err := checkUnrestricted(header, "a purge", "X-Content-Type"); err != nil {
		return nil, err
	}
	path, err := pathOf(host, target)
	if err != nil {
		return nil, err
	}
	if namesTheCache(host) {
		host = ""
	}
	purge, err := readURLForm(method, host, path, header)
	if err != nil {
		return nil, err
	}
	return []Purge{purge}, nil
}

// namesTheCache reports whether a host is an address or an internal name, such as 10.0.0.5:8080 or varnish, and
// not a site's. Shopware, for one, sends its purges with the Host that it reaches the cache under.
func namesTheCache(host string) bool {
	name := strings.ToLower((&url.URL{Host: host}).Hostname())
	name = strings.TrimSuffix(name, ".")
	_, err := netip.ParseAddr(name)
	isInternal := func(suffix string) bool { return strings.HasSuffix(name, suffix) }
	return err == nil || !strings.Contains(name, ".") || slices.ContainsFunc([]string{".svc", ".cluster.local", ".internal", ".consul"}, isInternal)
}

// HostPattern returns an expression that matches exactly these hosts.
func HostPattern(hosts ...string) string {
	exact := make([]string, len(hosts))
	for i, host := range hosts {
		exact[i] = "^" + regexp.QuoteMeta(strings.ToLower(host)) + "$"
	}
	return strings.Join(exact, "|")
}

// readURLForm reads the forms that select by URL.
func readURLForm(method, host, path string, header http.Header) (Purge, error) {
	oneURL := Purge{Kind: URL, Value: path, EveryHost: host == ""}
	switch how := strings.ToLower(header.Get("X-Purge-Method")); how {
	case "default", "exact":
		return oneURL, nil
	case "regex":
		return onHost(host, "the request target", anchored(path))
	case "ban-regex":
		return onHost(host, "X-Ban-Regex", header.Get("X-Ban-Regex"))
	case "tags":
		return Purge{}, errors.New("X-Purge-Method: tags needs the tags in X-Cache-Tags-Pattern")
	case "":
	default:
		return Purge{}, fmt.Errorf("X-Purge-Method %q is not understood: use default, exact, regex, ban-regex or tags", how)
	}
	switch {
	case header["X-Ban-Regex"] != nil:
		return Purge{}, errors.New("X-Ban-Regex needs X-Purge-Method: ban-regex")
	case header["X-Url"] != nil:
		return onHosts(header.Get("X-Host"), "X-Url", header.Get("X-Url"))
	case method == "BAN":
		// Shopware's Host names the cache and Drupal's lacks the port, so their
		// VCL bans on every host. Drupal also writes a wildcard as /news/*.
		return onHosts(header.Get("X-Host"), "the request target", anchored(strings.ReplaceAll(path, "/*", "/.*")))
	case strings.HasSuffix(path, "/.*"):
		// Some plug-ins leave out X-Purge-Method.
		return onHost(host, "the request target", anchored(path))
	}
	return oneURL, nil
}

// anchored makes an expression match only at the start of a path.
func anchored(expression string) string {
	if strings.Contains(expression, "|") {
		return "^(?:" + expression + ")"
	}
	return "^" + expression
}

// onHost selects the URLs of the request's host that an expression matches.
func onHost(host, source, expression string) (Purge, error) {
	if host == "" {
		return onHosts("", source, expression)
	}
	purge, err := readURLPattern(source, expression)
	if purge.Kind == Pattern {
		purge.HostPattern = HostPattern(host)
	}
	return purge, err
}

// onHosts selects the URLs that an expression matches, on the hosts that
// another matches. An empty hosts means every host.
func onHosts(hosts, source, expression string) (Purge, error) {
	purge, err := readURLPattern(source, expression)
	if err != nil {
		return Purge{}, err
	}
	if hosts != "" {
		parsed, err := parse("X-Host", hosts)
		if err != nil {
			return Purge{}, err
		}
		if !matchesEverything(parsed) {
			return Purge{Kind: Pattern, Value: expression, HostPattern: hosts}, nil
		}
	}
	if purge.Kind == Prefix && purge.Value == "/" {
		return Purge{Kind: All}, nil
	}
	purge.EveryHost = purge.Kind != Pattern
	return purge, nil
}

// pathOf returns the path and query of a request target.
func pathOf(host, target string) (string, error) {
	if strings.HasPrefix(target, "/") {
		return target, nil
	}
	scheme, rest, _ := strings.Cut(target, "://")
	if !strings.EqualFold(scheme, "http") && !strings.EqualFold(scheme, "https") {
		return "", fmt.Errorf("the request target %q is neither a path nor an http or https URL", target)
	}
	end := strings.IndexAny(rest+"/", "/?")
	if !strings.EqualFold(withoutDefaultPort(rest[:end]), withoutDefaultPort(host)) {
		return "", fmt.Errorf("the request target names the host %q, but the request is for %q", rest[:end], host)
	}
	return "/" + strings.TrimPrefix(rest[end:], "/"), nil
}

func withoutDefaultPort(host string) string {
	return strings.TrimSuffix(strings.TrimSuffix(host, ":80"), ":443")
}

// checkUnrestricted refuses a condition that the purge could not honour.
// FOSHttpCache sends these fields with every BAN, as ".*" when they are unused.
func checkUnrestricted(header http.Header, what string, fields ...string) error {
	for _, field := range fields {
		for _, expression := range header[field] {
			parsed, err := parse(field, expression)
			if err != nil {
				return err
			}
			if !matchesEverything(parsed) {
				return fmt.Errorf("%s cannot be limited by %s: send .* in that field, or leave it out", what, field)
			}
		}
	}
	return nil
}
