// Package migrating runs each idiom of docs/migrating.md in Varnish and in herdgate.
package migrating

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// exchange is a request, as "METHOD target|Field: value", and a text that its answer must hold.
type exchange struct{ request, want string }

var exchanges = map[string][]exchange{
	"Add and remove response fields": {{"GET /", "hsts=max-age=31536000 powered= "}, {"GET /", "call 1"}, {"POST /", "powered= "}},
	"Pass some requests": {
		{"GET /", "call 1"}, {"GET /", "call 1"}, {"GET /checkout/a", "call 2"}, {"GET /checkout/a", "call 3"},
		{"GET /?a&preview=1", "call 4"}, {"GET /?a&preview=1", "call 5"},
	},
	"Tell phones from desktops": {
		{"GET /|User-Agent: A", "call 1 for / desktop"}, {"GET /|User-Agent: A Mobile", "call 2 for / mobile"},
		{"GET /|User-Agent: B|X-Device: mobile", "call 1"}, {"GET /|User-Agent: B Mobile", "call 2"},
	},
	"Redirect to https":     {{"GET /a?b", "308 location=https://shop.test/a?b"}, {"GET /a|X-Forwarded-Proto: https", "call 1"}},
	"Keep a path for staff": {{"GET /admin/a", "Staff only"}, {"GET /Admin/a|X-Forwarded-For: 10.0.0.1", "403"}, {"GET /", "call 1"}},
	"Drop cookies and campaign parameters": {
		{"GET /?utm_a=1&b=2&utm_c=3", "call 1 for /?b=2"}, {"GET /?b=2", "call 1"}, {"GET /?b=2|Cookie: a=1", "call 2"},
		{"GET /static/a|Cookie: a=1", "call 3"}, {"GET /static/a|Cookie: a=2", "call 3"},
	},
	"Long in the cache, short in browsers": {{"GET /", "control=max-age=30"}, {"GET /", "call 1"}, {"GET /private", "control=private"}},
	"Grace":                                {{"GET /expired", "call 1"}, {"GET /expired|X-Hang-Up: 1", "call 1"}},
	"A lifetime for a status":              {{"GET /moved", "302"}, {"GET /moved", "call 1"}},
	"An error page":                        {{"GET /|X-Hang-Up: 1|Accept: text/html", "<h1>Sorry"}},
	"Purge from the application":           {{"GET /", "call 1"}, {"PURGE /", "200"}, {"GET /", "call 2"}},
}

func startOrigin(t *testing.T) string {
	var calls atomic.Int64
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Hang-Up") != "" {
			panic(http.ErrAbortHandler)
		}
		w.Header().Set("X-Powered-By", "PHP")
		switch r.URL.Path {
		case "/private":
			w.Header().Set("Cache-Control", "private")
		case "/expired": // within a second
			w.Header().Set("Cache-Control", "s-maxage=60")
			w.Header().Set("Age", "59")
		case "/moved":
			w.Header().Set("Location", "/")
			w.WriteHeader(http.StatusFound)
		default:
			w.Header().Set("Cache-Control", "s-maxage=600")
		}
		_, _ = fmt.Fprintf(w, "call %d for %s %s", calls.Add(1), r.RequestURI, r.Header.Get("X-Device"))
	}))
	t.Cleanup(origin.Close)
	return origin.Listener.Addr().String()
}

// ask returns what a visitor would notice of an answer, and the age of it.
func ask(t *testing.T, proxy, text string) (answer, age string) {
	t.Helper()
	lines := strings.Split(text, "|")
	method, target, _ := strings.Cut(lines[0], " ")
	request, err := http.NewRequest(method, proxy+target, nil)
	succeed(t, err)
	request.Host, request.Close = "shop.test", true
	for _, line := range lines[1:] {
		name, value, _ := strings.Cut(line, ": ")
		request.Header.Set(name, value)
	}
	response, err := http.DefaultTransport.RoundTrip(request)
	succeed(t, err)
	body, err := io.ReadAll(response.Body)
	succeed(t, err)
	succeed(t, response.Body.Close())
	status, header := fmt.Sprint(response.StatusCode), response.Header
	switch {
	case method == "PURGE": // each words its receipt in its own way
		return status, ""
	case response.StatusCode >= 502: // Varnish has one status for all causes
		status = "5xx"
	}
	if header.Get("X-Powered-By") == "" && response.StatusCode >= 400 { // herdgate says no-store on its own errors
		header.Del("Cache-Control")
	}
	return fmt.Sprintf("%s location=%s control=%s hsts=%s powered=%s %s", status, header.Get("Location"), header.Get("Cache-Control"),
		header.Get("Strict-Transport-Security"), header.Get("X-Powered-By"), body), header.Get("Age")
}

func succeed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestEachIdiomAnswersAsInVarnish(t *testing.T) {
	rig.Need(t, "varnishd")
	manual, err := os.ReadFile("../../docs/migrating.md")
	succeed(t, err)
	idioms := regexp.MustCompile("(?s)### (.*?)\n.*?```vcl\n(.*?)```\\s*```yaml\n(.*?)```").FindAllStringSubmatch(string(manual), -1)
	if len(idioms) != len(exchanges) || len(idioms) != strings.Count(string(manual), "```vcl") {
		t.Fatalf("the page has %d idioms, and the test %d", len(idioms), len(exchanges))
	}
	for _, idiom := range idioms {
		t.Run(idiom[1], func(t *testing.T) {
			t.Parallel()
			directory := t.TempDir()
			local, file := strings.NewReplacer("/etc/shop", directory), filepath.Join(directory, "herdgate.yaml")
			succeed(t, os.WriteFile(filepath.Join(directory, "sorry.html"), []byte("<h1>Sorry"), 0o600))
			succeed(t, os.WriteFile(file, []byte(local.Replace(idiom[3])), 0o600))
			host, port, _ := strings.Cut(startOrigin(t), ":")
			vcl := fmt.Sprintf("vcl 4.1;\nbackend default { .host = %q; .port = %q; }\n%s", host, port, local.Replace(idiom[2]))
			varnish := rig.TestVarnish(t, vcl, "-p", "default_grace=0")
			herdgate := rig.TestProxy(t, "--config", file, "--origin", startOrigin(t), "--stale-if-unreachable", "0").URL
			if len(exchanges[idiom[1]]) == 0 {
				t.Fatal("the test has no requests for this idiom")
			}
			for _, e := range exchanges[idiom[1]] {
				if strings.HasPrefix(e.request, "GET /expired|") {
					awaitExpiry(t, e.request, varnish, herdgate)
				}
				theirs, _ := ask(t, varnish, e.request)
				ours, _ := ask(t, herdgate, e.request)
				if ours != theirs || !strings.Contains(ours, e.want) {
					t.Errorf("%s, want %q\nVarnish:  %s\nherdgate: %s", e.request, e.want, theirs, ours)
				}
			}
		})
	}
}

// awaitExpiry returns when no proxy has a fresh copy of /expired.
func awaitExpiry(t *testing.T, request string, proxies ...string) {
	for _, proxy := range proxies {
		rig.Eventually(t, "the page to expire", func() bool {
			_, age := ask(t, proxy, request)
			return age != "59" && age != "60"
		})
	}
}
