package advisor

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/herdgate/herdgate/httpcache"
)

func TestNamesThatChangeNothingAreIgnored(t *testing.T) {
	s := newSite(t, plainPages)
	s.browse(200)
	a := s.advice().is(ignoreCamp, ignoreT)
	if a.ExpectedHitRate < 0.9 || a.Suggestions[0].Gain <= 0 || len(a.settings.Routes) > 0 {
		t.Errorf("want a gain for the whole site, in\n%s", a.File)
	}
}

func TestTooLittleEvidenceSuggestsNothing(t *testing.T) {
	s := newSite(t, plainPages, "--cache", "off")
	s.advice().is().notes("Too little evidence")
	s.browse(30)
	s.advice().is().notes("Too little evidence")
}

func TestOneDifferingResponseVetoesANameWhereverItComes(t *testing.T) {
	for _, before := range []int{0, 1, 200, 399, 400} {
		s := newSite(t, pages(func(r *http.Request) string { return fmt.Sprint(cookieOf(r, "_t") == "vip") }))
		s.browse(before)
		s.get("/product/1?camp="+s.unique(), "Cookie: _t=vip")
		s.browse(400 - before)
		s.advice().neverIgnores("_t").notes("responses differed")
	}
}

func TestAParameterThatMostlyHasItsDefaultIsKept(t *testing.T) {
	for _, others := range []int{1, 3, 100} {
		s := newSite(t, pages(func(r *http.Request) string { return fmt.Sprint(r.URL.Query().Get("leaf") == "9") }))
		for i := range 600 {
			leaf := i % 4 // four values that give the same page
			if i%6 == 0 && i/6 < others {
				leaf = 9
			}
			s.get(fmt.Sprintf("%s?leaf=%d&camp=%s", s.product(), leaf, s.unique()), "Cookie: _t="+s.unique())
		}
		if a := s.advice().neverIgnores("leaf"); others == 100 {
			a.is(ignoreCamp, ignoreT)
		}
	}
}

func TestAValueThatOnlyComesWithACampaignIsKept(t *testing.T) {
	s := newSite(t, pages(func(r *http.Request) string { return fmt.Sprint(r.URL.Query().Get("skin") == "c") }))
	for i := range 400 {
		if i%20 == 0 {
			s.get(s.product() + "?skin=c&ad=" + s.unique())
		}
		s.get(s.product() + "?skin=" + "ab"[i%2:][:1])
	}
	s.advice().neverIgnores("skin")
}

func TestValuesSentOneAfterTheOtherAreNoEdit(t *testing.T) {
	s := newSite(t, pages(func(r *http.Request) string { return fmt.Sprint(strings.HasPrefix(cookieOf(r, "_m"), "valid")) }))
	for i := range 200 {
		s.get(fmt.Sprintf("/product/%d", i%4), "Cookie: _m=junk"+s.unique())
	}
	for range 10 {
		s.get("/club", "Cookie: _t="+s.unique())
	}
	for range 10 {
		s.get("/club", "Cookie: _m=valid"+s.unique())
	}
	s.advice().neverIgnores("_m")
}

func TestACookieThatAlwaysComesWithADecidingOneIsKept(t *testing.T) {
	s := newSite(t, pages(func(r *http.Request) string {
		if value := cookieOf(r, "_m"); strings.HasPrefix(value, "valid") {
			return value
		}
		return ""
	}))
	for i := range 400 {
		s.get(s.product(), "Cookie: _m=junk"+s.unique())
		if s.get(fmt.Sprintf("/club/%d", i%3), "Cookie: _t="+s.unique()); i%10 == 0 {
			s.get(fmt.Sprintf("/club/%d", i%3), "Cookie: _t="+s.unique()+"; zq="+s.unique()+"; _m=valid"+s.unique())
		}
	}
	s.advice().neverIgnores("_m").neverIgnores("zq")
}

func TestAnEditVetoesNothing(t *testing.T) {
	version := 1
	s := newSite(t, pages(func(r *http.Request) string { return fmt.Sprint(r.URL.Path == "/product/1" && version > 1) }))
	s.browse(200)
	version++
	s.browse(200)
	s.advice().is(ignoreCamp, ignoreT).notes("1 of 10 compared pages changed by themselves")
}

func TestPagesWithANonceGiveNoEvidence(t *testing.T) {
	calls := 0
	s := newSite(t, pages(func(*http.Request) string { calls++; return fmt.Sprint(calls) }))
	for i := range 400 {
		s.get(fmt.Sprintf("/product/%d?camp=%d", i%10, i%7))
	}
	s.advice().is().notes("timestamp or a nonce")
}

func TestANonceThatOnlyNewVisitorsSeeCostsNoHits(t *testing.T) {
	calls := 0
	s := newSite(t, pages(func(*http.Request) string { calls++; return fmt.Sprint(calls) }))
	s.browse(200)
	s.advice().is().notes("timestamp or a nonce")
}

func TestANameIsNotIgnoredWhereItsEffectCannotBeSeen(t *testing.T) {
	calls := 0
	s := newSite(t, pages(func(r *http.Request) string {
		if calls++; r.URL.Path == "/find" {
			return fmt.Sprint(calls, r.URL.Query().Get("camp"))
		}
		return ""
	}))
	s.browse(200)
	s.get("/find?camp=shoes")
	s.get("/find?camp=shoes")
	s.advice().is(ignoreCamp+" /product/*", ignoreT)
}

func TestANameIsNotIgnoredWhereNothingWasCompared(t *testing.T) {
	s := newSite(t, plainPages)
	s.browse(200)
	for i := range 6 {
		s.get(fmt.Sprintf("/order/%d", i), "Cookie: _t="+s.unique())
	}
	s.advice().is(ignoreCamp, ignoreT+" /product/*")
}

func TestHitsAreNoEvidence(t *testing.T) {
	s := newSite(t, plainPages)
	for range 300 {
		s.get(s.product())
		s.served(s.product(), http.Header{"Cookie": {"_t=" + s.unique()}}, httpcache.ResultHit)
	}
	s.advice().is()
}

func TestACookieWithAValueThatOnlyCameWithHitsIsNotIgnored(t *testing.T) {
	s := newSite(t, plainPages)
	for i := range 300 {
		s.get(s.product(), fmt.Sprintf("Cookie: money=%d", i%2))
	}
	s.advice().is("cookie-ignore money")
	s.served("/product/1", http.Header{"Cookie": {"money=3"}}, httpcache.ResultHit)
	s.advice().neverIgnores("money")
}

func TestSessionCookiesAreNeitherIgnoredNorKeyed(t *testing.T) {
	s := newSite(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			w.Header().Add("Set-Cookie", "zq=1; HttpOnly")
		}
		plainPages(w, r)
	})
	for i := range 300 {
		s.get(s.product(), fmt.Sprintf("Cookie: zq=%d; PHPSESSID=%[2]s; connect.sid=%[2]s; my_Auth=%[1]d", i%3, s.unique()))
	}
	s.advice().is("cookie-ignore zq")
	s.send(http.MethodPost, "/sign-in")
	s.advice().is().notes("suggest a session")
}

func TestASessionThatEveryoneHasIsPassedOnlyWhereItMatters(t *testing.T) {
	s := newSite(t, pages(func(r *http.Request) string {
		if r.URL.Path == "/basket" {
			return cookieOf(r, "sid")
		}
		return ""
	}), "--cache", "off")
	for i := range 1000 {
		path := s.product()
		if i%25 == 0 {
			path = "/basket"
		}
		s.get(path+"?camp="+s.unique(), "Cookie: sid="+s.unique())
	}
	a := s.advice().is("cache on", ignoreCamp+" /product/*", "cookie-bypass sid")
	if len(a.settings.CookieBypass) != 1 || len(a.settings.Routes[0].Settings.CookieBypass) != 0 {
		t.Errorf("want sid passed everywhere but on products, in\n%s", a.File)
	}
}

func TestEachPartOfAResponseCounts(t *testing.T) {
	for name, change := range map[string]func(http.ResponseWriter){
		"status":       func(w http.ResponseWriter) { w.WriteHeader(http.StatusAccepted) },
		"Location":     func(w http.ResponseWriter) { w.Header().Set("Location", "/elsewhere") },
		"Content-Type": func(w http.ResponseWriter) { w.Header().Set("Content-Type", "application/json") },
		"Set-Cookie":   func(w http.ResponseWriter) { w.Header().Set("Set-Cookie", "partner=1") },
		"private":      func(w http.ResponseWriter) { w.Header().Set("Cache-Control", "private") },
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, func(w http.ResponseWriter, r *http.Request) {
				if w.Header().Set("Cache-Control", "max-age=60"); r.URL.RawQuery == "camp=special" {
					change(w)
				}
				_, _ = io.WriteString(w, "page")
			})
			s.browse(200)
			s.advice().is(ignoreCamp, ignoreT)
			s.get("/product/1?camp=special")
			s.advice().neverIgnores("camp")
		})
	}
}

func TestWhatIsNoWholeResponseNeitherProvesNorVetoes(t *testing.T) {
	for name, c := range map[string]struct {
		method string
		change func(*http.Response)
	}{
		"HEAD":  {http.MethodHead, func(r *http.Response) { r.Body = http.NoBody }},
		"304":   {http.MethodGet, func(r *http.Response) { r.StatusCode, r.Body = 304, http.NoBody }},
		"206":   {http.MethodGet, func(r *http.Response) { r.StatusCode, r.Body = 206, io.NopCloser(io.LimitReader(r.Body, 3)) }},
		"503":   {http.MethodGet, func(r *http.Response) { r.StatusCode = 503 }},
		"short": {http.MethodGet, func(r *http.Response) { r.ContentLength = 1000 }},
		"cut off": {http.MethodGet, func(r *http.Response) {
			r.Body = io.NopCloser(io.MultiReader(io.LimitReader(r.Body, 3), iotest.ErrReader(io.ErrUnexpectedEOF)))
		}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, plainPages)
			s.body = c.change
			for range 200 {
				s.send(c.method, s.product()+"?camp="+s.unique(), "Cookie: _t="+s.unique())
			}
			s.advice().is()
			s.body = nil
			s.browse(200)
			s.advice().is(ignoreCamp, ignoreT)
		})
	}
}

func TestCompressedBodiesAreComparedWithPlainOnes(t *testing.T) {
	s := newSite(t, pages(func(r *http.Request) string { return fmt.Sprint(cookieOf(r, "_t") == "vip") }))
	compressed := func(r *http.Response) {
		var coded bytes.Buffer
		writer := gzip.NewWriter(&coded)
		writer.Comment = s.unique() // as a time in the header would, this makes equal pages differ
		must(io.Copy(writer, r.Body))
		_ = writer.Close()
		r.Header.Set("Content-Encoding", "gzip")
		r.Body = io.NopCloser(&coded)
	}
	s.body = compressed
	s.browse(100)
	s.body = nil
	s.browse(100)
	s.advice().is(ignoreCamp, ignoreT)

	s.get("/alone", "Cookie: _t=other")
	s.body = compressed
	s.get("/alone", "Cookie: _t=vip")
	s.advice().neverIgnores("_t")
	if held := s.advisor.captures.held.Load(); held != 0 {
		t.Errorf("%d bytes of copies are still held", held)
	}
}

func TestARedirectThatKeepsTheQueryVetoesNothing(t *testing.T) {
	s := newSite(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/product/0" {
			plainPages(w, r)
			return
		}
		w.Header().Set("Location", "/product/1?"+r.URL.RawQuery)
		w.WriteHeader(http.StatusMovedPermanently)
	})
	s.browse(300)
	s.advice().is(ignoreCamp, ignoreT)
}

func TestOneClientCannotSupplyTheEvidence(t *testing.T) {
	s := newSite(t, plainPages)
	for range 20 {
		s.get(s.product())
	}
	for range 2000 {
		s.get(s.product()+"?voucher="+s.unique(), "Cookie: _club="+s.unique(), "User-Agent: "+s.unique(), "X-Forwarded-For: "+s.unique()+", 192.0.2.1")
	}
	s.advice().is()
}

func TestTrafficFromOneAddressIsPointedOut(t *testing.T) {
	s := newSite(t, plainPages)
	for range 200 {
		s.get(s.product()+"?camp="+s.unique(), "X-Forwarded-For: 127.0.0.1")
	}
	s.advice().is(ignoreCamp).notes("came from 1 client address")
}

func TestAVaryFieldWithoutEffectIsReported(t *testing.T) {
	s := newSite(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Vary", "User-Agent, Accept-Language")
		pages(func(r *http.Request) string { return r.Header.Get("Accept-Language") })(w, r)
	})
	for i := range 400 {
		s.get(s.product(), "User-Agent: "+s.unique(), "Accept-Language: "+[]string{"de", "en", "fr"}[i%3])
	}
	s.advice().is().notes("remove User-Agent from Vary at the origin").hides("Accept-Language")
}

func TestACookieWithFewValuesThatDecideIsKeyed(t *testing.T) {
	s := newSite(t, pages(func(r *http.Request) string { return fmt.Sprint(cookieOf(r, "money") == "eur") }))
	for i := range 1000 {
		money := "usd"
		if i%15 == 0 {
			money = []string{"eur", "cad"}[i%2]
		}
		s.get(s.product()+"?camp="+s.unique(), "Cookie: money="+money+"; _t="+s.unique())
	}
	s.advice().is(ignoreCamp, ignoreT, "cookie-key money")
}

func TestACookieWithManyValuesThatDecideIsPassed(t *testing.T) {
	s := newSite(t, pages(func(r *http.Request) string { return cookieOf(r, "zq") }))
	s.browse(300)
	for range 30 {
		s.get(s.product()+"?camp="+s.unique(), "Cookie: zq="+s.unique()+"; _t="+s.unique())
	}
	s.advice().is(ignoreCamp, ignoreT, "cookie-bypass zq")
}

func TestACookieThatDecidesAndCannotBeNamedHasAllCookiesPassed(t *testing.T) {
	s := newSite(t, pages(func(r *http.Request) string { return cookieOf(r, "z*") }), "--cache", "off")
	s.browse(300)
	for range 30 {
		s.get(s.product()+"?camp="+s.unique(), "Cookie: z*="+s.unique()+"; _t="+s.unique())
	}
	s.advice().is(ignoreCamp, ignoreT, "cookie-requests bypass", "cache on")
}

func TestACurrencyThatTheOriginSetsIsKeyedUnlessEachVisitorHasTheirOwn(t *testing.T) {
	for values, want := range map[int]string{3: "cookie-key currency", 1 << 30: "cookie-bypass currency"} {
		s := newSite(t, func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodPost {
				w.Header().Add("Set-Cookie", "currency=1")
			}
			pages(func(r *http.Request) string { return cookieOf(r, "currency") })(w, r)
		})
		s.send(http.MethodPost, "/currency")
		for range 300 {
			s.get(s.product(), fmt.Sprint("Cookie: currency=", s.random.IntN(values)))
		}
		s.advice().is(want)
	}
}

func TestVaryCookieOnPagesThatNoSessionChangesIsReported(t *testing.T) {
	s := newSite(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Vary", "Cookie")
		if plainPages(w, r); strings.HasPrefix(r.URL.Path, "/account/") {
			_, _ = io.WriteString(w, cookieOf(r, "sid"))
		}
	})
	for i := range 300 {
		s.get(s.product(), "Cookie: sid="+s.unique())
		s.get(fmt.Sprint("/account/", i%3), "Cookie: sid="+s.unique())
	}
	s.advice().is().notes("Vary: Cookie for /product/*, so each holder of sid")
}

func TestTheEvidenceCountsThePagesThatWereNotCompared(t *testing.T) {
	s := newSite(t, plainPages)
	s.browse(200)
	s.get("/product/rare?camp=1")
	for _, suggestion := range s.advice().is(ignoreCamp, ignoreT).Suggestions {
		if strings.Contains(suggestion.Evidence, "1 page for which no such pair") != (suggestion.Value == "camp") {
			t.Errorf("%s: %s", suggestion.Value, suggestion.Evidence)
		}
	}
}
