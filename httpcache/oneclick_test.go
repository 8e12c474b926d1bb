package httpcache

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/herdgate/herdgate/keying"
)

func reduceQuery(o *Options) { o.Query = keying.Query{Ignore: []string{"utm_*"}, Sort: true} }

// The second rule of sharing: one click is one request.
func TestAnOriginSeesEachRequestThatCannotBeStoredOnce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := newSite(t, reduceQuery, func(o *Options) {
			o.SliceSize = rapid.SampledFrom([]int64{0, 4}).Draw(t, "slice size")
			o.SetCookie = rapid.SampledFrom([]CookiePolicy{CookieBypass, CookieStrip}).Draw(t, "Set-Cookie")
			o.CookieRequests = rapid.SampledFrom([]CookieRequests{CookieRequestsGuard, CookieRequestsPublic, CookieRequestsShare}).Draw(t, "cookies")
		})
		for click := range 12 {
			status := rapid.SampledFrom([]int{200, 301, 302, 303, 403, 404, 410, 500}).Draw(t, "status")
			cookie := rapid.SampledFrom([]string{"", "Set-Cookie: id=1"}).Draw(t, "cookie")
			if status == 403 { // without a cookie, a refusal may be due to the cache's change to the request
				cookie = "Set-Cookie: id=1"
			}
			answer := []string{cookie, "Location: /welcome", "Cache-Control: " + rapid.SampledFrom([]string{"private", "no-store"}).Draw(t, "directive")}
			s.origin(func(w http.ResponseWriter, r *http.Request) {
				replyWith(status, "0123456789", answer...)(w, r)
			})
			method := rapid.SampledFrom([]string{"GET", "GET", "HEAD", "POST"}).Draw(t, "method")
			target := fmt.Sprintf("/link?t=%d%s", rapid.IntRange(0, click).Draw(t, "link"), rapid.SampledFrom([]string{"", "&utm_source=mail", "&code=c"}).Draw(t, "query"))
			fields := rapid.SliceOfNDistinct(rapid.SampledFrom([]string{
				"Cookie: id=0", "Authorization: x", "Range: bytes=2-3", `If-None-Match: "1"`, "If-Modified-Since: Mon, 31 Dec 2029 23:00:00 GMT", "Referer: /",
			}), 0, 3, rapid.ID).Draw(t, "fields")

			before := s.calls()
			g := s.do(method, target, fields...)
			if g.status == http.StatusPartialContent {
				g.status = http.StatusOK
			}
			if s.calls() != before+1 || g.status != status || (g.header.Get("Set-Cookie") != "") != (cookie != "") {
				t.Fatalf("%s %s with %q, answered %d %q: got %q and %v after %d calls", method, target, fields, status, answer, g, g.header, s.calls()-before)
			}
		}
	})
}

func TestAStoredRedirectThatSetsACookieReachesItsClient(t *testing.T) {
	s := newSite(t, reduceQuery, func(o *Options) { o.SetCookie = CookieStrip })
	s.origin(replyWith(302, "", "Location: /welcome", "Cache-Control: max-age=60", "Set-Cookie: id=1"))
	if g := s.do("GET", "/signin?t=1&utm_source=mail"); g.header.Get("Set-Cookie") != "id=1" || s.calls() != 1 {
		t.Errorf("got %v after %d calls", g.header, s.calls())
	}
}

func TestARequestThatTheOriginTakesOnlyAsItWasMadeIsSentSo(t *testing.T) {
	for name, c := range map[string]struct {
		method, target, field string
		accepts               func(*http.Request) bool
	}{
		"a signed method":   {"HEAD", "/", "Authorization: for HEAD", func(r *http.Request) bool { return r.Method == "HEAD" }},
		"a signed HEAD URL": {"HEAD", "/?signature=1", "", func(r *http.Request) bool { return r.Method == "HEAD" }},
		"a required range":  {"GET", "/", "Range: bytes=0-1", func(r *http.Request) bool { return r.Header.Get("Range") == "bytes=0-1" }},
		"a signed query":    {"GET", "/?b=1&a=2", "", func(r *http.Request) bool { return r.URL.RawQuery == "b=1&a=2" }},
	} {
		for _, lifetime := range []string{"", "Cache-Control: s-maxage=60"} {
			for _, sliceSize := range []int64{0, 4} {
				s := newSite(t, reduceQuery, func(o *Options) { o.SliceSize = sliceSize })
				s.origin(func(w http.ResponseWriter, r *http.Request) {
					replyWith(map[bool]int{true: 200, false: 403}[c.accepts(r)], "x", lifetime)(w, r)
				})
				for range 3 {
					if g := s.do(c.method, c.target, c.field); !strings.HasPrefix(g.String(), "20") {
						t.Errorf("%s, %q, slices of %d: %q", name, lifetime, sliceSize, g)
					}
				}
			}
		}
	}
}
