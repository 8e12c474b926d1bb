package admin

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/herdgate/herdgate/internal/operate/advisor"
	"github.com/herdgate/herdgate/test/rig"
)

type browser struct {
	t   *testing.T
	ctx context.Context
}

func newBrowser(t *testing.T) browser {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(rig.Need(t, "chromium")),
		chromedp.NoSandbox, // the sandbox does not start as root, which CI is
		chromedp.WindowSize(1280, 1100))
	ctx, stopTimer := context.WithTimeout(context.Background(), 2*time.Minute)
	t.Cleanup(stopTimer)
	ctx, stopBrowser := chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(stopBrowser)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	return browser{t, ctx}
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

func (b browser) evaluate(expression string) string {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[string](expression, chromedp.EvalAwaitPromise))
	if err != nil {
		b.t.Fatalf("%s: %v", expression, err)
	}
	return value
}

// awaitText waits until an element is visible and holds the text.
func (b browser) awaitText(id, want string) {
	b.t.Helper()
	expression := fmt.Sprintf(`[document.getElementById(%s)].map(e => e.checkVisibility() ? e.textContent : "")[0]`, strconv.Quote(id))
	rig.Eventually(b.t, fmt.Sprintf("%q in #%s", want, id), func() bool { return strings.Contains(b.evaluate(expression), want) })
}

func (b browser) submit(form, input, value string) {
	b.t.Helper()
	b.do(chromedp.SetValue(chromedp.ID(input), value), chromedp.Click(chromedp.CSS("#"+form+" button")))
}

func TestStatusPage(t *testing.T) {
	const (
		token      = "pässword"
		markupPath = `/markup/1?q=<img/src=x/onerror=window.injected=1>&r="><script>window.injected=1</script>+`
	)
	b := newBrowser(t)
	r := newReplica(t, token, "")
	for range 9 {
		r.get(markupPath)
	}
	r.get("/private/1")
	console := chromedp.Console(b.ctx)

	b.do(chromedp.Navigate(r.admin.URL))
	b.awaitText("login", "Admin token")
	b.submit("login", "token", "guess")
	b.awaitText("login-result", "wrong")
	b.submit("login", "token", token)

	b.awaitText("hit-note", "80% since the start")
	b.awaitText("request-note", "10 in all")
	b.awaitText("health", "No Redis")
	b.awaitText("servers", "http://127.0.0.1:")
	b.awaitText("reasons", "The response says private")
	b.awaitText("hot-keys", "window.injected=1")
	b.awaitText("advice", decode[advisor.Report](t, r.call("GET /advice", "")).File)

	b.evaluate(`document.querySelector("#hot-keys button").click(), ""`)
	b.awaitText("explanation", "This URL is cached.")
	b.awaitText("explanation", markupTag)
	b.submit("explain", "explain-url", "ftp://<b>")
	b.awaitText("explanation", "<b>")
	b.submit("purge", "purge-value", "/a\u202e\u009bb")
	b.awaitText("purge-result", `/a\u202e\u009bb`)

	b.submit("purge", "purge-value", markupPath)
	b.awaitText("purge-result", markupPath+" (confirmed by 1 of 1 replica)")
	if r.get(markupPath).isHit() {
		t.Error("the purge by URL left the entry")
	}
	b.do(chromedp.SetValue(chromedp.ID("purge-kind"), "tag"))
	b.submit("purge", "purge-value", markupTag)
	b.awaitText("purge-result", "Purged: "+markupTag)
	if r.get(markupPath).isHit() {
		t.Error("the purge by tag left the entry")
	}
	b.awaitText("request-note", "12 in all")

	if got := b.evaluate(`window.injected + " " + document.querySelectorAll("main img, main script, main b").length`); got != "undefined 0" {
		t.Errorf("text became markup: %s", got)
	}
	if got := b.evaluate(`(() => { try { document.body.innerHTML = "<b>"; return "allowed" } catch { return "refused" } })()`); got != "refused" {
		t.Error("the content security policy lets a string become markup")
	}

	r.admin.Close()
	b.awaitText("problem", "did not answer")

	b.evaluate(`console.log("end"), ""`)
	for message, err := range console {
		if err != nil {
			t.Fatal(err)
		}
		if message.Text == "end" {
			break
		}
		// The 401s and the refused innerHTML above are logged too, but not as the page's own.
		if message.IsException() || message.Source == "security" && message.URL != "" {
			t.Errorf("console: %s", message)
		}
	}
}

func TestAnotherPageInTheBrowserCannotPurge(t *testing.T) {
	b := newBrowser(t)
	r := newReplica(t, "", "")
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "<!doctype html><title>Another page</title>")
	}))
	defer other.Close()
	purge := fmt.Sprintf(`fetch(%q, {method: "POST", mode: "no-cors"}).then(() => "answered")`, r.admin.URL+"/purge?all=true")

	// The same request from the status page shows that it is one that can purge.
	for want, page := range []string{other.URL, r.admin.URL} {
		b.do(chromedp.Navigate(page))
		b.evaluate(purge)
		if got := r.store.Stats().Purges["all"]; got != uint64(want) {
			t.Errorf("after the request from %s: %d purges, want %d", page, got, want)
		}
	}
}
