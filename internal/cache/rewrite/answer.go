package rewrite

import (
	"cmp"
	"errors"
	"net/http"
	"regexp"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/text/fieldlist"
)

// Answer is a response that a route gives without the origin: a redirect, a text or a file.
type Answer struct {
	Status int
	// Location and Text may hold the placeholders of Headers.
	Location, Text string
	// Content is sent as it is, in place of Text, with ContentType.
	Content     []byte
	ContentType string
}

// locationStart leaves no place where a request's path could become the host.
var locationStart = regexp.MustCompile(`^(/|\{path\}|\{uri\}|((?i:https?)|\{scheme\})://(\{host\}|[\w\[]))`)

var secondQuery = regexp.MustCompile(`^[^?#]*\{uri\}[^#]*\?`)

// Check says what is wrong with the answer, if anything.
func (a *Answer) Check() error {
	switch {
	case a.Location != "" && !policy.IsRedirect(a.Status):
		return errors.New("want the status 301, 302, 303, 307 or 308")
	case a.Location != "" && (!locationStart.MatchString(a.Location) || strings.HasPrefix(a.Location, "//") || strings.ContainsAny(a.Location, " \t\\")):
		return errors.New(`want a URL or a path without spaces, such as "https://{host}{uri}" or /new`)
	case secondQuery.MatchString(a.Location):
		return errors.New("{uri} has the request's query, so no other may follow: use {path}")
	case a.Status < 200 || a.Status > 599 || a.Status == http.StatusPartialContent || a.Status == http.StatusNotModified:
		return errors.New("want a status from 200 to 599, other than 206 and 304")
	case (a.Status == http.StatusNoContent || a.Status == http.StatusResetContent) && len(a.Text)+len(a.Content) > 0:
		return errors.New("a response with this status has no body")
	}
	return cmp.Or(CheckValue(a.Location), checkPlaceholders(a.Text))
}

// Responder makes an Answer for each request.
type Responder struct {
	Answer
	location, text template
	personal       bool
}

// NewResponder compiles an answer that has passed Check. personal says that other clients get another answer for the same URL.
func NewResponder(a Answer, personal bool) *Responder {
	return &Responder{a, compile(a.Location), compile(a.Text), personal}
}

// Denies reports whether the answer keeps clients from a resource that the origin may still have.
func (r *Responder) Denies() bool {
	return r != nil && r.Status >= http.StatusBadRequest && r.Status != http.StatusGone
}

// For returns the header and the body for a request.
func (r *Responder) For(v *request.View) (http.Header, []byte) {
	header, body := http.Header{}, r.Content
	if r.Text != "" {
		body = []byte(r.text.expand(v, v.URI, asText))
	}
	if len(body) > 0 {
		header.Set("Content-Type", cmp.Or(r.ContentType, "text/plain; charset=utf-8"))
		header.Set("X-Content-Type-Options", "nosniff")
	}
	if r.Location != "" {
		location := r.location.expand(v, v.URI, inLocation)
		if strings.HasPrefix(location, "//") { // a browser would take what follows for a host
			location = "/" + strings.TrimLeft(location, "/")
		}
		header.Set("Location", location)
	}
	if r.personal || r.Status >= http.StatusBadRequest {
		header.Set("Cache-Control", "no-store")
	}
	return header, body
}

// WantsErrorPage reports whether the proxy's own error with this status is to be sent as the operator's page.
func WantsErrorPage(v *request.View, status int) bool {
	if status < http.StatusBadGateway || status > http.StatusGatewayTimeout {
		return false
	}
	for member := range fieldlist.Members(v.EndToEnd("Accept")) {
		mediaType, parameters, _ := strings.Cut(strings.ToLower(strings.ReplaceAll(member, " ", "")), ";")
		if mediaType == "text/html" {
			_, weight, weighted := strings.Cut(parameters, "q=")
			return !weighted || strings.Trim(weight, "0.") != ""
		}
	}
	return false
}
