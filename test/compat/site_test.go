package compat

import (
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

const (
	publicHost = "shop.example"
	// Sixty years, so that the recorded entries stay fresh.
	longLived = "public, max-age=1892160000, stale-while-revalidate=1892160000"
)

// origin serves "PATH VERSION", followed by the request's language on /languages.
type origin struct {
	URL     string
	version atomic.Int64
}

func startOrigin(t *testing.T, version int64) *origin {
	o := &origin{}
	o.version.Store(version)
	server := httptest.NewServer(o)
	t.Cleanup(server.Close)
	o.URL = server.URL
	return o
}

// sliceFlags make a proxy store /video in slices.
var sliceFlags = []string{"--max-object-size", "2KiB", "--slice-size", "1KiB"}

func video(version int64) (body string) {
	for frame := range 300 {
		body += fmt.Sprintf("frame %d v%d\n", frame, version)
	}
	return body
}

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	version := o.version.Load()
	body := fmt.Sprintf("%s v%d", r.URL.RequestURI(), version)
	w.Header().Set("Cache-Control", longLived)
	w.Header().Set("Content-Type", "text/plain")
	w.Header().Set("ETag", fmt.Sprintf(`"v%d"`, version))
	w.Header().Set("Surrogate-Key", "every-page page"+r.URL.Path)
	switch r.URL.Path {
	case "/languages":
		w.Header().Set("Vary", "Accept-Language")
		body += " " + r.Header.Get("Accept-Language")
	case "/by-cookie":
		w.Header().Set("Vary", "Cookie")
		body += " " + r.Header.Get("Cookie")
	case "/personal/cookie", "/personal/token", "/personal/key":
		body += " " + r.Header.Get("Cookie") + r.Header.Get("Authorization") + r.Header.Get("X-Api-Key")
	case "/video":
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(video(version)))
		return
	case "/private":
		w.Header().Set("Cache-Control", "private")
	case "/missing":
		w.WriteHeader(http.StatusNotFound)
	case "/compressed":
		w.Header().Set("Vary", "Accept-Encoding")
		w.Header().Set("Content-Encoding", "gzip")
		compressor := gzip.NewWriter(w)
		_, _ = io.WriteString(compressor, body)
		_ = compressor.Close()
		return
	}
	_, _ = io.WriteString(w, body)
}

func startProxy(t *testing.T, binary string, o *origin, args ...string) *rig.Proxy {
	t.Helper()
	args = append([]string{"--origin", o.URL, "--public-host", publicHost, "--drain-delay", "0"}, args...)
	proxy := must(rig.StartProxy(binary, args...))(t)
	rig.Own(t, proxy.Process)
	return proxy
}

// awaitFleet waits until each proxy is in step with Redis and sees all the others.
func awaitFleet(t *testing.T, proxies ...*rig.Proxy) {
	t.Helper()
	for _, proxy := range proxies {
		rig.Eventually(t, "the fleet to form", func() bool {
			up, _ := proxy.Metric("herdgate_redis_up")
			replicas, _ := proxy.Metric("herdgate_replicas")
			return up == 1 && int(replicas) == len(proxies)
		})
	}
}

type reply struct {
	status int
	header http.Header
	body   string
}

// The transport asks for gzip and decodes it.
var client = &http.Client{Timeout: 30 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}

// call sends one request. Each field is "Name: value", or empty.
func call(t *testing.T, method, url, body string, fields ...string) reply {
	t.Helper()
	request := must(http.NewRequest(method, url, strings.NewReader(body)))(t)
	for _, field := range fields {
		if name, value, found := strings.Cut(field, ": "); found {
			request.Header.Set(name, value)
		}
	}
	response := must(client.Do(request))(t)
	defer func() { _ = response.Body.Close() }()
	return reply{response.StatusCode, response.Header, string(must(io.ReadAll(response.Body))(t))}
}

// must returns a function that gives the value, or fails the test with the error.
func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}
