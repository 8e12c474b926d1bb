package audit_test

import (
	"compress/gzip"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	random "math/rand/v2"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/operate/audit"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
	"github.com/herdgate/herdgate/test/rig"
)

const fastest = 60_000

// site is an origin and a cache that audits it, each on a real socket.
type site struct {
	t       *testing.T
	options httpcache.Options
	cache   *httpcache.Handler
	url     string

	mutex sync.Mutex
	calls []*http.Request
}

// newSite serves what content returns inside a page with a nonce, a form's token and the time.
func newSite(t *testing.T, options httpcache.Options, content func(http.ResponseWriter, *http.Request) string) *site {
	t.Helper()
	s := &site{t: t, options: options}
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.mutex.Lock()
		s.calls = append(s.calls, r)
		s.mutex.Unlock()
		w.Header().Set("Cache-Control", "max-age=600")
		w.Header().Set("Content-Type", "text/html")
		page := fmt.Sprintf(`<html><script nonce=%q></script><main>%s</main><input name="_token" value=%q><footer>%s</footer>`,
			rand.Text(), content(w, r), rand.Text(), time.Now().Format(time.RFC3339Nano))
		var out io.Writer = w
		if w.Header().Get("Content-Encoding") == "gzip" {
			coder := gzip.NewWriter(w)
			defer func() { _ = coder.Close() }()
			out = coder
		}
		_, _ = io.WriteString(out, page)
	}))
	t.Cleanup(origin.Close)
	s.options.Origin, _ = url.Parse(origin.URL)
	s.options.PublicHost, s.options.Logger = "shop.example", slog.New(slog.DiscardHandler)
	var err error
	if s.cache, err = httpcache.New(s.options); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.cache.Close() })
	proxy := httptest.NewServer(s.cache)
	t.Cleanup(proxy.Close)
	s.url = proxy.URL
	return s
}

// get takes header names and values in turn.
func (s *site) get(target string, header ...string) string {
	s.t.Helper()
	request, _ := http.NewRequest(http.MethodGet, s.url+target, nil)
	for pair := range slices.Chunk(header, 2) {
		request.Header.Set(pair[0], pair[1])
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		s.t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	body, _ := io.ReadAll(response.Body)
	return string(body)
}

// browse repeats visit until the report satisfies done.
func (s *site) browse(visit func(n int), done func(audit.Report) bool) audit.Report {
	s.t.Helper()
	for n, deadline := 0, time.Now().Add(time.Minute); time.Now().Before(deadline); n++ {
		visit(n)
		if report := s.cache.Audit(); done(report) {
			return report
		}
	}
	s.t.Fatalf("the report stays %+v", s.cache.Audit())
	return audit.Report{}
}

// stop ends the checks, and returns the origin's calls.
func (s *site) stop() []*http.Request {
	_ = s.cache.Close()
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return slices.Clone(s.calls)
}

func checked(count uint64) func(audit.Report) bool {
	return func(r audit.Report) bool { return r.Checked >= count }
}

func cookie(r *http.Request, name string) string {
	found, err := r.Cookie(name)
	if err != nil {
		return ""
	}
	return found.Value
}

func choose(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}

func TestTheCauseOfAWrongPageIsNamed(t *testing.T) {
	t.Parallel()
	const secret = "s3cret-value"
	header := []string{"Cookie", "_ga=GA1." + secret + "; seen=1; member=" + secret, "X-Plan", "gold", "User-Agent", "Phone", "Accept-Language", "de"}
	for _, test := range []struct {
		name, advice string
		content      func(*http.Request) string
	}{
		{"member", "HERDGATE_COOKIE_KEY", func(r *http.Request) string { return choose(cookie(r, "member") != "", "Price 8", "Price 10") }},
		{"member", "HERDGATE_COOKIE_BYPASS", func(r *http.Request) string { return "Hello " + cookie(r, "member") }},
		{"sort", "HERDGATE_QUERY_IGNORE", func(r *http.Request) string {
			return choose(r.FormValue("sort") != "", "<b>b</b><b>a</b>", "<b>a</b><b>b</b>")
		}},
		{"X-Plan", "HERDGATE_HEADER_KEY", func(r *http.Request) string { return choose(r.Header.Get("X-Plan") != "", "No adverts", "Advert") }},
		{"User-Agent", "Vary", func(r *http.Request) string { return choose(r.UserAgent() == "Phone", "Small", "Large") }},
	} {
		s := newSite(t, httpcache.Options{Audit: fastest, CookieIgnore: []string{"*"}, Query: keying.Query{Ignore: []string{"sort", "utm_*"}}},
			func(_ http.ResponseWriter, r *http.Request) string { return test.content(r) })
		stored := s.get("/product")
		report := s.browse(func(int) { s.get("/product?sort=down&utm_source=mail", header...) }, func(r audit.Report) bool {
			return r.Checked >= 100 || len(r.Findings) > 0 && len(r.Findings[0].Names) == 1
		})
		if len(report.Findings) != 1 {
			t.Fatalf("%s: got %+v", test.name, report)
		}
		found := report.Findings[0]
		if found.Kind != audit.DiffersByVisitor || found.URL != "http://shop.example/product" ||
			!slices.Equal(found.Names, []string{test.name}) || !strings.Contains(found.Advice, test.advice) {
			t.Errorf("%s: got %+v", test.name, found)
		}
		if text, _ := json.Marshal(report); strings.Contains(string(text), secret) {
			t.Errorf("the report has a value: %s", text)
		}
		if s.get("/product") != stored {
			t.Errorf("%s: a check changed what is stored", test.name)
		}
		// One call filled the cache, and one check may have been cut short.
		if calls, checks := len(s.stop()), int(s.cache.Audit().Checked); calls > 1+3*(checks+1) {
			t.Errorf("%s: %d calls for %d checks", test.name, calls, checks)
		}
	}
}

func TestAnotherCustomersCartIsFound(t *testing.T) {
	t.Parallel()
	s := newSite(t, httpcache.Options{Audit: fastest, CookieRequests: httpcache.CookieRequestsShare}, func(_ http.ResponseWriter, r *http.Request) string {
		return "Cart: " + map[string]string{"a": "a hat", "b": "two pairs of socks"}[cookie(r, "session")]
	})
	s.get("/cart", "Cookie", "session=a")
	report := s.browse(func(int) { s.get("/cart", "Cookie", "session=b") }, func(r audit.Report) bool { return len(r.Findings) > 0 })
	if found := report.Findings[0]; found.Kind != audit.DiffersByVisitor || found.Names[0] != "session" || !strings.Contains(found.Advice, "HERDGATE_COOKIE_REQUESTS") {
		t.Errorf("got %+v", found)
	}
}

func TestACustomersCartThatStrangersGetIsNoMissingPurge(t *testing.T) {
	t.Parallel()
	s := newSite(t, httpcache.Options{Audit: fastest, CookieRequests: httpcache.CookieRequestsShare}, func(_ http.ResponseWriter, r *http.Request) string {
		return choose(cookie(r, "session") == "a", "Cart: a hat", "Cart: empty")
	})
	report := s.browse(func(int) {
		s.get("/cart", "Cookie", "session=a")
		s.get("/cart")
	}, func(r audit.Report) bool { return r.Checked >= 100 || r.Count(audit.DiffersByVisitor) > 0 })
	if len(report.Findings) != 1 || report.Findings[0].Kind != audit.DiffersByVisitor || report.Findings[0].Names[0] != "session" {
		t.Errorf("got %+v", report)
	}
}

func TestAPriceThatChangedWithoutAPurgeIsFound(t *testing.T) {
	t.Parallel()
	for name, options := range map[string]httpcache.Options{"plain": {}, "coded by the origin": {}, "coded by the cache": {Compress: []string{"gzip"}}} {
		var price, views atomic.Int64
		options.Audit = fastest
		s := newSite(t, options, func(w http.ResponseWriter, _ *http.Request) string {
			if name == "coded by the origin" {
				w.Header().Set("Content-Encoding", "gzip")
			}
			return fmt.Sprintf("<p>Price %d, viewed %d times</p>%s", price.Load(), views.Add(1), strings.Repeat("<p>Text</p>", 200))
		})
		visit := func(int) { s.get("/product") }
		if report := s.browse(visit, checked(3)); len(report.Findings) > 0 || report.NotComparable > 0 {
			t.Errorf("%s: before the change: %+v", name, report)
		}
		price.Store(12)
		report := s.browse(visit, func(r audit.Report) bool { return len(r.Findings) > 0 })
		if found := report.Findings[0]; len(report.Findings) > 1 || found.Kind != audit.ChangedWithoutPurge || found.AgeSeconds <= 0 || !strings.Contains(found.Advice, "purge") {
			t.Errorf("%s: got %+v", name, report)
		}
	}
}

func TestAChangeWhosePurgeArrivesDuringTheCheckIsNoFinding(t *testing.T) {
	t.Parallel()
	var calls atomic.Int64
	var s *site
	s = newSite(t, httpcache.Options{Audit: fastest}, func(_ http.ResponseWriter, r *http.Request) string {
		call := calls.Add(1)
		if call == 3 {
			_, _ = s.cache.Purge(r.Context(), store.Purge{Kind: store.PurgeAll})
		}
		return choose(call == 1, "Price 10", "Price 12")
	})
	if report := s.browse(func(int) { s.get("/product") }, checked(3)); len(report.Findings) > 0 {
		t.Errorf("got %+v", report)
	}
}

func TestItIsQuietWhenAllIsWell(t *testing.T) {
	t.Parallel()
	words := strings.Fields("hat shirt sock coat scarf glove belt boot")
	for name, content := range map[string]func(*http.Request, *random.Rand) string{
		"a link that repeats the query": func(r *http.Request, _ *random.Rand) string {
			return fmt.Sprintf(`<a href="/login?next=%s">In</a><form action=%q>`, url.QueryEscape(r.RequestURI), r.RequestURI)
		},
		"a parameter that holds the query": func(r *http.Request, _ *random.Rand) string {
			rest := strings.TrimPrefix(strings.TrimPrefix(r.URL.RawQuery, "page=2"), "&")
			return `<a href="/login?to=a` + choose(rest != "", "&amp;returntoquery="+url.QueryEscape(rest), "") + `">In</a>`
		},
		"a keyed cookie": func(r *http.Request, _ *random.Rand) string { return "Price in " + cookie(r, "currency") },
		"random products": func(_ *http.Request, dice *random.Rand) (list string) {
			for range 3 {
				n := dice.IntN(len(words))
				list += fmt.Sprintf(`<li class="item"><a href="/%s">%[1]s</a> %d%s</li>`, words[n], n, choose(n == 0, "<em>Sale</em>", ""))
			}
			return list
		},
		"one of two banners": func(_ *http.Request, dice *random.Rand) string { return words[dice.IntN(2)] },
	} {
		var mutex sync.Mutex
		dice := random.New(random.NewPCG(1, 2))
		options := httpcache.Options{
			Audit: fastest, CookieIgnore: []string{"tracking"}, CookieKey: []string{"currency"}, Query: keying.Query{Ignore: []string{"utm_*"}},
		}
		s := newSite(t, options, func(_ http.ResponseWriter, r *http.Request) string {
			mutex.Lock()
			defer mutex.Unlock()
			return content(r, dice)
		})
		report := s.browse(func(n int) {
			s.get(fmt.Sprintf("/%d?page=2&utm_source=mail", n%5), "Cookie", "_ga="+rand.Text()+"; currency="+choose(n%2 == 0, "EUR", "USD"))
		}, checked(100))
		if random := strings.Contains(name, "random") || strings.Contains(name, "banner"); len(report.Findings) > 0 || random != (report.NotComparable > 0) {
			t.Errorf("%s: got %+v", name, report)
		}
	}
}

func TestWhatCannotBeComparedCostsTheOriginNothing(t *testing.T) {
	t.Parallel()
	for _, target := range []string{"/large", "/page?token=once", "/reset/MQ/c5k2p1-0a1b2c3d4e5f60718293a4b5/"} {
		s := newSite(t, httpcache.Options{Audit: fastest, Query: keying.Query{Ignore: []string{"token"}}}, func(_ http.ResponseWriter, r *http.Request) string {
			return choose(r.URL.Path == "/large", strings.Repeat("x", audit.MaxBody), "")
		})
		report := s.browse(func(int) { s.get(target) }, checked(2))
		if calls := len(s.stop()); calls != 1 || report.NotComparable != report.Checked {
			t.Errorf("%s: %d calls, and %+v", target, calls, report)
		}
	}
}

func TestTheOriginIsSentTheClientsRequestWithoutItsConditions(t *testing.T) {
	t.Parallel()
	const target, cookies = "/p?utm_source=a&b=2&a=1", "z=1; _ga=2; currency=EUR"
	s := newSite(t, httpcache.Options{
		Audit: fastest, CookieIgnore: []string{"z", "_ga"}, CookieKey: []string{"currency"}, Query: keying.Query{Ignore: []string{"utm_*"}, Sort: true},
	}, func(http.ResponseWriter, *http.Request) string { return "" })
	s.get("/p?a=1&b=2", "Cookie", "currency=EUR")
	s.browse(func(int) {
		s.get(target, "Cookie", cookies, "X-Own", "1", "Range", "bytes=0-1", "If-None-Match", `"x"`, "X-Http-Method-Override", "DELETE")
	}, checked(1))
	got := s.stop()[1]
	if got.RequestURI != target || got.Header.Get("Cookie") != cookies || got.Header.Get("X-Own") != "1" || got.Header.Get("X-Forwarded-For") != "127.0.0.1" ||
		got.Header.Get("Range")+got.Header.Get("If-None-Match")+got.Header.Get("X-Http-Method-Override") != "" {
		t.Errorf("got %s with %v", got.RequestURI, got.Header)
	}
}

func TestOneHotPageDoesNotTakeAllChecks(t *testing.T) {
	t.Parallel()
	var holding atomic.Bool
	arrived, release := make(chan *http.Request), make(chan struct{})
	s := newSite(t, httpcache.Options{Audit: fastest, CookieIgnore: []string{"*"}}, func(_ http.ResponseWriter, r *http.Request) string {
		if holding.Load() {
			select {
			case arrived <- r:
				<-release
			case <-r.Context().Done():
			}
		}
		return ""
	})
	s.get("/hot")
	s.get("/cold")
	holding.Store(true)
	s.get("/hot")
	<-arrived
	// While a check runs, one hit of another URL or kind of visitor hides among many of the hot page.
	for _, rare := range [][2]string{{"/cold", ""}, {"/hot", "currency=EUR"}} {
		for n := range 21 {
			if s.get("/hot"); n == 10 {
				s.get(rare[0], "Cookie", rare[1])
			}
		}
		release <- struct{}{}
		if next := <-arrived; next.URL.Path != rare[0] || next.Header.Get("Cookie") != rare[1] {
			t.Errorf("checked %s with %q, want %q", next.URL, next.Header.Get("Cookie"), rare)
		}
	}
	close(release)
}

func TestNoCheckIsMadeWhileClientsQueue(t *testing.T) {
	t.Parallel()
	release := make(chan struct{})
	options := httpcache.Options{Audit: fastest}
	options.Fetching.OriginConcurrency = 1
	s := newSite(t, options, func(_ http.ResponseWriter, r *http.Request) string {
		if r.URL.Path != "/page" {
			<-release
		}
		return ""
	})
	s.get("/page")
	var clients sync.WaitGroup
	clients.Go(func() { s.get("/slow/1") })
	clients.Go(func() { s.get("/slow/2") })
	rig.Eventually(t, "a queue", func() bool { return s.cache.Stats().Queued == 1 })
	for range 300 {
		s.get("/page")
	}
	s.mutex.Lock()
	calls := len(s.calls)
	s.mutex.Unlock()
	if report := s.cache.Audit(); calls > 2 || report.Checked > 0 {
		t.Errorf("%d calls, and %+v", calls, report)
	}
	close(release)
	clients.Wait()
	s.browse(func(int) { s.get("/page") }, checked(1))
}

func TestItIsOffByDefaultAndFollowsAReload(t *testing.T) {
	t.Parallel()
	s := newSite(t, httpcache.Options{CookieIgnore: []string{"name"}}, func(_ http.ResponseWriter, r *http.Request) string { return "Hello " + cookie(r, "name") })
	visit := func(int) { s.get("/", "Cookie", "name=alice") }
	for n := range 100 {
		visit(n)
	}
	s.mutex.Lock()
	if len(s.calls) != 1 {
		t.Errorf("%d calls with the audit off", len(s.calls))
	}
	s.mutex.Unlock()

	reload := func() {
		if err := s.cache.Reload(s.options); err != nil {
			t.Fatal(err)
		}
	}
	s.options.Audit = fastest
	reload()
	before := s.browse(visit, func(r audit.Report) bool { return len(r.Findings) > 0 })
	s.options.CookieIgnore, s.options.CookieKey = nil, []string{"name"}
	reload()
	if report := s.browse(visit, checked(before.Checked+10)); len(report.Findings) > 0 {
		t.Errorf("after the advice was followed: %+v", report)
	}
}

func TestAFailingOriginIsNoFinding(t *testing.T) {
	t.Parallel()
	var calls atomic.Int64
	s := newSite(t, httpcache.Options{Audit: fastest}, func(w http.ResponseWriter, _ *http.Request) string {
		if calls.Add(1) > 1 {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		return ""
	})
	if report := s.browse(func(int) { s.get("/") }, checked(3)); report.Failed != report.Checked || len(report.Findings) > 0 {
		t.Errorf("got %+v", report)
	}
}
