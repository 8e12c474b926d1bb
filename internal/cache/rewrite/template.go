// Package rewrite applies what the operator has written into requests and responses:
// header rules, the browser's lifetime, redirects, fixed answers and the error page.
package rewrite

import (
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/request"
)

var (
	placeholder     = regexp.MustCompile(`\{(scheme|host|path|uri|client)\}`)
	likePlaceholder = regexp.MustCompile(`\{ *[A-Za-z][\w.-]* *\}`)
)

// checkPlaceholders finds a misspelt one. Other braces, such as JSON's, are text.
func checkPlaceholders(text string) error {
	for _, found := range likePlaceholder.FindAllString(text, -1) {
		if !placeholder.MatchString(found) {
			return fmt.Errorf("%s is not known: want {scheme}, {host}, {path}, {uri} or {client}", found)
		}
	}
	return nil
}

// template is a text with placeholders. literals has one element more than names.
type template struct{ literals, names []string }

func compile(text string) template {
	return template{placeholder.Split(text, -1), placeholder.FindAllString(text, -1)}
}

// An escaper returns a part of the request as it may follow the text before it.
type escaper func(before, value string) string

// expand fills the placeholders from v, with uri as its path and query. The result shares no memory with the request.
func (t *template) expand(v *request.View, uri string, escape escaper) string {
	if len(t.names) == 0 {
		return t.literals[0]
	}
	var out strings.Builder
	for i, name := range t.names {
		out.WriteString(t.literals[i])
		out.WriteString(escape(out.String(), valueOf(name, v, uri)))
	}
	out.WriteString(t.literals[len(t.names)])
	return out.String()
}

func (t *template) namesClient() bool { return slices.Contains(t.names, "{client}") }

func valueOf(name string, v *request.View, uri string) string {
	switch name {
	case "{scheme}":
		return v.Scheme
	case "{host}":
		return v.Host
	case "{path}":
		path, _, _ := strings.Cut(uri, "?")
		return path
	case "{uri}":
		return uri
	}
	if client := v.Client(); client.IsValid() {
		return client.String()
	}
	return "unknown"
}

// asText percent-encodes whatever could end a value in a header, a URL or markup.
func asText(_, value string) string {
	var out strings.Builder
	for _, c := range []byte(value) {
		if c <= ' ' || c > '~' || strings.IndexByte("\"'<>\\`#", c) >= 0 {
			fmt.Fprintf(&out, "%%%02X", c)
		} else {
			out.WriteByte(c)
		}
	}
	return out.String()
}

// inLocation also keeps a value that stands in a query from adding parameters.
func inLocation(before, value string) string {
	if strings.Contains(before, "?") {
		return url.QueryEscape(value)
	}
	return asText(before, value)
}
