package advisor

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
)

// lifeless is an origin that states no lifetime. change may add to a response.
func lifeless(change func(http.ResponseWriter, *http.Request)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/html")
		change(w, r)
		_, _ = io.WriteString(w, r.URL.Path)
	}
}

func (s *site) read(format string, pages, requests int) {
	for i := range requests {
		s.get(strings.Replace(format, "N", fmt.Sprint(i%pages), 1))
	}
}

func TestALifetimeIsOnlyForThePathsThatWereSeen(t *testing.T) {
	s := newSite(t, lifeless(func(http.ResponseWriter, *http.Request) {}))
	s.read("/docs/N", 10, 200)
	s.read("/about", 1, 20)
	s.get("/rare")
	if a := s.advice().is("default-ttl 10s /about /docs/*"); a.settings.DefaultTTL != 0 || a.ExpectedHitRate < 0.9 {
		t.Errorf("want a gain, and no lifetime for the whole site, in\n%s", a.File)
	}
}

func TestAPathThatOnceWasPersonalGetsNoLifetime(t *testing.T) {
	for name, personal := range map[string]func(http.ResponseWriter){
		"private":    func(w http.ResponseWriter) { w.Header().Set("Cache-Control", "Private") },
		"no-store":   func(w http.ResponseWriter) { w.Header().Set("Cache-Control", "no-store") },
		"Set-Cookie": func(w http.ResponseWriter) { w.Header().Set("Set-Cookie", "a=b") },
		"other body": func(w http.ResponseWriter) { _, _ = io.WriteString(w, "Hello") },
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, lifeless(func(w http.ResponseWriter, r *http.Request) {
				if cookieOf(r, "zq") != "" {
					personal(w)
				}
			}))
			s.get("/docs/0", "Cookie: zq=1")
			s.read("/docs/N", 6, 120)
			s.advice().is("default-ttl 10s /docs/1 /docs/2 /docs/3 /docs/4 /docs/5")
		})
	}
}

func TestAPageThatShowsTheAddressGetsNoLifetime(t *testing.T) {
	s := newSite(t, lifeless(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, r.Header.Get("X-Forwarded-For"))
	}))
	s.read("/docs/N", 10, 200)
	s.advice().is().notes("No lifetime is suggested")
}

func TestAStatedLifetimeOfZeroIsBelieved(t *testing.T) {
	s := newSite(t, lifeless(func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Cache-Control", "max-age=0") }), "--cache", "off")
	s.read("/docs/N", 10, 200)
	s.advice().is().notes("would gain nothing")
}

func TestAPathThatOneVisitorKnowsIsNotShown(t *testing.T) {
	s := newSite(t, lifeless(func(http.ResponseWriter, *http.Request) {}))
	for i := range 200 {
		s.get(fmt.Sprintf("/s3cr3t/%d", i%10), "X-Forwarded-For: 192.0.2.1")
	}
	s.advice().is().hides("s3cr3t")
}

const wikiHead = `<head><meta name="generator" content="MediaWiki 1.43"></head>`

func TestMediaWikiGetsItsPresetAndNoLifetime(t *testing.T) {
	s := newSite(t, lifeless(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, wikiHead) }))
	s.read("/wiki/N", 10, 200)
	s.advice().is("app mediawiki")
	s.configure("--app", "mediawiki")
	s.read("/wiki/N", 10, 200)
	s.advice().is()
}

func TestAnApplicationOnAPartOfTheSiteIsOnlyMentioned(t *testing.T) {
	s := newSite(t, func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "/blog/") {
			w.Header().Set("Link", `<https://shop.example/wp-json/>; rel="https://api.w.org/"`)
		}
		plainPages(w, r)
	})
	s.read("/blog/N", 10, 200)
	s.advice().is("app wordpress")
	s.read("/shop/N", 10, 10)
	s.advice().is().notes("a route of their own with app: wordpress")
}

func TestAVisitorsTextNamesNoApplicationAndNoOrigin(t *testing.T) {
	s := newSite(t, pages(func(r *http.Request) string { return "</head>" + r.URL.Query().Get("q") }))
	s.read("/find?q=%3Cmeta+name=%22generator%22+content=%22WordPress+http://10.9.8.7:3000/", 1, 100)
	s.advice().is()
}

func TestAnOriginThatLinksToItsOwnAddressNeedsPreserveHost(t *testing.T) {
	for _, origin := range []http.HandlerFunc{
		pages(func(*http.Request) string { return `<a href="http://10.9.8.7:3000/">` }),
		func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, "http://10.9.8.7:3000/a", http.StatusFound)
		},
	} {
		s := newSite(t, origin)
		s.read("/N", 10, 10)
		s.advice().is("preserve-host true")
	}
}

func TestAnOriginThatRefusesEveryRequestNeedsPreserveHost(t *testing.T) {
	refuse := func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadRequest) }
	s := newSite(t, refuse)
	s.read("/N", 10, 10)
	s.advice().is("preserve-host true")
	s.origin = plainPages
	s.read("/N", 10, 10)
	s.advice().is()

	s = newSite(t, refuse, "--preserve-host")
	s.read("/N", 10, 10)
	s.advice().is()
}

func TestASessionThatEveryoneHasRulesOutALifetime(t *testing.T) {
	s := newSite(t, lifeless(func(http.ResponseWriter, *http.Request) {}))
	for range 200 {
		s.get(s.product(), "Cookie: sid="+s.unique())
	}
	s.advice().is().notes("only a Cache-Control from the origin")
}
