package apps

import (
	"context"
	"crypto/rand"
	"io"
	"net"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"
	"time"
)

// Visitor is one person's browser. It keeps cookies, follows redirects, and connects only to its site's herdgate.
type Visitor struct {
	// Header is sent with every request.
	Header http.Header

	t      testing.TB
	home   *url.URL
	client *http.Client
}

// Visitor returns someone new, whose only cookie is a _ga of their own.
func (s *Site) Visitor(t testing.TB) *Visitor {
	t.Helper()
	jar, err := cookiejar.New(nil)
	must(t, err)
	transport := &http.Transport{DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, s.address())
	}}
	t.Cleanup(transport.CloseIdleConnections)
	v := &Visitor{
		Header: http.Header{}, t: t, home: &url.URL{Scheme: "http", Host: s.Host, Path: "/"},
		client: &http.Client{Transport: transport, Jar: jar, Timeout: time.Minute},
	}
	return v.WithCookie("_ga", "GA1.1."+rand.Text())
}

// WithCookie gives the visitor a cookie, as a script would.
func (v *Visitor) WithCookie(name, value string) *Visitor {
	v.client.Jar.SetCookies(v.home, []*http.Cookie{{Name: name, Value: value}})
	return v
}

// WithField has the visitor send a header field.
func (v *Visitor) WithField(name, value string) *Visitor {
	v.Header.Set(name, value)
	return v
}

// WithoutRedirects has the visitor stop at a redirect.
func (v *Visitor) WithoutRedirects() *Visitor {
	v.client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return v
}

// Get opens a path or URL.
func (v *Visitor) Get(target string) *Page {
	v.t.Helper()
	return v.Send(http.MethodGet, target, "", "")
}

// Post sends fields as a script would, without a form.
func (v *Visitor) Post(target string, fields url.Values) *Page {
	v.t.Helper()
	return v.Send(http.MethodPost, target, "application/x-www-form-urlencoded", fields.Encode())
}

// Send makes any request. contentType is empty if it has no body.
func (v *Visitor) Send(method, target, contentType, body string) *Page {
	v.t.Helper()
	page, err := v.exchange(method, target, contentType, body)
	must(v.t, err)
	return page
}

// exchange may run on any goroutine.
func (v *Visitor) exchange(method, target, contentType, body string) (*Page, error) {
	address, err := v.home.Parse(target)
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequest(method, address.String(), strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header = v.Header.Clone()
	if contentType != "" {
		request.Header.Set("Content-Type", contentType)
		request.Header.Set("Origin", "http://"+v.home.Host)
	}
	response, err := v.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	return &Page{URL: response.Request.URL, Status: response.StatusCode, Header: response.Header, Text: string(text), visitor: v}, err
}

// Page is the response that a request ended with, after any redirects.
type Page struct {
	URL    *url.URL
	Status int
	Header http.Header
	Text   string

	visitor *Visitor
}

// Hit reports whether the page came from the cache.
func (p *Page) Hit() bool { return strings.Contains(p.Header.Get("Cache-Status"), "; hit") }

// Shows ends the test unless the page is a 200 with this text in it.
func (p *Page) Shows(text string) *Page {
	p.visitor.t.Helper()
	if p.Status != http.StatusOK || !strings.Contains(p.Text, text) {
		p.visitor.t.Fatalf("want a 200 with %q, got %d for %s (%s):\n%s", text, p.Status, p.URL, p.Header.Get("Cache-Status"), p.Text[max(0, len(p.Text)-3000):])
	}
	return p
}

// Hides ends the test if the page has this text in it, or is a server's error and so proves nothing.
func (p *Page) Hides(text string) *Page {
	p.visitor.t.Helper()
	if p.Status >= http.StatusInternalServerError || strings.Contains(p.Text, text) {
		p.visitor.t.Fatalf("want a page without %q, got %d for %s (%s)", text, p.Status, p.URL, p.Header.Get("Cache-Status"))
	}
	return p
}
