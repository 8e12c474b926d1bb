package admin

import (
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/herdgate/herdgate/internal/operate/metrics"
	"github.com/herdgate/herdgate/store"
	"github.com/herdgate/herdgate/test/rig"
)

var screenshots = flag.String("screenshots", "", "save pictures of the status page, in light and dark, in this folder")

func (b browser) photograph(name string) {
	b.t.Helper()
	if *screenshots == "" {
		return
	}
	for _, scheme := range []string{"dark", "light"} {
		features := []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}
		must(chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: features}))
		picture := must(chromedp.Run(b.ctx, chromedp.FullScreenshot(100)))
		if err := os.WriteFile(filepath.Join(*screenshots, name+"-"+scheme+".png"), picture, 0o600); err != nil {
			b.t.Fatal(err)
		}
	}
}

func (b browser) text(selector string) string {
	b.t.Helper()
	return b.evaluate(fmt.Sprintf(`[...document.querySelectorAll(%q)].filter(e => e.checkVisibility()).map(e => e.textContent).join("|")`, selector))
}

// shop is an origin whose pages are stale at once, and that fails in the way it is told.
type shop struct {
	*httptest.Server
	failure atomic.Value
}

func newShop(t *testing.T) *shop {
	s := &shop{}
	s.failure.Store("")
	s.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch s.failure.Load() {
		case "503":
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		case "reset":
			panic(http.ErrAbortHandler)
		case "hang":
			<-r.Context().Done()
			return
		case "broken body", "stalled body":
			w.Header().Set("Cache-Control", "max-age=600")
			w.Header().Set("Content-Length", "100")
			_ = http.NewResponseController(w).Flush()
			if s.failure.Load() == "stalled body" {
				<-r.Context().Done()
			}
			return
		}
		w.Header().Set("Cache-Control", "max-age=0, stale-while-revalidate=600, stale-if-error=600")
		if strings.HasPrefix(r.URL.Path, "/product/") {
			w.Header().Set("Cache-Control", "max-age=600")
		}
		currency := "EUR"
		if cookie, err := r.Cookie("currency"); err == nil {
			currency = cookie.Value
		}
		_, _ = fmt.Fprintf(w, "<p>10 %s</p>", currency)
	}))
	t.Cleanup(s.Close)
	return s
}

func TestStatusPageShowsEachKindOfOutageAndTheRecovery(t *testing.T) {
	t.Parallel()
	rig.Binary(t, ".") // before the browser's time starts
	b := newBrowser(t)
	for failure, words := range map[string]string{"503": "got a 503", "reset": "got no response", "hang": "got no response in 1s"} {
		origin := newShop(t)
		proxy := rig.TestProxy(t, "--origin", origin.URL, "--origin-timeout", "1s")
		send(t, http.MethodGet, proxy.URL+"/news", "")
		b.do(chromedp.Navigate(proxy.AdminURL))
		b.awaitText("verdict", "The site is all right")

		// Stale copies cover for the origin, so no client sees the outage.
		browseUntil := func(verdict string) {
			rig.Eventually(t, failure+": "+verdict, func() bool {
				if got := send(t, http.MethodGet, proxy.URL+"/news", ""); !got.isHit() {
					t.Fatalf("%s: got %d, %s", failure, got.status, got.header.Get("Cache-Status"))
				}
				return strings.Contains(b.text("#verdict"), verdict)
			})
		}
		origin.failure.Store(failure)
		browseUntil("The origin is failing")
		if got := b.text("#verdict .bad"); !strings.Contains(got, words) || !strings.Contains(got, "% of requests got a stale copy") {
			t.Errorf("%s: the red line is %q", failure, got)
		}
		if state, failures := b.text("#servers .bad"), b.text(`#servers [data-label="Failures"]`); state != "failing" || failures == "0" {
			t.Errorf("%s: the origin's row says %q, with %s failures", failure, state, failures)
		}
		if got := b.text("#stale-share.bad"); !strings.HasSuffix(got, "%") || b.text("#hit-rate.good") != "" {
			t.Errorf("%s: the share of stale answers is %q, or the hit rate is green", failure, got)
		}
		b.photograph(failure)

		origin.failure.Store("")
		browseUntil("The site is all right")
		b.awaitText("details", "The origin answers again")
	}
}

func TestAnOutageShowsBeforeTheTimeOutAndAfterTheHeader(t *testing.T) {
	t.Parallel()
	for failure, words := range map[string]string{"hang": "has answered nothing for", "stalled body": "has answered nothing for", "broken body": "only part of its body"} {
		t.Run(failure, func(t *testing.T) {
			t.Parallel()
			origin := newShop(t)
			proxy := rig.TestProxy(t, "--origin", origin.URL, "--origin-timeout", "10m")
			defer proxy.Kill() // which ends the hanging call
			send(t, http.MethodGet, proxy.URL+"/news", "")
			origin.failure.Store(failure)
			rig.Eventually(t, words, func() bool {
				send(t, http.MethodGet, proxy.URL+"/news", "")
				verdict := decode[statusBody](t, send(t, http.MethodGet, proxy.AdminURL+"/status", "")).Verdict
				return strings.Contains(verdict.Text+verdict.Remedy, words)
			})
		})
	}
}

func TestEveryTimeOutIsAFailure(t *testing.T) {
	t.Parallel()
	origin := newShop(t)
	origin.failure.Store("hang")
	proxy := rig.TestProxy(t, "--origin", origin.URL, "--origin-timeout", "100ms")
	for n := range 20 {
		send(t, http.MethodGet, fmt.Sprintf("%s/%d", proxy.URL, n), "")
	}
	status := decode[statusBody](t, send(t, http.MethodGet, proxy.AdminURL+"/status", ""))
	if got := status.Origins[0]; got.Failures != 20 || !got.Failing || status.Servers[0].Failures != 20 || status.Verdict.Severity != severityBad {
		t.Errorf("got %+v, %+v and %+v", got, status.Servers, status.Verdict)
	}
}

func TestStatusPageOfAFleet(t *testing.T) {
	t.Parallel()
	rig.Binary(t, ".")
	b, redis, origin := newBrowser(t), rig.TestRedis(t), newShop(t)
	file := filepath.Join(t.TempDir(), "herdgate.yaml")
	if err := os.WriteFile(file, fmt.Appendf(nil, "origins: {shop: {servers: [%q, %q]}}\norigin: shop\n", origin.URL, newShop(t).URL), 0o600); err != nil {
		t.Fatal(err)
	}
	flags := []string{"--config", file, "--redis-url", redis.URL, "--public-host", "shop.example",
		"--cookie-ignore", "currency", "--audit", "6000", "--origin-capacity", "8", "--purge-from", "192.0.2.1"}
	proxy, other := rig.TestProxy(t, flags...), rig.TestProxy(t, flags...)
	for range 20 {
		send(t, http.MethodGet, proxy.URL+"/product/1", "")
	}

	b.do(chromedp.Navigate(proxy.AdminURL))
	b.awaitText("health", "2 replicas")
	b.awaitText("servers", "of 8 for the fleet. Queued now: none. Refused since the start: none.")
	b.awaitText("period", "This replica in the last")
	if got := b.text("#hit-rate"); got != "95%" {
		t.Errorf("traffic from before the page was opened gives the hit rate %q", got)
	}
	rig.Eventually(t, "the chart of earlier traffic", func() bool {
		return b.evaluate(`String([...document.getElementById("chart-clients").points].some(point => point.y < 100))`) == "true"
	})
	rig.Eventually(t, "the audit's finding", func() bool {
		send(t, http.MethodGet, proxy.URL+"/product/1", "", "Cookie", "currency=USD")
		return strings.Contains(b.text("#findings"), "the cookie currency")
	})
	b.awaitText("verdict", "Some visitors get a page that is meant for others")

	send(t, "PURGE", proxy.URL+"/product/1", "")
	b.awaitText("details", "A purge from 127.0.0.1 was refused with 403")
	if count, err := proxy.Metric("herdgate_purges_refused_total"); count != 1 {
		t.Errorf("the metric counts %v refused purges (%v)", count, err)
	}
	send(t, http.MethodPost, proxy.URL+"/graphql", "{}")
	b.awaitText("reasons", "set HERDGATE_GRAPHQL=on")

	b.submit("purge", "purge-value", "/product/*")
	b.awaitText("purge-result", "* is not a wildcard")
	if got := b.text("#purge-result .good"); got != "" {
		t.Errorf("a purge that matched nothing is green: %q", got)
	}
	b.submit("explain", "explain-url", "/product/1")
	b.awaitText("explanation", "This URL is cached")
	for _, width := range []int64{320, 390, 1280} {
		b.do(chromedp.EmulateViewport(width, 900))
		if got := b.evaluate(layoutFaults); got != "" {
			t.Errorf("at %d px: %s", width, got)
		}
		b.photograph(fmt.Sprint(width))
	}

	// A page on plain HTTP beyond localhost has no navigator.clipboard, and copies its selection.
	b.evaluate(`Object.defineProperty(navigator, "clipboard", {value: undefined});
		document.addEventListener("copy", () => { window.copied = getSelection().toString() }), ""`)
	b.awaitText("advice", "herdgate")
	b.do(chromedp.Click(chromedp.ID("copy")))
	b.awaitText("copy", "Copied")
	if got := b.evaluate(`window.copied`); !strings.Contains(got, "\ncookie-ignore:") {
		t.Errorf("copied %q", got)
	}

	b.do(chromedp.SetValue(chromedp.ID("purge-manner"), "over"))
	b.submit("purge", "purge-value", "/product/1")
	b.awaitText("purge-result", "Purging over 60s: /product/1")
	if got := send(t, http.MethodGet, proxy.URL+"/product/1", "").header.Get("Cache-Status"); !strings.Contains(got, "detail=purging") {
		t.Errorf("after a gradual purge: %s", got)
	}
	b.do(chromedp.SetValue(chromedp.ID("purge-manner"), "hard"))

	if err := other.Freeze(); err != nil {
		t.Fatal(err)
	}
	b.submit("purge", "purge-value", "/product/1")
	b.awaitText("purge-result", "not complete: /product/1 (confirmed by 1 of 2 replicas)")
	other.Kill()
	if got := b.text("#explanation"); got != "" {
		t.Errorf("the explanation outlived a purge: %q", got)
	}

	redis.Kill()
	b.awaitText("details", "Redis is down")
	b.awaitText("redis-problems", "(connection)")
	if err := redis.Restart(); err != nil {
		t.Fatal(err)
	}
	b.awaitText("redis-problems", "Redis answers again")
	rig.Eventually(t, "no warning about Redis", func() bool { return !strings.Contains(b.text("#summary .warning"), "Redis") })

	proxy.Kill()
	b.awaitText("problem", "The state of the site is unknown")
	if got := b.text("#health, #verdict, #problem"); strings.Contains(got, "eady") || strings.Contains(got, "Error") || strings.Contains(got, "has a problem") {
		t.Errorf("after the proxy stopped, the page says %q", got)
	}
	b.photograph("stopped")
}

// layoutFaults names what is wider than its box, broken into very short lines, or too narrow to type in.
const layoutFaults = `[
	document.documentElement.scrollWidth > innerWidth && "the page scrolls sideways",
	...[...document.querySelectorAll("td, th, .card, .banner")].filter(e => e.checkVisibility() && e.scrollWidth > e.clientWidth + 1).map(e => "overflow: " + e.textContent),
	...[...document.querySelectorAll("td:first-child")].filter(e => e.clientWidth < 120).map(e => "narrow cell: " + e.textContent),
	...["purge-value", "explain-url"].filter(id => document.getElementById(id).clientWidth < 240),
].filter(Boolean).join("; ")`

func TestVerdict(t *testing.T) {
	for _, test := range []struct {
		name   string
		change func(*statusBody)
		want   severity
		words  string
	}{
		{"all well", func(*statusBody) {}, severityGood, "The site is all right. The cache answered 90% of 1,000 requests"},
		{"no traffic", func(s *statusBody) { s.Recent.Requests = 0 }, severityPast, "no request has arrived"},
		{"one error in a thousand", func(s *statusBody) { s.Recent.Latest.Errors = 1 }, severityGood, "all right"},
		{"errors", func(s *statusBody) { s.Recent.Latest.Errors = 50 }, severityBad, "5% of requests in the last 5 seconds got an error"},
		{"overload", func(s *statusBody) { s.Recent.Latest.Errors, s.Recent.Latest.Shed = 500, 500 }, severityBad, "50% of requests in the last 5 seconds were refused"},
		{"one server down", func(s *statusBody) { s.Servers[0].Up = false }, severityWarning, "1 of its 2 servers down"},
		{"both down", func(s *statusBody) { s.Servers[0].Up, s.Servers[1].Up = false, false }, severityBad, "no server that is up"},
		{"an old failure and no call since", func(s *statusBody) {
			s.Origins[0].Failing, s.Origins[0].SinceFailure = true, time.Hour
		}, severityWarning, "has not been asked since"},
		{"one call waits", func(s *statusBody) { s.Origins[0].Stalled = 1 }, severityWarning, "with 1 call waiting"},
		{"several calls wait", func(s *statusBody) { s.Origins[0].Stalled = 2 }, severityBad, "with 2 calls waiting"},
		{"Redis full", func(s *statusBody) {
			s.Redis, s.RedisProblems = "up", []store.RedisProblem{{Kind: "oom"}}
		}, severityWarning, "Redis refuses"},
		{"draining", func(s *statusBody) { s.Ready = false }, severityWarning, "not ready"},
	} {
		status := statusBody{
			Ready: true, Origins: []metrics.OriginHealth{{Name: "shop"}},
			Servers: []metrics.Server{{Origin: "shop", Up: true}, {Origin: "shop", Up: true}},
		}
		status.Recent.Requests, status.Recent.Hits, status.Recent.Latest.Requests = 1000, 900, 1000
		test.change(&status)
		if got, _ := judge(&status); got.Severity != test.want || !strings.Contains(got.Text, test.words) {
			t.Errorf("%s: got %+v", test.name, got)
		}
	}
}
