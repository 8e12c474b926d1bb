package advisor

import (
	"bytes"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/cache/policy"
)

// app is an application that has a preset.
type app uint8

const (
	noApp app = iota
	wordPress
	mediaWiki
	nextJS
	django
	appCount
)

var apps = [appCount]struct{ preset, sign string }{
	wordPress: {"wordpress", "WordPress's Link, X-Redirect-By or generator tag"},
	mediaWiki: {"mediawiki", "MediaWiki's generator tag"},
	nextJS:    {"nextjs", "the X-Powered-By, X-Nextjs-Cache or Vary of Next.js"},
	django:    {"django", "the security fields that Django sends by default"},
}

// marks are what a response gives away about the origin.
type marks struct {
	html bool
	app  app
	// namesOrigin says that it refers to the origin's own address, which the client did not use.
	namesOrigin bool
}

func marksOf(response *http.Response, ownAddresses []string) marks {
	header := response.Header
	return marks{
		html:        strings.HasPrefix(header.Get("Content-Type"), "text/html"),
		app:         appOf(header),
		namesOrigin: refersTo([]byte(header.Get("Location")), ownAddresses),
	}
}

var pythonServer = regexp.MustCompile(`^(WSGIServer|gunicorn|uvicorn|daphne)`)

func appOf(header http.Header) app {
	is := func(name, value string) bool { return header.Get(name) == value }
	switch {
	case is("X-Redirect-By", "WordPress"),
		slices.ContainsFunc(header["Link"], func(line string) bool { return strings.Contains(line, `>; rel="https://api.w.org/"`) }):
		return wordPress
	case is("X-Powered-By", "Next.js"), len(header["X-Nextjs-Cache"]) > 0, httpguts.HeaderValuesContainsToken(header["Vary"], "next-router-state-tree"):
		return nextJS
	// Django's SecurityMiddleware sends the first two. Others may too, so it takes one more sign.
	case is("Referrer-Policy", "same-origin") && is("X-Content-Type-Options", "nosniff") &&
		(is("X-Frame-Options", "DENY") || pythonServer.MatchString(header.Get("Server"))):
		return django
	}
	return noApp
}

// readPage looks at the start of a page. A generator tag counts only in the head, where visitors' text is not.
func (m *marks) readPage(text []byte, ownAddresses []string) {
	m.namesOrigin = m.namesOrigin || refersTo(text, ownAddresses)
	head, _, found := bytes.Cut(text, []byte("</head>"))
	if !found || m.app != noApp {
		return
	}
	if bytes.Contains(head, []byte(`<meta name="generator" content="MediaWiki`)) {
		m.app = mediaWiki
	} else if bytes.Contains(head, []byte(`<meta name="generator" content="WordPress`)) {
		m.app = wordPress
	}
}

// ownAddresses returns the hosts that the origin may have been sent in place of the client's.
// It leaves out any that the request has, since a page may only be repeating that.
func (r *Route) ownAddresses(x httpcache.OriginExchange) (hosts []string) {
	servers := r.settings.Servers
	if r.settings.PreserveHost || r.settings.Origin == nil || policy.IsNegative(x.Response.StatusCode) {
		return nil
	} else if len(servers) == 0 {
		servers = []*url.URL{r.settings.Origin}
	}
	sent := x.Request.Header
	target, _ := url.QueryUnescape(x.Path + "?" + x.Request.URL.RawQuery)
	for _, server := range servers {
		host := server.Host
		if server.Scheme == "unix" {
			host = "localhost"
		}
		if target != "" && !strings.Contains(target, host) && host != sent.Get("X-Forwarded-Host") && !strings.Contains(sent.Get("Referer"), "//"+host+"/") {
			hosts = append(hosts, host)
		}
	}
	return hosts
}

func refersTo(text []byte, hosts []string) bool {
	for _, host := range hosts {
		reference := []byte("//" + host)
		for rest, found := text, true; found; {
			_, rest, found = bytes.Cut(rest, reference)
			if found && (len(rest) == 0 || strings.IndexByte(`/?#"'< `, rest[0]) >= 0) {
				return true
			}
		}
	}
	return false
}
