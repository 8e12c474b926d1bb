package origin

import (
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/herdgate/herdgate/keying"
)

// Site is the scheme and host that a client used.
type Site struct {
	Scheme, Host string
	// HostPreserved says that the origin was sent Host, not its own.
	HostPreserved bool
}

// Each pattern's second group is a reference.
var (
	inLink    = regexp.MustCompile(`((?:^|,)\s*<)([^>]*)`)
	inRefresh = regexp.MustCompile(`(?i)^([\d.\s]*[;,]\s*(?:url\s*=\s*)?['"]?)([^'"]*)`)
)

// RewriteReferences turns a response's references to the origin's own address, which clients may be unable to reach, into ones to site.
func (o *Origin) RewriteReferences(header http.Header, site Site) {
	if site.Host == "" {
		return
	}
	for _, field := range [...]string{"Location", "Content-Location"} {
		if lines := header[field]; len(lines) == 1 {
			header[field] = []string{o.publicReference(lines[0], site)}
		}
	}
	o.rewriteInside(header["Link"], inLink, site)
	o.rewriteInside(header["Refresh"], inRefresh, site)
}

func (o *Origin) rewriteInside(lines []string, pattern *regexp.Regexp, site Site) {
	for i, line := range lines {
		lines[i] = pattern.ReplaceAllStringFunc(line, func(match string) string {
			parts := pattern.FindStringSubmatch(match)
			return parts[1] + o.publicReference(parts[2], site)
		})
	}
}

func (o *Origin) publicReference(reference string, site Site) string {
	scheme, authority, rest := splitReference(reference)
	prefix, ours := "", authority == "" && strings.HasPrefix(rest, "/") && o.options.BasePath != ""
	if authority != "" {
		prefix, ours = o.publicPrefix(scheme, authority, site)
	}
	rest, inside := strings.CutPrefix(rest, o.options.BasePath)
	switch {
	case !ours, !inside, prefix == "" && strings.HasPrefix(rest, "//"): // the last would name another host
		return reference
	case rest == "", rest[0] == '?', rest[0] == '#':
		return prefix + "/" + rest
	case rest[0] == '/':
		return prefix + rest
	}
	return reference
}

// splitReference finds an authority only after "//", "http://" or "https://".
func splitReference(reference string) (scheme, authority, rest string) {
	before, after, found := strings.Cut(reference, "//")
	scheme = strings.ToLower(strings.TrimSuffix(before, ":"))
	if !found || before != "" && (scheme != "http" && scheme != "https" || !strings.HasSuffix(before, ":")) {
		return "", "", reference
	}
	end := strings.IndexAny(after+"/", "/?#")
	if end == 0 {
		return "", "", ""
	}
	return scheme, after[:end], after[end:]
}

// publicPrefix returns what takes the place of a reference's scheme and authority, if they name this origin.
func (o *Origin) publicPrefix(scheme, authority string, site Site) (prefix string, ours bool) {
	for _, server := range o.options.Servers {
		if !o.names(server, scheme, authority, site) {
			continue
		}
		switch {
		case scheme == "":
			return "//" + site.Host, true
		case scheme == "https" && server.Scheme != "https": // the origin chose https on purpose
			return "https://" + site.Host, true
		}
		return site.Scheme + "://" + site.Host, true
	}
	return "", false
}

func (o *Origin) names(server *url.URL, scheme, authority string, site Site) bool {
	if scheme == "" {
		scheme = server.Scheme
	}
	host, _ := keying.Host(scheme, authority)
	own, _ := keying.Host(server.Scheme, server.Host)
	if server.Scheme == "unix" {
		own = "localhost"
	}
	switch {
	case host == own, strings.EqualFold(authority, server.Host):
		return true
	case host == site.Host:
		return o.options.BasePath != ""
	}
	// nginx joins the Host that it was sent to its own port.
	return site.HostPreserved && server.Port() != "" &&
		strings.EqualFold(authority, net.JoinHostPort((&url.URL{Host: site.Host}).Hostname(), server.Port()))
}
