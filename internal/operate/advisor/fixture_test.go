package advisor

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/config"
	"github.com/herdgate/herdgate/store"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// site shows an Advisor what a cache that passes every request would, without sockets.
type site struct {
	t       testing.TB
	advisor *Advisor
	route   *Route
	rules   policy.Rules
	origin  http.HandlerFunc
	random  *rand.Rand
	// body may replace the body of a response.
	body func(*http.Response)
}

func newSite(t testing.TB, origin http.HandlerFunc, flags ...string) *site {
	s := &site{t: t, advisor: New(), origin: origin, random: rand.New(rand.NewPCG(1, 2)), rules: policy.Rules{MaxObjectSize: 1 << 24}}
	t.Cleanup(s.advisor.Close)
	s.rules.Cookies.Requests = policy.CookiesGuard
	s.configure(flags...)
	return s
}

func (s *site) configure(flags ...string) {
	settings, _, err := config.Load(append([]string{"--origin", "10.9.8.7:3000"}, flags...), nil)
	if err != nil {
		s.t.Fatal(err)
	}
	s.route = s.advisor.Routes(settings)
	s.advisor.Use(s.route)
}

func (s *site) get(target string, fields ...string) { s.send(http.MethodGet, target, fields...) }

// send takes fields as "Name: value". The client has an address of its own unless they give X-Forwarded-For.
func (s *site) send(method, target string, fields ...string) {
	out := httptest.NewRequest(method, target, nil)
	out.Header = http.Header{
		"X-Forwarded-Host": {"shop.example"}, "X-Forwarded-Proto": {"http"},
		"X-Forwarded-For": {fmt.Sprintf("10.0.%d.%d", s.random.IntN(256), s.random.IntN(256))},
	}
	for _, line := range fields {
		name, value, _ := strings.Cut(line, ": ")
		out.Header.Set(name, value)
	}
	recorder := httptest.NewRecorder()
	s.origin(recorder, out)
	response := recorder.Result()
	if s.body != nil {
		s.body(response)
	}
	s.route.Responded(httpcache.OriginExchange{Request: out, Response: response, Path: out.URL.EscapedPath(), Rules: &s.rules, Passed: true})
	_, _ = io.Copy(io.Discard, response.Body)
	_ = response.Body.Close()
	s.servedWith(method, target, out.Header, httpcache.ResultBypass)
}

func (s *site) served(target string, header http.Header, result httpcache.Result) {
	s.servedWith(http.MethodGet, target, header, result)
}

func (s *site) servedWith(method, target string, header http.Header, result httpcache.Result) {
	var v request.View
	v.Read(request.Arrival{Method: method, Target: request.Target{Scheme: "http", Host: "shop.example", URI: target}, Fields: request.Header(header)}, nil)
	v.Apply(&s.rules, "http://shop.example"+target)
	s.route.Served(&v, result, false, 0)
}

func (s *site) unique() string { return fmt.Sprintf("%x", s.random.Uint64()) }

func (s *site) product() string { return fmt.Sprintf("/product/%d", s.random.IntN(10)) }

// browse sends requests for products, each with its own value of the parameter camp and the cookie _t.
func (s *site) browse(requests int) {
	for range requests {
		s.get(s.product()+"?camp="+s.unique(), "Cookie: _t="+s.unique())
	}
}

// pages is an origin whose cacheable pages show their path and what vary returns.
func pages(vary func(r *http.Request) string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=600")
		w.Header().Set("Content-Type", "text/html")
		_, _ = io.WriteString(w, r.URL.Path+" "+vary(r))
	}
}

var plainPages = pages(func(*http.Request) string { return "" })

func cookieOf(r *http.Request, name string) string {
	if c, err := r.Cookie(name); err == nil {
		return c.Value
	}
	return ""
}

type advice struct {
	Report
	t testing.TB
	// settings are those of the printed file.
	settings config.Settings
}

func (s *site) advice() advice {
	s.t.Helper()
	return adviceOf(s.t, must(s.advisor.Report(store.Stats{})))
}

func writeConfig(t testing.TB, text string) string {
	path := filepath.Join(t.TempDir(), "herdgate.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func adviceOf(t testing.TB, report Report) advice {
	t.Helper()
	settings, warnings, err := config.Load([]string{"--config", writeConfig(t, report.File)}, nil)
	if err != nil || len(warnings) > 0 {
		t.Fatalf("%v %q in\n%s", err, warnings, report.File)
	}
	return advice{report, t, settings}
}

// is checks all the suggestions, each written as "setting value [paths]".
func (a advice) is(want ...string) advice {
	a.t.Helper()
	var got []string
	for _, s := range a.Suggestions {
		got = append(got, strings.Join(append([]string{s.Setting, s.Value}, slices.Sorted(slices.Values(s.Paths))...), " "))
	}
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		a.t.Fatalf("suggestions %q, want %q, in\n%s", got, want, a.File)
	}
	return a
}

func (a advice) neverIgnores(name string) advice {
	a.t.Helper()
	for _, s := range a.Suggestions {
		if strings.HasSuffix(s.Setting, "-ignore") && s.Value == name {
			a.t.Fatalf("%s is ignored in\n%s", name, a.File)
		}
	}
	return a
}

func (a advice) notes(part string) advice {
	a.t.Helper()
	if !strings.Contains(strings.Join(a.Notes, "\n"), part) {
		a.t.Fatalf("no note with %q in\n%s", part, a.File)
	}
	return a
}

func (a advice) hides(parts ...string) advice {
	a.t.Helper()
	for _, part := range parts {
		if strings.Contains(fmt.Sprint(a.Report), part) {
			a.t.Fatalf("%q shows in\n%s", part, a.File)
		}
	}
	return a
}

const ignoreCamp, ignoreT = "query-ignore camp", "cookie-ignore _t"
