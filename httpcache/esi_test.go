package httpcache

import (
	"net/http"
	"strings"
	"testing"
)

const announcesESI = `Surrogate-Control: content="ESI/1.0"`

// newESISite has an origin that answers each path with its handler.
func newESISite(t *testing.T, paths map[string]http.HandlerFunc, changes ...func(*Options)) *site {
	s := newSite(t, append(changes, func(o *Options) { o.ESI = ESIAnnounced })...)
	s.origin(answerByPath(paths))
	return s
}

func answerByPath(paths map[string]http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { paths[r.URL.Path](w, r) }
}

func templateOf(body string, fields ...string) http.HandlerFunc {
	return reply200(body, append(fields, announcesESI, "Cache-Control: public, max-age=600")...)
}

// page gets / and checks its body.
func (s *site) page(want string, fields ...string) got {
	s.t.Helper()
	g := s.do("GET", "/", fields...)
	if g.status != http.StatusOK || g.body != want {
		s.t.Errorf("got %q, want %q", g, want)
	}
	return g
}

func TestAPageHasTheStrictestTermsOfItsParts(t *testing.T) {
	for fields, want := range map[string]string{
		"Cache-Control: public, max-age=60":                        "public, max-age=50, s-maxage=50",
		"Cache-Control: s-maxage=60":                               "max-age=0, s-maxage=50",
		"Cache-Control: public, max-age=9000":                      "public, max-age=590, s-maxage=590",
		"Cache-Control: max-age=60, must-revalidate|Vary: Foo":     "max-age=50, s-maxage=50, must-revalidate|Foo",
		"Cache-Control: max-age=60|CDN-Cache-Control: max-age=900": "max-age=50, s-maxage=590",
	} {
		s := newESISite(t, map[string]http.HandlerFunc{
			"/":  templateOf(`<esi:include src="/a"/>`, `Etag: "1"`, "CDN-Cache-Control: max-age=600", "Expires: Tue, 01 Jan 2030 00:10:00 GMT"),
			"/a": reply200("a", strings.Split(fields, "|")...),
		})
		s.page("a")
		s.wait(10)
		g := s.page("a", `If-None-Match: "1"`)
		if got := strings.Join(append(g.header["Cache-Control"], g.header["Vary"]...), "|"); got != want || !strings.Contains(g.String(), "[hit") {
			t.Errorf("with %s: %q says %q, want %q", fields, g, got, want)
		}
		for _, field := range []string{"Etag", "Expires", "Cdn-Cache-Control", "Surrogate-Control"} {
			if value := g.header.Get(field); value != "" {
				t.Errorf("the page has the template's %s: %s", field, value)
			}
		}
	}
}

func TestAPageWithAPersonalPartIsPrivate(t *testing.T) {
	for _, fields := range [][]string{
		{"Cache-Control: private, max-age=60"}, {"Cache-Control: no-store"}, {"Cache-Control: public, max-age=60", "Set-Cookie: a=1"},
		{"Cache-Control: public, max-age=60", "Vary: Cookie"}, {"Cache-Control: public, max-age=60", "Vary: *"}, {},
	} {
		s := newESISite(t, map[string]http.HandlerFunc{"/": templateOf(`<esi:include src="/a"/>`), "/a": reply200("a", fields...)}, shareCookies)
		for range 2 {
			if g := s.page("a", "Cookie: session=1"); !strings.HasPrefix(g.header.Get("Cache-Control"), "private") {
				t.Errorf("with %q the page says %q", fields, g.header.Get("Cache-Control"))
			}
		}
	}
}

func TestAFailedFragmentUsesItsStaleCopyThenAltThenOnerror(t *testing.T) {
	for _, failure := range []http.HandlerFunc{replyWith(503, "trace"), hangUp} {
		paths := map[string]http.HandlerFunc{
			"/":    templateOf(`(<esi:include src="/a" alt="/alt" onerror="continue"/>)`),
			"/a":   reply200("a", "Cache-Control: max-age=10, stale-if-error=50"),
			"/alt": reply200("alt", "Cache-Control: max-age=10"),
		}
		s := newESISite(t, paths)
		s.page("(a)")
		s.origin(answerByPath(map[string]http.HandlerFunc{"/a": failure, "/alt": paths["/alt"]}))
		s.wait(20)
		s.page("(a)")
		s.wait(100)
		s.page("(alt)")
		s.origin(failure)
		s.wait(100)
		if g := s.page("()"); g.header.Get("Cache-Control") != "private, no-store" {
			t.Errorf("a page without its fragment says %q", g.header.Get("Cache-Control"))
		}
	}
}

func TestAnErrorPageIsNeverInserted(t *testing.T) {
	for _, status := range []int{302, 403, 404, 500} {
		s := newESISite(t, map[string]http.HandlerFunc{
			"/": templateOf(`<esi:include src="/a"/>`), "/a": replyWith(status, "trace", "Cache-Control: max-age=60"),
		})
		for range 2 {
			// A fragment that fails late breaks the response off, which leaves the body empty.
			if g := s.do("GET", "/"); strings.Contains(g.body, "trace") || g.status != http.StatusBadGateway && g.body != "" {
				t.Errorf("a fragment's %d gave %q", status, g)
			}
		}
	}
}

func TestAFragmentIsRefreshedInTheBackground(t *testing.T) {
	const control = "Cache-Control: max-age=10, stale-while-revalidate=50"
	s := newESISite(t, map[string]http.HandlerFunc{"/": templateOf(`<esi:include src="/a"/>`), "/a": reply200("old", control)})
	s.page("old")
	s.origin(reply200("new", control))
	s.wait(20)
	s.page("old")
	s.settle(3)
	s.page("new")
}

func TestOnlyTemplatesAreAssembled(t *testing.T) {
	const markup = `<esi:remove>a</esi:remove>`
	for _, c := range []struct {
		mode        ESI
		field, want string
	}{
		{ESIOff, announcesESI, markup}, {ESIAnnounced, "Content-Type: text/html", markup}, {ESIAnnounced, announcesESI, ""},
		{ESIAlways, "Content-Type: application/json", markup}, {ESIAlways, "Content-Type: Text/HTML; charset=utf-8", ""},
	} {
		for _, control := range []string{"max-age=60", "private"} {
			s := newSite(t, func(o *Options) { o.ESI = c.mode })
			s.origin(reply200(markup, c.field, "Cache-Control: "+control))
			for range 2 {
				s.page(c.want)
				if announced := s.lastSeen().Get("Surrogate-Capability") != ""; announced != (c.mode != ESIOff) {
					t.Errorf("mode %d sent %v", c.mode, s.lastSeen())
				}
			}
		}
	}
}

func TestHTMLWithoutMarkupKeepsItsValidatorAndRanges(t *testing.T) {
	s := newSite(t, func(o *Options) { o.ESI = ESIAlways })
	s.origin(reply200("<p>plain", "Content-Type: text/html", "Cache-Control: max-age=60", `Etag: "1"`))
	s.expect("200 <p>plain [fwd=uri-miss; stored]")
	s.expect("304  [hit; ttl=60; detail=memory]", `If-None-Match: "1"`)
	s.expect("206 <p> [hit; ttl=60; detail=memory]", "Range: bytes=0-2")
}

func TestTheLaneAssemblesAPageWhosePartsAreAllStored(t *testing.T) {
	s := newESISite(t, map[string]http.HandlerFunc{
		"/": templateOf(`(<esi:include src="/a"/>)`), "/a": reply200("a", "Cache-Control: max-age=10"),
	})
	var sent string
	get := &PlainGet{
		Host: strings.TrimPrefix(s.front.URL, "http://"), Target: "/", Fields: http.Header{}, CopyHeader: func() http.Header { return http.Header{} },
		Send: func(head, body []byte) int { sent += string(head) + string(body); return len(body) }, Abort: func() { t.Error("aborted") },
	}
	s.page("(a)")
	s.page("(a)")
	if !s.cache.ServePlain(get) || !strings.HasSuffix(sent, "hit; ttl=10; detail=memory\r\n\r\n(a)") || strings.Count(sent, "Content-Length: ") != 1 {
		t.Errorf("the lane sent %q", sent)
	}
	s.wait(10)
	if s.cache.ServePlain(get) {
		t.Errorf("the lane answered with an expired fragment: %q", sent)
	}
}

func TestAPageForAMissingUserContextHashIsOnlyForStrangers(t *testing.T) {
	s := newSite(t)
	s.origin(func(w http.ResponseWriter, r *http.Request) {
		reply200("for "+r.Header.Get("Cookie"), "Cache-Control: public, max-age=60", "Vary: X-User-Context-Hash")(w, r)
	})
	for range 3 {
		s.page("for session=editor", "Cookie: session=editor")
		s.page("for ")
	}
	s.expect("200 for  [hit; ttl=60; detail=memory]")
}

// BenchmarkAPageThatIncludesItself shows the time and memory that it takes to refuse one.
func BenchmarkAPageThatIncludesItself(b *testing.B) {
	for name, attribute := range map[string]string{"plain": "", "onerror": `onerror="continue"`} {
		b.Run(name, func(b *testing.B) {
			s := newSite(b, func(o *Options) { o.ESI = ESIAnnounced })
			s.origin(templateOf(strings.Repeat(strings.Repeat("text ", 600)+`<esi:include src="/" `+attribute+`/>`, 10)))
			b.ReportAllocs()
			for b.Loop() {
				if g := s.do("GET", "/"); g.status != http.StatusBadGateway {
					b.Fatalf("got %d", g.status)
				}
			}
		})
	}
}
