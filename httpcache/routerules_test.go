package httpcache

import (
	"fmt"
	"net/http"
	"net/http/httptrace"
	"net/netip"
	"net/textproto"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/herdgate/herdgate/store"
)

// addRoute adds a route that inherits the options so far, as the configuration file's routes do.
func addRoute(match Route, change func(*Options)) func(*Options) {
	return func(o *Options) {
		match.Options = *o
		match.Options.Routes = nil
		change(&match.Options)
		o.Routes = append(o.Routes, match)
	}
}

func onPath(glob string) Route { return Route{Paths: []string{glob}} }

func named(name string, values ...string) []Named {
	return []Named{{Names: []string{name}, Values: values}}
}

func setting(field, value string) HeaderRules {
	return HeaderRules{Set: map[string]string{field: value}}
}

// inLane returns the head of the lane's answer, or "" if it gives none.
func (s *site) inLane(target string, fields ...string) (head string) {
	header := http.Header{}
	addFields(header, fields)
	s.cache.ServePlain(&PlainGet{
		Host: strings.TrimPrefix(s.front.URL, "http://"), Target: target, Remote: "127.0.0.1:1", Fields: header, CopyHeader: header.Clone,
		Send: func(start, body []byte) int { head += string(start); return len(body) },
	})
	return head
}

func TestManyUserAgentsInTwoClassesCostTwoFetches(t *testing.T) {
	s := newSite(t, func(o *Options) { o.RequestHeaders = setting("X-Device", "desktop") },
		addRoute(Route{Conditions: Conditions{Header: named("User-Agent", "*Mobile*")}}, func(o *Options) { o.RequestHeaders = setting("X-Device", "mobile") }))
	s.origin(echoing("X-Device", "Cache-Control: max-age=60"))
	for round := 1; round <= 2; round++ {
		for i := range 200 {
			agent, class := []string{"Desktop", "Mobile"}[i%2], []string{"desktop", "mobile"}[i%2]
			if g := s.do("GET", "/", fmt.Sprintf("User-Agent: %s/%d", agent, i), "X-Device: forged", "Connection: X-Device"); g.body != "for "+class {
				t.Fatalf("%s got %q", agent, g)
			}
		}
		if s.calls() != 2*round || s.inLane("/", "User-Agent: Mobile") == "" {
			t.Fatalf("%d calls in round %d, or no hit in the lane", s.calls(), round)
		}
		s.purge(store.Purge{Kind: store.PurgeURL, Value: s.front.URL + "/"})
	}
}

func TestRequestHeadersReachFetchesAndPasses(t *testing.T) {
	s := newSite(t, func(o *Options) {
		o.DefaultTTL, o.Query.Ignore = time.Minute, []string{"utm"}
		o.RequestHeaders = HeaderRules{
			Set:    map[string]string{"X-Real-Ip": "{client}", "X-Forwarded-Port": "443", "X-Api-Key": "k", "X-Url": "{uri}"},
			Remove: []string{"Cookie", "X-Debug"},
		}
	})
	s.origin(reply200("page"))
	for _, method := range []string{"GET", "OPTIONS"} {
		s.do(method, "/?a=1&utm=2", "Cookie: a=1", "X_Debug: 1", "X_Real_Ip: 10.0.0.1", "X-Forwarded-For: 10.0.0.1")
		var seen []string
		for _, field := range []string{"X-Real-Ip", "X-Forwarded-Port", "X-Api-Key", "X-Url", "Cookie", "X_Debug", "X_Real_Ip"} {
			seen = append(seen, s.lastSeen().Get(field))
		}
		if want := []string{"127.0.0.1", "443", "k", "/?a=1", "", "", ""}; !slices.Equal(seen, want) {
			t.Errorf("%s: the origin saw %q", method, seen)
		}
	}
	if s.inLane("/?a=1", "Cookie: b=2") == "" {
		t.Error("the page was not shared")
	}
}

func TestResponseHeadersHoldForEveryKindOfAnswer(t *testing.T) {
	s := newSite(t, func(o *Options) {
		o.Compress, o.SliceSize, o.MaxObjectSize = []string{"gzip"}, 1024, 4096
		o.ResponseHeaders = HeaderRules{Set: map[string]string{"X-Path": "{path}"}, Remove: []string{"X-Powered-By"}}
	}, addRoute(onPath("/moved"), func(o *Options) { o.Answer = &Answer{Status: 308, Location: "/"} }))
	s.origin(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/broken" {
			hangUp(w, r)
		}
		addFields(w.Header(), []string{"Cache-Control: max-age=60", `Etag: "1"`, "X-Powered-By: PHP", "X-Path: origin", "Content-Type: text/html"})
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(strings.Repeat("x", map[bool]int{false: 3000, true: 9000}[r.URL.Path == "/large"])))
	})
	for _, c := range []struct {
		method, path, field string
		status              int
	}{
		{"GET", "/", "", 200}, {"GET", "/", "", 200}, {"HEAD", "/", "", 200}, {"GET", "/", `If-None-Match: "1"`, 304},
		{"GET", "/", "Range: bytes=1-2", 206}, {"GET", "/", "Accept-Encoding: gzip", 200}, {"GET", "/large", "Range: bytes=5000-5001", 206},
		{"GET", "/large", "", 200}, {"POST", "/form", "", 200}, {"GET", "/broken", "", 502}, {"GET", "/moved", "", 308},
	} {
		g := s.do(c.method, c.path, c.field)
		if g.status != c.status || !slices.Equal(g.header["X-Path"], []string{c.path}) || g.header["X-Powered-By"] != nil {
			t.Errorf("%v: %d %v", c, g.status, g.header)
		}
	}
	if head := s.inLane("/"); !strings.Contains(head, "X-Path: /\r\n") || strings.Contains(head, "PHP") || strings.Contains(head, "origin") {
		t.Errorf("in the lane: %q", head)
	}
	calls := s.calls()
	s.reload(func(o *Options) { o.ResponseHeaders = HeaderRules{} })
	if g := s.do("GET", "/"); g.header.Get("X-Powered-By") != "PHP" || s.calls() != calls {
		t.Errorf("after a reload: %v", g.header)
	}
}

func TestARedirectStaysOnTheSite(t *testing.T) {
	for _, c := range [][3]string{
		{"https://{host}{uri}", "/a%0d%0ab?c=d", "https://shop.test/a%0d%0ab?c=d"},
		{"{path}", "//evil.test/x?y", "/evil.test/x"},
		{"/{uri}", "/evil.test", "/evil.test"},
		{"{path}", `/\evil.test`, "/%5Cevil.test"},
		{"/login?next={uri}", "/a?b&admin=1", "/login?next=%2Fa%3Fb%26admin%3D1"},
	} {
		s := newSite(t, func(o *Options) { o.PublicHost = "shop.test" },
			addRoute(Route{}, func(o *Options) { o.Origin, o.Answer = nil, &Answer{Status: 308, Location: c[0]} }))
		if g := s.do("GET", c[1]); g.status != 308 || g.header.Get("Location") != c[2] {
			t.Errorf("%q: %d %v", c, g.status, g.header)
		}
	}
}

func TestPurgesWorkOnASchemeThatRedirects(t *testing.T) {
	s := newSite(t, func(o *Options) { o.PurgeFrom = []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")} },
		addRoute(Route{Conditions: Conditions{Scheme: "http"}}, func(o *Options) { o.Origin, o.Answer = nil, &Answer{Status: 308, Location: "https://{host}{uri}"} }))
	if g := s.do("PURGE", "/a"); g.status != 200 {
		t.Errorf("got %q", g)
	}
}

func TestNoSpellingOfAPathEscapesAStricterRoute(t *testing.T) {
	s := newSite(t, trustOnePeer,
		addRoute(Route{Paths: []string{"/admin/*"}, Conditions: Conditions{From: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}}}, func(o *Options) { o.CacheOff = true }),
		addRoute(onPath("/admin/*"), func(o *Options) { o.Answer = &Answer{Status: 403, Text: "Staff only"} }),
		addRoute(onPath("/account/*"), func(o *Options) { o.CacheOff = true }),
		addRoute(onPath("/prices/*"), func(o *Options) { o.StaleIfUnreachable = 0 }))
	s.origin(reply200("page", "Cache-Control: max-age=1"))
	for _, path := range []string{"/admin/x", "/Admin/x", "/%61dmin/x", "/x/../admin/x", "//admin/x", "/admin/../x"} {
		if g := s.do("GET", path, "X-Forwarded-For: 10.0.0.1"); g.String() != "403 Staff only [detail=respond]" {
			t.Errorf("%s: %q", path, g)
		}
	}
	for _, path := range []string{"/Account/orders", "/Account/orders", "/prices/../x"} {
		if g := s.do("GET", path); g.String() != "200 page [fwd=bypass; detail=ambiguous-path]" {
			t.Errorf("%s: %q", path, g)
		}
	}
	direct := s.front
	s.front = s.trustedFront()
	for chain, status := range map[string]int{"10.0.0.1": 200, "8.8.8.8, 10.0.0.1": 200, "10.0.0.1, 8.8.8.8": 403} {
		if g := s.do("GET", "/admin/x", "X-Forwarded-For: "+chain); g.status != status {
			t.Errorf("from %s: %q", chain, g)
		}
	}
	s.front = direct
	s.wait(2)
	s.origin(hangUp)
	if g := s.do("GET", "/prices/../x"); g.status != 502 {
		t.Errorf("with the origin down: %q", g)
	}
}

func TestTheErrorPageIsForClientsThatAcceptHTML(t *testing.T) {
	s := newSite(t, func(o *Options) { o.ErrorPage = []byte("<h1>Sorry") })
	s.origin(hangUp)
	for accept, page := range map[string]bool{"text/html,*/*;q=0.8": true, "*/*": false, "application/json": false, "text/html;q=0": false} {
		g := s.do("GET", "/", "Accept: "+accept)
		if g.status != 502 || (g.body == "<h1>Sorry") != page || strings.HasPrefix(g.header.Get("Content-Type"), "text/html") != page {
			t.Errorf("%s: %q", accept, g)
		}
	}
}

func TestForcedWindowsOutrankSharedMaxAgeAndMakeNothingStorable(t *testing.T) {
	s := newSite(t, func(o *Options) { o.ForceStaleWhileRevalidate, o.ForceStaleIfError = time.Minute, time.Hour })
	s.origin(reply200("old", "Cache-Control: s-maxage=10, must-revalidate"))
	s.do("GET", "/")
	s.origin(reply200("checked", "Cache-Control: no-cache", `Etag: "1"`))
	s.do("GET", "/checked")
	s.origin(hangUp)
	s.wait(20)
	s.expect("200 old [hit; ttl=-11; detail=stale-while-revalidate]")
	s.settle(3)
	s.wait(600)
	if g, checked := s.do("GET", "/"), s.do("GET", "/checked"); g.body != "old" || checked.status != 502 {
		t.Errorf("with the origin down: %q and %q", g, checked)
	}
	s.reload(func(o *Options) { o.ForceStaleWhileRevalidate, o.ForceStaleIfError = 0, 0 })
	if g := s.do("GET", "/"); g.status != 502 {
		t.Errorf("after a reload: %q", g)
	}
}

func TestStatusTTL(t *testing.T) {
	s := newSite(t, func(o *Options) { o.StatusTTL = map[int]time.Duration{302: time.Hour, 404: 0} })
	s.origin(replyWith(404, ""))
	if g := s.do("GET", "/missing"); strings.Contains(g.String(), "stored") {
		t.Errorf("got %q", g)
	}
	s.origin(replyWith(302, "", "Location: /elsewhere"))
	s.do("GET", "/")
	s.expect("302  [hit; ttl=3600; detail=memory]")
	s.reload(func(o *Options) { o.StatusTTL = nil })
	if g := s.do("GET", "/"); strings.Contains(g.String(), "hit") {
		t.Errorf("after a reload: %q", g)
	}
}

func TestBrowserTTLCountsFromNowAndLoosensNothingPrivate(t *testing.T) {
	for _, c := range []struct {
		ttl          time.Duration
		fields, want string
	}{
		{time.Minute, "Cache-Control: public, s-maxage=600|Expires: 0", "max-age=60, public"},
		{0, "Cache-Control: max-age=600", "no-cache"},
		{time.Minute, "Cache-Control: private", "private"},
		{time.Minute, "Cache-Control: no-store|Cdn-Cache-Control: max-age=600", "no-store"},
		{time.Minute, "Cache-Control: max-age=5|Set-Cookie: a=1", "max-age=5"},
	} {
		s := newSite(t, func(o *Options) { o.BrowserTTL = &c.ttl })
		s.origin(reply200("page", strings.Split(c.fields, "|")...))
		first := s.do("GET", "/").header
		s.wait(100)
		later := s.do("GET", "/").header
		if first.Get("Cache-Control") != c.want || later.Get("Cache-Control") != c.want || later.Get("Expires") != "" ||
			c.ttl > 0 && (later.Get("Date") != s.date(0) && !strings.Contains(c.fields, "Cdn") || strings.Contains(c.want, "60") && later.Get("Age") != "0") {
			t.Errorf("%v: %v, then %v", c, first, later)
		}
	}
}

func TestPublicScheme(t *testing.T) {
	s := newSite(t, func(o *Options) { o.PublicScheme = "https" })
	s.origin(echoing("X-Forwarded-Proto", "Cache-Control: max-age=60"))
	s.expect("200 for https [fwd=uri-miss; stored]")
	if found, err := s.cache.Inspect(t.Context(), s.front.URL+"/"); err != nil || !strings.HasPrefix(found.Key, "https://") || len(found.Variants) != 1 {
		t.Errorf("%+v, %v", found.Report, err)
	}
}

// Promise 4 under random rules: each route tells the origin its number, which sends no Vary.
func TestNobodyGetsThePageOfAnotherRoute(t *testing.T) {
	conditions := []struct {
		Conditions
		field, query string
	}{
		{Conditions{Header: named("X-Tenant", "a*")}, "X-Tenant: acme", ""},
		{Conditions{Header: named("X-Beta")}, "X-Beta: 1", ""},
		{Conditions{Cookie: named("group", "b2b")}, "Cookie: group=b2b", ""},
		{Conditions{From: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}}, "X-Forwarded-For: 10.0.0.1", ""},
		{Conditions{Scheme: "https"}, "X-Forwarded-Proto: https", ""},
		{Conditions{Query: named("preview")}, "", "?preview"},
	}
	rapid.Check(t, func(t *rapid.T) {
		changes := []func(*Options){trustOnePeer, func(o *Options) {
			o.CookieIgnore, o.Query.Ignore, o.PublicScheme = []string{"*"}, []string{"preview"}, "https"
		}}
		routes := rapid.SliceOfN(rapid.IntRange(0, len(conditions)-1), 1, 4).Draw(t, "routes")
		// Without a rule, the origin reads the condition's own field.
		byRule := rapid.Bool().Draw(t, "request-headers")
		if !byRule {
			routes = []int{routes[0] % 2}
		}
		for i, at := range routes {
			changes = append(changes, addRoute(Route{Conditions: conditions[at].Conditions}, func(o *Options) {
				if byRule {
					o.RequestHeaders = setting("X-Route", fmt.Sprint(i))
				}
			}))
		}
		s := newSite(t, changes...)
		direct := s.front
		defer func() { s.front = direct }()
		s.front = s.trustedFront()
		field, value, _ := strings.Cut(conditions[routes[0]].field, ": ")
		if byRule {
			field = "X-Route"
		}
		s.origin(echoing(field, "Cache-Control: max-age=2, stale-while-revalidate=60", "Last-Modified: "+s.date(0)))
		for range 15 {
			s.wait(rapid.SampledFrom([]int{0, 0, 3}).Draw(t, "seconds"))
			met, target, want := rapid.SliceOfNDistinct(rapid.IntRange(0, len(conditions)-1), 0, 3, rapid.ID).Draw(t, "met"), "/", "for "
			var lines []string
			for _, at := range met {
				lines, target = append(lines, conditions[at].field), target+conditions[at].query
			}
			if first := slices.IndexFunc(routes, func(at int) bool { return slices.Contains(met, at) }); first >= 0 {
				want += map[bool]string{true: fmt.Sprint(first), false: value}[byRule]
			}
			calls := s.calls()
			g := s.do("GET", target, lines...)
			s.settle(calls)
			if g.body != want {
				t.Fatalf("%s with %q got %q, want %q", target, lines, g, want)
			}
		}
	})
}

func TestAFieldThatTheOriginIsNotSentStoresNothingForItsRoute(t *testing.T) {
	for _, c := range []struct {
		Conditions
		field, value string
		withheld     []string
	}{
		{Conditions{Header: named("x-tenant", "acme")}, "X-Tenant", "acme", []string{"X-Tenant: acme", "Connection: X-Tenant"}},
		{Conditions{Header: named("X-Tenant", "acme")}, "X-Tenant", "acme", []string{"X_Tenant: acme"}},
		{Conditions{Cookie: named("group")}, "Cookie", "group=b2b", []string{"Cookie: group=b2b", "Connection: Cookie"}},
	} {
		s := newSite(t, addRoute(Route{Conditions: c.Conditions}, func(o *Options) { o.CookieRequests = CookieRequestsShare }))
		s.origin(echoing(c.field, "Cache-Control: max-age=60"))
		s.do("GET", "/", c.withheld...)
		if g := s.do("GET", "/", c.field+": "+c.value); g.body != "for "+c.value {
			t.Errorf("after %q: %q", c.withheld, g)
		}
	}
}

func TestLetterCaseAndDotSegmentsTogetherEscapeNoRoute(t *testing.T) {
	s := newSite(t,
		addRoute(onPath("/admin/*"), func(o *Options) { o.Answer = &Answer{Status: 403} }),
		addRoute(onPath("/account/*"), func(o *Options) { o.CacheOff = true }))
	s.origin(reply200("page", "Cache-Control: max-age=60"))
	if g := s.do("GET", "/Admin/users/..%2F..%2Fx"); g.status != 403 {
		t.Errorf("got %q", g)
	}
	if g := s.do("GET", "/Account/../x"); g.String() != "200 page [fwd=bypass; detail=ambiguous-path]" {
		t.Errorf("got %q", g)
	}
	for path, want := range map[string]bool{"/Admin/x": true, "/admin/x": false} {
		if found, err := s.cache.Inspect(t.Context(), s.front.URL+path); err != nil || found.RouteRules.OtherSpelling != want {
			t.Errorf("%s: %+v, %v", path, found.RouteRules, err)
		}
	}
}

func TestOnlyARouteWithConditionsIsSaidToKeepItsOwnEntries(t *testing.T) {
	s := newSite(t, func(o *Options) { o.RequestHeaders = setting("X-Device", "desktop") },
		addRoute(Route{Conditions: Conditions{Query: named("beta")}}, func(*Options) {}))
	for target, want := range map[string]bool{"/?beta": true, "/": false} {
		if found, err := s.cache.Inspect(t.Context(), s.front.URL+target); err != nil || found.RouteRules.OwnEntries != want {
			t.Errorf("%s: %+v, %v", target, found.RouteRules, err)
		}
	}
}

func TestAnInterimResponseLosesTheFieldsThatRulesName(t *testing.T) {
	s := newSite(t, func(o *Options) {
		o.CacheOff, o.ResponseHeaders = true, HeaderRules{Set: map[string]string{"Server": "shop"}, Remove: []string{"X-Powered-By"}}
	})
	s.origin(func(w http.ResponseWriter, _ *http.Request) {
		addFields(w.Header(), []string{"Link: </a.css>", "Server: PHP", "X-Powered-By: PHP"})
		w.WriteHeader(http.StatusEarlyHints)
	})
	var interim string
	ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{Got1xxResponse: func(_ int, header textproto.MIMEHeader) error {
		interim = fmt.Sprint(header)
		return nil
	}})
	ask, err := http.NewRequestWithContext(ctx, http.MethodGet, s.front.URL, nil)
	if err != nil {
		t.Fatal(err)
	}
	response, err := s.front.Client().Do(ask)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	if !strings.Contains(interim, "a.css") || strings.Contains(interim, "PHP") || response.Header.Get("Server") != "shop" {
		t.Errorf("got %s, then %v", interim, response.Header)
	}
}

func TestABrowserTTLOfZeroAlsoHoldsForWhatIsNotStored(t *testing.T) {
	s := newSite(t, func(o *Options) { o.BrowserTTL, o.CookieBypass = new(time.Duration), []string{"states"} },
		addRoute(onPath("/passed"), func(o *Options) { o.CacheOff = true }))
	for _, c := range []struct{ path, cookie, fields, want string }{
		{"/passed", "", "Cache-Control: max-age=86400", "no-cache"},
		{"/bypassed", "Cookie: states=1", "Cache-Control: public, s-maxage=7200", "no-cache, public"},
		{"/sets", "", "Cache-Control: max-age=86400|Set-Cookie: group=b2b", "no-cache"},
		{"/passed", "", "Cache-Control: private, max-age=5", "private, max-age=5"},
	} {
		s.origin(reply200("page", strings.Split(c.fields, "|")...))
		if g := s.do("GET", c.path, c.cookie); g.header.Get("Cache-Control") != c.want {
			t.Errorf("%v: %v", c, g.header)
		}
	}
}

func TestAnAnswerThatCannotMeanWhatItSaysIsRefused(t *testing.T) {
	for _, c := range []struct {
		Answer
		valid bool
	}{
		{Answer{Status: 308, Location: "/new{uri}?from=old"}, false},
		{Answer{Status: 308, Location: "/new{path}?from=old"}, true},
		{Answer{Status: 308, Location: "/login?next={uri}&why=a?"}, true},
		{Answer{Status: 200, Text: "on {hots}"}, false},
		{Answer{Status: 200, Text: `{"host": "{host}"}`}, true},
	} {
		if err := c.Check(); (err == nil) != c.valid {
			t.Errorf("%+v: %v", c.Answer, err)
		}
	}
}
