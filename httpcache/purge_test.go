package httpcache

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

func purgeFromLoopback(o *Options) {
	o.PurgeFrom = []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}
}

// withRoute adds a route that starts from the options so far.
func withRoute(hosts, paths []string, change func(*Options)) func(*Options) {
	return func(o *Options) {
		inner := *o
		inner.Routes = nil
		change(&inner)
		o.Routes = append(o.Routes, Route{Hosts: hosts, Paths: paths, Options: inner})
	}
}

// doAt is do for a URL without its scheme.
func (s *site) doAt(method, hostAndTarget string, fields ...string) got {
	host, target, _ := strings.Cut(hostAndTarget, "/")
	request, _ := http.NewRequest(method, s.front.URL+"/"+target, nil)
	request.Host = host
	addFields(request.Header, fields)
	response, err := s.front.Client().Do(request)
	if err != nil {
		return got{body: err.Error()}
	}
	defer func() { _ = response.Body.Close() }()
	body, _ := io.ReadAll(response.Body)
	return got{response.StatusCode, response.Header, string(body)}
}

// wantPurged stores the URLs, runs act, and checks that only the first list is fetched again.
func (s *site) wantPurged(what string, act func(), purged, kept []string, fields ...string) {
	s.t.Helper()
	old, edited := "before "+what, "after "+what
	s.purge(store.Purge{Kind: store.PurgeAll})
	s.origin(reply200(old, "Cache-Control: s-maxage=600", "Surrogate-Key: page"))
	for _, url := range append(purged, kept...) {
		s.doAt("GET", url, fields...)
	}
	s.origin(reply200(edited, "Cache-Control: s-maxage=600"))
	act()
	for want, urls := range map[string][]string{edited: purged, old: kept} {
		for _, url := range urls {
			if g := s.doAt("GET", url, fields...); g.body != want {
				s.t.Errorf("%s %q: got %q, want %q", url, fields, g, want)
			}
		}
	}
}

func TestAPurgeReachesEverySpellingOfItsURLs(t *testing.T) {
	t.Parallel()
	s := newSite(t, purgeFromLoopback, func(o *Options) { o.Query = keying.Query{Ignore: []string{"utm_*"}} },
		withRoute([]string{"shop.test"}, []string{"/blog/*"}, func(o *Options) { o.PublicHost = "blog.test" }),
		withRoute([]string{"old.test"}, nil, func(o *Options) { o.PublicHost, o.Query = "new.test", keying.Query{Ignore: []string{"ref"}} }))
	type list = []string
	for _, test := range []struct {
		purge        string
		purged, kept list
	}{
		{"shop.test/p", list{"shop.test/p", "shop.test/p?&utm_source=a", "shop.test/p?utm_source=a&", "shop.test./p"}, list{"shop.test/p?a", "other.test/p"}},
		{"shop.test./p", list{"shop.test/p", "shop.test./p"}, list{"other.test/p"}},
		{"shop.test/.*", list{"shop.test/p", "shop.test./p", "shop.test/blog/1"}, list{"other.test/p", "old.test/p"}},
		{"shop.test/bl/*", list{"shop.test/bl/1"}, list{"shop.test/blog/1", "blog.test/bl/1"}},
		{"shop.test/blog/*", list{"shop.test/blog/1"}, list{"shop.test/p"}},
		{"shop.test./.*/1/.*", list{"shop.test/a/1/", "shop.test./a/1/", "shop.test/blog/1/"}, list{"other.test/a/1/"}},
		{"old.test/p?ref=1", list{"old.test/p"}, list{"shop.test/p"}},
		{"10.0.0.5:8080/logo.png", list{"shop.test/logo.png", "old.test/logo.png"}, list{"shop.test/p"}},
	} {
		s.wantPurged("PURGE "+test.purge, func() { s.doAt("PURGE", test.purge) }, test.purged, test.kept)
	}
	byOperator := func() { s.purge(store.Purge{Kind: store.PurgePrefix, Value: "http://shop.test/b"}) }
	s.wantPurged("an operator's prefix", byOperator, list{"shop.test/b", "shop.test/blog/1"}, list{"shop.test/p"})
	s.wantPurged("a write", func() { s.doAt("POST", "shop.test./p") }, list{"shop.test/p", "shop.test./p"}, list{"shop.test/q"})
}

func TestEveryKindOfPurgeReachesTheCopiesOfTokens(t *testing.T) {
	t.Parallel()
	s := newSite(t, purgeFromLoopback)
	for _, url := range []string{"shop.test/p/1", "shop.test/p/1?token=secret", "shop.test/p/1?" + strings.Repeat("x", 300)} {
		path := strings.TrimPrefix(url, "shop.test")
		acts := map[string]func(){"PURGE": func() { s.doAt("PURGE", url) }, "a write": func() { s.doAt("PUT", url) }}
		for _, p := range []store.Purge{
			{Kind: store.PurgeURL, Value: "https://" + url}, {Kind: store.PurgeURL, Value: path}, {Kind: store.PurgeURL, Value: path, Soft: true},
			{Kind: store.PurgePrefix, Value: "http://shop.test/p/"}, {Kind: store.PurgePrefix, Value: "/p/"}, {Kind: store.PurgeTag, Value: "page"},
			{Kind: store.PurgePattern, Value: `^/p/\d`, Host: `^shop\.test:80$`}, {Kind: store.PurgeTagPattern, Value: "^pa"}, {Kind: store.PurgeAll},
		} {
			acts[fmt.Sprintf("%.60v", p)] = func() { s.purge(p) }
		}
		acts["a gradual purge"] = func() {
			s.purge(store.Purge{Kind: store.PurgeURL, Value: path, Over: time.Second})
			s.wait(1)
		}
		for name, act := range acts {
			s.wantPurged(name, act, []string{url}, nil, "Authorization: Bearer ann")
		}
	}
}

func TestShopware5sBanPurgesOnlyItsPages(t *testing.T) {
	t.Parallel()
	s := newSite(t, purgeFromLoopback)
	for path, ids := range map[string]string{"/a2": ";c1;a2;", "/a22": ";c1;a22;"} {
		s.origin(reply200("old", "Cache-Control: max-age=60", "X-Shopware-Cache-Id: "+ids))
		s.do("GET", path)
	}
	s.origin(reply200("new"))
	s.do("BAN", "/", "X-Shopware-Invalidates: a2")
	if banned, other := s.do("GET", "/a2"), s.do("GET", "/a22"); banned.body != "new" || other.body != "old" {
		t.Errorf("got %q and %q", banned, other)
	}
}

func TestRefusedAndDoubtfulPurgesAreCountedAndLogged(t *testing.T) {
	t.Parallel()
	var log bytes.Buffer
	s := newSite(t, purgeFromLoopback, func(o *Options) {
		o.Logger, o.TrustedProxies = slog.New(slog.NewTextHandler(&log, nil)), o.PurgeFrom
	})
	for i := range 50 {
		s.do("PURGE", "/", fmt.Sprint("X-Forwarded-For: 192.0.2.", i))
	}
	for range 3 {
		s.do("PURGE", "/", "X-Location-Id: 42")
	}
	if got := s.cache.RefusedPurges(); got.Count != 53 || got.From != "127.0.0.1" || got.Status != 400 || !strings.Contains(got.Cause, "X-Location-Id") {
		t.Errorf("got %+v", got)
	}
	s.wait(60)
	s.do("PURGE", "/", "X-Location-Id: 42")
	s.wantPurged("a ban", func() { s.do("BAN", "/", "X-Deploy: 7") }, []string{"shop.test/p"}, nil)
	s.front.Close() // so that no handler still writes to the log
	for text, want := range map[string]int{"status=403": purgeWarningsPerMinute, "from=192.0.2.0 ": 1, "X-Location-Id is not understood": 2, "fields=X-Deploy": 1} {
		if lines := strings.Count(log.String(), text); lines != want {
			t.Errorf("%d lines have %q, want %d:\n%s", lines, text, want, &log)
		}
	}
}

func TestAGradualPurgeMakesNobodyWait(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.origin(reply200("old", "Cache-Control: max-age=600", `ETag: "1"`))
	s.do("GET", "/")
	s.do("GET", "/idle")
	renewed, release := held(reply200("new", "Cache-Control: max-age=600", `ETag: "1"`))
	s.origin(renewed)
	s.purge(store.Purge{Kind: store.PurgeAll, Over: time.Minute})
	s.wait(59)
	for range 5 {
		s.expect("200 old [hit; ttl=541; detail=purging]")
	}
	if found, _ := s.cache.Inspect(t.Context(), s.front.URL); found.Variants[0].State != "refresh-due" || !found.Variants[0].PurgedAt.Equal(s.now().Add(time.Second)) {
		t.Errorf("it is reported as %+v", found.Variants[0])
	}
	close(release)
	s.settle(3)
	if s.calls() != 3 || s.lastSeen().Get("If-None-Match") != "" {
		t.Errorf("%d calls, the last with %v", s.calls(), s.lastSeen())
	}
	s.wait(1)
	s.expect("200 new [hit; ttl=599; detail=memory]")
	if got := s.do("GET", "/idle").String(); got != "200 new [fwd=uri-miss; stored]" {
		t.Errorf("after the minute: %s", got)
	}
}

func TestAGradualPurgeServesNothingForLongerThanItWouldHaveBeen(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.origin(reply200("old", "Cache-Control: max-age=10"))
	s.do("GET", "/")
	s.origin(reply200("old", "Cache-Control: max-age=10, stale-if-error=600"))
	s.do("GET", "/covered")
	s.purge(store.Purge{Kind: store.PurgeAll, Over: time.Minute})
	s.wait(10)
	s.origin(reply200("new", "Cache-Control: max-age=10"))
	s.expect("200 new [fwd=stale; stored]")
	s.origin(replyWith(503, "down"))
	for _, want := range []string{"old", "down"} {
		if g := s.do("GET", "/covered"); g.body != want {
			t.Errorf("got %q, want %q", g, want)
		}
		s.wait(50)
	}
}

func TestAGradualPurgeFencesAFetchUnderWay(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	slow, release := held(reply200("old", "Cache-Control: max-age=600"))
	s.origin(slow)
	leader := s.lead()
	s.purge(store.Purge{Kind: store.PurgeAll, Over: time.Minute})
	s.origin(reply200("new", "Cache-Control: max-age=600"))
	s.expect("200 new [fwd=uri-miss; stored]")
	close(release)
	<-leader
	s.expect("200 new [hit; ttl=600; detail=memory]")
}

func TestPurgeOverMakesAnApplicationsPurgesGradualButNotItsWrites(t *testing.T) {
	t.Parallel()
	for line, want := range map[string]string{"PURGE": "old", "PURGEKEYS xkey-softpurge: page": "old", "BAN X-Url: .*x?$": "old", "POST": "new"} {
		s := newSite(t, purgeFromLoopback, func(o *Options) { o.PurgeOver, o.PurgeParameters = time.Minute, []string{"_rsc"} })
		s.origin(reply200("old", "Cache-Control: max-age=600", "Xkey: page"))
		s.do("GET", "/")
		s.do("GET", "/?_rsc=1")
		s.origin(reply200("new", "Cache-Control: max-age=600"))
		method, field, _ := strings.Cut(line, " ")
		s.do(method, "/", field)
		for _, target := range []string{"/", "/?_rsc=1"} {
			if g := s.do("GET", target); g.body != want || strings.Contains(g.String(), "purging") != (want == "old") {
				t.Errorf("after %s, %s got %q", line, target, g)
			}
		}
	}
}

func TestAWritePurgesOnlyWhatCouldBeCached(t *testing.T) {
	t.Parallel()
	cacheOff := func(o *Options) { o.CacheOff = true }
	s := newSite(t,
		withRoute(nil, []string{"/beacon", "/cart"}, cacheOff),
		withRoute(nil, []string{"/none"}, func(o *Options) { o.IgnoreWrites = true }),
		withRoute(nil, []string{"/graphql"}, func(o *Options) { o.GraphQL, o.WriteThrough = true, true }),
		withRoute(nil, []string{"/form"}, cacheOff),
		func(o *Options) { o.Routes[3].Conditions.Methods = []string{"POST"} })
	for _, test := range []struct {
		line, field string
		purges      uint64
	}{
		{"POST /beacon", "", 0}, {"POST /beacon", "Location: /cart", 0}, {"POST /beacon", "Location: /p", 1}, {"POST /p", "Location: /cart", 1},
		{"POST /form", "", 1}, {"QUERY /p", "", 0},
		{"POST /none", "Location: /p", 0}, {"DELETE /none", `Cache-Group-Invalidation: "a"`, 0},
		{"POST /graphql", "Content-Location: /graphql", 0}, {"POST /graphql", `Cache-Group-Invalidation: "a"`, 1}, {"DELETE /graphql", "", 1},
	} {
		count := func() uint64 { return s.options.Store.Stats().Purges["write"] + s.options.Store.Stats().Purges["tag"] }
		before := count()
		s.origin(reply200("done", test.field))
		method, target, _ := strings.Cut(test.line, " ")
		if g := s.do(method, target); g.status != 200 || count()-before != test.purges {
			t.Errorf("%s with %q: got %q and %d purges, want %d", test.line, test.field, g, count()-before, test.purges)
		}
	}
}

func TestAWriteWhileTheCacheIsOffEndsTheCopyFromBefore(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.wantPurged("a write", func() {
		s.reload(func(o *Options) { o.CacheOff = true })
		s.doAt("POST", "shop.test/p")
		s.reload(func(o *Options) { o.CacheOff = false })
	}, []string{"shop.test/p"}, []string{"shop.test/q"})
}
