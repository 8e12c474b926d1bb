package traffic

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

func include(src string) string { return `<esi:include src="` + src + `"/>` }

// htmlPart answers with HTML, and announces ESI as Symfony does.
func htmlPart(cacheControl, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/html")
		w.Header().Set("Cache-Control", cacheControl)
		if strings.Contains(body, "<esi:") && strings.Contains(r.Header.Get("Surrogate-Capability"), "ESI/1.0") {
			w.Header().Set("Surrogate-Control", `content="ESI/1.0"`)
		}
		http.ServeContent(w, r, "", time.Unix(1e9, 0), strings.NewReader(body))
	}
}

func sharedPart(body string) http.HandlerFunc { return htmlPart("max-age=600", body) }

// byPath is an origin with one handler for each path.
type byPath map[string]http.HandlerFunc

func (paths byPath) serve(w http.ResponseWriter, r *http.Request) {
	if handler := paths[r.URL.Path]; handler != nil {
		handler(w, r)
	} else {
		http.NotFound(w, r)
	}
}

func esiSite(t *testing.T, via route, paths byPath, flags ...string) *site {
	return ownSite(t, via, "", paths.serve, append(flags, "--esi", "announced")...)
}

func (r *reply) wantGzipped(text string) (size int) {
	r.t.Helper()
	coded := r.wantStatus(200).wantField("Content-Encoding", "gzip").rest()
	source := strings.NewReader(coded)
	reader, err := gzip.NewReader(source)
	must(r.t, err)
	reader.Multistream(false)
	plain, err := readText(reader)
	must(r.t, err)
	wantText(r.t, "the first gzip member", plain, text)
	if source.Len() > 0 {
		r.t.Errorf("%d bytes follow it", source.Len())
	}
	return len(coded)
}

func TestAnAssembledPageIsTheSameOnEveryPath(t *testing.T) {
	t.Parallel()
	text := strings.Repeat("<p>A teapot.</p>", 20_000)
	paths := byPath{
		"/":      sharedPart(text + include("/outer") + "</html>"),
		"/outer": sharedPart("[" + include("inner") + text + "]"),
		"/inner": sharedPart("inner"),
	}
	want := text + "[inner" + text + "]</html>"
	for name, flags := range map[string][]string{
		"lane":    nil,
		"no-lane": {"--hit-lane=false"},
		"slices":  {"--disk-path", t.TempDir(), "--slice-size", "64KiB", "--max-object-size", "128KiB"},
		"disk":    {"--disk-path", t.TempDir(), "--memory-size", "0"},
		"h2":      nil,
		"unkept":  {"--max-object-size", "128KiB"},
	} {
		t.Run(name, func(t *testing.T) {
			s := esiSite(t, route{secureClient: name == "h2"}, paths, append(flags, "--compress", "on")...)
			s.get("/").want(200, want)
			if name == "unkept" {
				s.get("/", "Range", "bytes=5-9", "If-Modified-Since", time.Now().UTC().Format(http.TimeFormat)).want(200, want)
				return
			}
			rig.Eventually(t, "a hit", func() bool {
				return strings.Contains(s.get("/").want(200, want).Header.Get("Cache-Status"), "; hit")
			})
			calls := s.calls.Load()
			s.get("/", "If-Modified-Since", time.Now().UTC().Format(http.TimeFormat)).want(200, want).
				wantField("Last-Modified", "").wantField("Surrogate-Control", "")
			s.get("/", "Range", "bytes=0-9").want(200, want)
			s.send(s.request(http.MethodHead, "/", nil)).want(200, "").wantField("Content-Length", fmt.Sprint(len(want)))
			for range 2 {
				if name == "disk" { // without a memory tier nothing is compressed
					s.get("/", "Accept-Encoding", "br, gzip").want(200, want)
				} else if size := s.get("/", "Accept-Encoding", "br, gzip").wantCacheStatus("hit").wantField("Vary", "Accept-Encoding").wantGzipped(want); size > len(want)/20 {
					t.Errorf("%d bytes became %d in gzip", len(want), size)
				}
			}
			s.wantCalls(calls)
		})
	}
}

func TestAColdPageCostsAFleetOneCallForEachPart(t *testing.T) {
	t.Parallel()
	const fragments, clients = 5, 30
	var asked atomic.Int64
	allAsked, paths, template, want := newEvent(), byPath{}, "", ""
	for i := range fragments {
		path := fmt.Sprint("/", i)
		template, want = template+include(path), want+path
		paths[path] = func(w http.ResponseWriter, r *http.Request) {
			if asked.Add(1) == fragments {
				allAsked.fire()
			}
			allAsked.hold(r) // so no fragment is answered unless all are asked for at once
			sharedPart(path)(w, r)
		}
	}
	paths["/"] = sharedPart(template)
	redis := rig.RedisURL(t)
	first, second := esiSite(t, plain, paths, "--redis-url", redis), newSite(t, plain, "shop.test")
	second.proxy = rig.TestProxy(t, "--origin", first.origin.URL, "--esi", "announced", "--redis-url", redis)
	var running sync.WaitGroup
	for i := range clients {
		s := []*site{first, second}[i%2]
		request := s.request(http.MethodGet, "/", nil)
		running.Go(func() {
			if _, body, err := s.fetch(request); err != nil || body != want {
				t.Errorf("got %q, %v", body, err)
			}
		})
	}
	running.Wait()
	first.wantCalls(1 + fragments)
}

func TestAPageStartsBeforeItsSlowFragment(t *testing.T) {
	t.Parallel()
	answer, fail := newEvent(), newEvent()
	s := esiSite(t, plain, byPath{
		"/":        sharedPart("start" + include("/slow") + "end"),
		"/slow":    func(w http.ResponseWriter, r *http.Request) { answer.hold(r); sharedPart("slow")(w, r) },
		"/broken":  sharedPart("start" + include("/failing") + "end"),
		"/failing": func(w http.ResponseWriter, r *http.Request) { fail.hold(r); http.Error(w, "trace", 500) },
	})
	page := s.get("/").wantField("Cache-Control", "private, no-store").wantNext("start")
	answer.fire()
	page.want(200, "slowend")

	page = s.get("/broken").wantNext("start")
	fail.fire()
	page.wantBroken()
}

func TestAPageNeedsOnePlaceAtTheOrigin(t *testing.T) {
	t.Parallel()
	template := include("/stored") + include("/private")
	s := esiSite(t, plain, byPath{
		"/": sharedPart(template), "/passed": htmlPart("private", template),
		"/stored": sharedPart("a" + include("/private")), "/private": htmlPart("private", "b"),
	}, "--origin-capacity", "1", "--origin-concurrency", "1", "--queue-timeout", "1h")
	for _, path := range []string{"/passed", "/passed", "/", "/"} {
		s.get(path).want(200, "abb")
	}
	s.send(s.request(http.MethodPost, "/passed", strings.NewReader("form"))).want(200, "abb")
}

func TestAFragmentIsPurgedByItself(t *testing.T) {
	t.Parallel()
	prices := numbering("price", "max-age=600")
	const src = "/price?utm_source=a&id=1"
	s := esiSite(t, plain, byPath{"/": sharedPart(include(src)), "/price": func(w http.ResponseWriter, r *http.Request) {
		wantText(t, "the fragment's target", r.RequestURI, src)
		w.Header().Set("Xkey", "price-1")
		prices(w, r)
	}}, "--purge-from", "127.0.0.1", "--query-ignore", "utm_*")
	s.get("/").want(200, "price 1")
	s.get("/").want(200, "price 1").wantCacheStatus("hit")
	s.send(s.request("PURGE", "/", nil, "Xkey", "price-1")).wantStatus(200)
	s.get("/").want(200, "price 2").wantCacheStatus("fwd=")
	s.send(s.request("PURGE", src, nil)).wantStatus(200)
	s.get("/").want(200, "price 3")
	s.wantCalls(4)
}

func TestEachVisitorGetsTheirOwnFragment(t *testing.T) {
	t.Parallel()
	text := strings.Repeat("<p>A teapot.</p>", 100)
	s := esiSite(t, plain, byPath{"/": htmlPart("public, max-age=600", text+include("/cart")), "/cart": func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Set-Cookie", "seen=1")
		htmlPart("private, max-age=5", strings.Repeat(r.Header.Get("Cookie")+r.Header.Get("Range"), 20))(w, r)
	}}, "--compress", "on")
	s.get("/").want(200, text)
	for _, cookie := range []string{"session=ann", "session=bob", "session=ann"} {
		cart := strings.Repeat(cookie, 20)
		page := s.get("/", "Cookie", cookie, "Range", "bytes=1-2").want(200, text+cart).wantField("Set-Cookie", "")
		if control := page.Header.Get("Cache-Control"); !strings.HasPrefix(control, "private") {
			t.Errorf("Cache-Control is %q", control)
		}
		s.get("/", "Cookie", cookie, "Accept-Encoding", "gzip").wantGzipped(text + cart)
		if coded := s.get("/", "Cookie", cookie, "Accept-Encoding", "gzip").rest(); !strings.Contains(coded, cart) || strings.Contains(coded, text) {
			t.Error("want the shared text compressed, and the cart not")
		}
	}
}

func TestAnOriginMayCompressItsTemplates(t *testing.T) {
	t.Parallel()
	zipped := func(cacheControl, body string) http.HandlerFunc {
		var coded bytes.Buffer
		writer := gzip.NewWriter(&coded)
		put(writer, body)
		must(t, writer.Close())
		return func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Encoding", "gzip")
			htmlPart(cacheControl, coded.String())(w, r)
		}
	}
	s := ownSite(t, plain, "", byPath{
		"/": zipped("max-age=600", "a"+include("/b")), "/private": zipped("private", "a"+include("/b")), "/b": zipped("max-age=600", "b"),
	}.serve, "--esi", "always")
	for _, path := range []string{"/", "/", "/private", "/private"} {
		s.get(path).want(200, "ab")
		s.get(path, "Accept-Encoding", "gzip").wantGzipped("ab")
	}
}

func TestAReloadNeverSendsATemplateAsItIs(t *testing.T) {
	t.Parallel()
	origin := serverFor(t, byPath{"/b": sharedPart("fragment"), "/": func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Surrogate-Capability") == "" {
			sharedPart("whole")(w, r)
		} else {
			sharedPart(include("/b"))(w, r)
		}
	}}.serve)
	s := startWithFile(t, "origin: "+origin)
	for _, step := range [][2]string{{"off", "whole"}, {"announced", "fragment"}, {"off", "whole"}} {
		s.reload("origin: " + origin + "\nesi: " + step[0])
		s.get("/").want(200, step[1])
		s.get("/").want(200, step[1]).wantCacheStatus("hit")
	}
}

func TestAFragmentHasItsOwnRoute(t *testing.T) {
	t.Parallel()
	pages := serverFor(t, byPath{
		"/":           sharedPart(include("/api/stock") + include("/note")),
		"/leak":       sharedPart(include("/staff/list")),
		"/staff/list": sharedPart("salaries"),
	}.serve)
	s := startWithFile(t, fmt.Sprintf(`
origin: %s
esi: announced
routes:
  - {match: {path: /api/*}, origin: "%s", cache: off}
  - {match: {path: /note}, respond: {status: 200, body: ", closed today"}}
  - {match: {path: /staff/*}, respond: {status: 403, body: Staff only}}
`, pages, serverFor(t, numbering("stock", "max-age=600"))))
	s.get("/").want(200, "stock 1, closed today")
	s.get("/").want(200, "stock 2, closed today")
	s.get("/leak").wantStatus(502)
}

func TestAFragmentOfANarrowerRouteMakesItsPagePrivate(t *testing.T) {
	t.Parallel()
	s := startWithFile(t, fmt.Sprintf(`
origin: %s
esi: announced
browser-ttl: 5s
request-headers: {set: {X-Shop: main}}
routes:
  - {match: {path: /offer, from: [127.0.0.1]}, max-ttl: 1m}
`, serverFor(t, byPath{
		"/": sharedPart(include("/menu")), "/menu": sharedPart("menu"), "/staff": sharedPart(include("/offer")), "/offer": sharedPart("offer"),
	}.serve)))
	s.get("/").want(200, "menu")
	s.get("/").want(200, "menu").wantField("Cache-Control", "max-age=5, s-maxage=5")
	s.get("/staff").want(200, "offer")
	s.get("/staff").want(200, "offer").wantField("Cache-Control", "private, max-age=5")
}

func TestAPagePastALimitFailsAndIsLogged(t *testing.T) {
	t.Parallel()
	paths := byPath{
		"/self":       sharedPart(strings.Repeat(include("/self"), 10)),
		"/own":        htmlPart("private", strings.Repeat(include("/own"), 10)),
		"/forgiving":  sharedPart(strings.Repeat(`<esi:include src="/forgiving" onerror="continue"/>`, 10)),
		"/large":      sharedPart(strings.Repeat(include("/megabyte"), 17)),
		"/megabyte":   sharedPart(noise()[:1<<20]),
		"/other-host": sharedPart(include("http://other.test/")),
		"/malformed":  sharedPart("a<esi:include/>b"),
	}
	for path, cause := range map[string]string{
		"/self": "more than", "/own": "more than", "/forgiving": "more than 1000 fragments", "/large": "more than 16 MiB",
		"/other-host": "not on the page's host", "/malformed": "<esi:include> has no src",
	} {
		s := esiSite(t, plain, paths)
		response, body, err := s.fetch(s.request(http.MethodGet, path, nil))
		if path == "/malformed" {
			wantText(t, "the page", body, "ab")
		} else if timedOut(err) || err == nil && response.StatusCode != http.StatusBadGateway {
			t.Errorf("%s: got %d bytes and %v, want 502 or a broken response", path, len(body), err)
		}
		rig.Eventually(t, "the cause for "+path+" in the log", func() bool { return strings.Contains(s.proxy.Output(), cause) })
		if calls := s.calls.Load(); calls > 11 {
			t.Errorf("%s made %d calls", path, calls)
		}
	}
}

func TestExplainShowsEachFragment(t *testing.T) {
	t.Parallel()
	s := esiSite(t, plain, byPath{
		"/":     sharedPart(include("/menu") + include("/cart") + `<esi:include src="//other.test/" onerror="continue"/>`),
		"/menu": sharedPart(include("offer")), "/offer": sharedPart("offer"), "/cart": htmlPart("private", "cart"),
	})
	s.get("/").want(200, "offercart")
	explain, err := rig.Start(rig.Binary(t, "."), []string{"explain", "http://shop.test/", "--admin", s.proxy.AdminURL, "--no-fetch"}, nil)
	must(t, err)
	must(t, explain.Wait())
	for _, line := range []string{`  "/menu": a hit`, `    "offer": a hit`, `"/cart": not stored (private)`, "it is not on the page's host"} {
		if !strings.Contains(explain.Output(), line) {
			t.Errorf("want %q in:\n%s", line, explain.Output())
		}
	}
}

// BenchmarkAColdPageWithFiveSlowFragments times 30 clients on two replicas. Each fragment takes 400 ms.
func BenchmarkAColdPageWithFiveSlowFragments(b *testing.B) {
	var calls atomic.Int64
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		calls.Add(1)
		if strings.HasSuffix(r.URL.Path, "/") {
			sharedPart(include("a")+include("b")+include("c")+include("d")+include("e"))(w, r)
			return
		}
		time.Sleep(400 * time.Millisecond)
		sharedPart(path.Base(r.URL.Path))(w, r)
	}))
	defer origin.Close()
	flags := []string{"--origin", origin.URL, "--esi", "announced", "--public-host", "shop.test", "--redis-url", rig.RedisURL(b)}
	replicas := [...]*rig.Proxy{rig.TestProxy(b, flags...), rig.TestProxy(b, flags...)}
	for page := 0; b.Loop(); page++ {
		var clients sync.WaitGroup
		for client := range 30 {
			clients.Go(func() {
				response, err := http.Get(fmt.Sprintf("%s/%d/", replicas[client%2].URL, page))
				if err != nil {
					b.Error(err)
					return
				}
				defer func() { _ = response.Body.Close() }()
				if body, err := readText(response.Body); body != "abcde" {
					b.Errorf("got %q, %v", body, err)
				}
			})
		}
		clients.Wait()
	}
	b.ReportMetric(float64(calls.Load())/float64(b.N), "origin-calls/op")
}
