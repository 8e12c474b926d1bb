package admin

import (
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/config"
	"github.com/herdgate/herdgate/internal/operate/advisor"
	"github.com/herdgate/herdgate/internal/operate/metrics"
	"github.com/herdgate/herdgate/store"
)

const markupTag = `<img/src=x/onerror=window.injected=1>`

// replica is an origin, a cache and its admin port, each on a real socket.
type replica struct {
	t           *testing.T
	token       string
	proxy       *httptest.Server
	admin       *httptest.Server
	store       *store.Store
	unready     atomic.Bool
	originCalls atomic.Int64
	logPath     string
}

func newReplica(t *testing.T, token, redisURL string) *replica {
	t.Helper()
	r := &replica{t: t, token: token, logPath: filepath.Join(t.TempDir(), "log")}
	logFile := must(os.Create(r.logPath))
	t.Cleanup(func() { _ = logFile.Close() })
	logger := slog.New(slog.NewTextHandler(logFile, nil))

	origin := httptest.NewServer(http.HandlerFunc(r.serveOrigin))
	t.Cleanup(origin.Close)
	r.store = must(store.Open(store.Options{MemorySize: 64 << 20, RedisURL: redisURL, Logger: logger}))
	t.Cleanup(func() { _ = r.store.Close() })
	recorder := metrics.New(metrics.Options{Version: "1.2.3"})
	settings, _, err := config.Load([]string{"--origin", origin.URL}, nil)
	adviser := advisor.New()
	t.Cleanup(adviser.Close)
	sampler := adviser.Routes(must(settings, err))
	adviser.Use(sampler)
	cache := must(httpcache.New(httpcache.Options{
		Sampler: sampler,
		Origin:  must(url.Parse(origin.URL)), Store: r.store, Observer: recorder, PublicHost: "shop.example", MaxObjectSize: 4096,
	}))
	t.Cleanup(func() { _ = cache.Close() })
	recorder.Watch(r.store.Stats, cache.Stats)
	recorder.WatchOrigins(cache.Origins)

	r.proxy = httptest.NewServer(cache)
	t.Cleanup(r.proxy.Close)
	r.admin = httptest.NewServer(New(Options{
		Cache: cache, Store: r.store, Metrics: recorder, Token: token, Version: "1.2.3", Logger: logger, Advisor: adviser,
		Ready: func() bool { return !r.unready.Load() },
	}))
	t.Cleanup(r.admin.Close)
	return r
}

// serveOrigin tags each response with the first segment of its path.
func (r *replica) serveOrigin(w http.ResponseWriter, request *http.Request) {
	r.originCalls.Add(1)
	section, _, _ := strings.Cut(request.URL.Path[1:], "/")
	w.Header().Set("Cache-Control", "max-age=600, stale-while-revalidate=60")
	w.Header().Set("Surrogate-Key", section)
	switch section {
	case "private", "no-store":
		w.Header().Set("Cache-Control", section)
	case "set-cookie":
		w.Header().Set("Set-Cookie", "visitor=1")
	case "markup":
		w.Header().Set("Surrogate-Key", markupTag)
	}
	_, _ = io.WriteString(w, "from the origin")
}

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

type answer struct {
	status int
	header http.Header
	body   string
}

// send takes header names and values in turn.
func send(t *testing.T, method, target, body string, header ...string) answer {
	t.Helper()
	request := must(http.NewRequestWithContext(t.Context(), method, target, strings.NewReader(body)))
	for index := 0; index < len(header); index += 2 {
		request.Header.Set(header[index], header[index+1])
	}
	if host := request.Header.Get("Host"); host != "" {
		request.Host = host
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	return answer{response.StatusCode, response.Header, string(must(io.ReadAll(response.Body)))}
}

// call sends a request such as "POST /purge?all=true" to the admin port, with the token.
func (r *replica) call(line, body string, header ...string) answer {
	r.t.Helper()
	method, path, _ := strings.Cut(line, " ")
	if r.token != "" {
		header = append([]string{"Authorization", "Bearer " + r.token}, header...)
	}
	return send(r.t, method, r.admin.URL+path, body, header...)
}

func (r *replica) get(path string) answer {
	r.t.Helper()
	return send(r.t, http.MethodGet, r.proxy.URL+path, "")
}

func (a answer) isHit() bool { return strings.Contains(a.header.Get("Cache-Status"), "; hit") }

func decode[Body any](t *testing.T, a answer) Body {
	t.Helper()
	var body Body
	if err := json.Unmarshal([]byte(a.body), &body); err != nil || a.header.Get("Content-Type") != "application/json" {
		t.Fatalf("not JSON (%v): %d %s", err, a.status, a.body)
	}
	return body
}

func expectError(t *testing.T, a answer, status int, words string) {
	t.Helper()
	if message := decode[errorBody](t, a).Error; a.status != status || message == "" || !strings.Contains(message, words) {
		t.Errorf("got %d %s, want %d and an error with %q", a.status, a.body, status, words)
	}
}
