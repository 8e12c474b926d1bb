package server

import (
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/operate/urllist"
	"github.com/herdgate/herdgate/store"
)

func TestSitemapsComeFromTheOriginOfTheirRoute(t *testing.T) {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/broken" {
			w.Header().Set("Content-Length", "100")
		}
		_, _ = io.WriteString(w, r.Header.Get("X-Forwarded-Proto")+" "+r.RequestURI)
	}))
	defer origin.Close()
	address, err := url.Parse(origin.URL)
	succeed(t, err)
	entries, err := store.Open(store.Options{MemorySize: 1 << 20})
	succeed(t, err)
	cache, err := httpcache.New(httpcache.Options{
		Store: entries, Logger: slog.New(slog.DiscardHandler),
		Routes: []httpcache.Route{{Hosts: []string{"blog.example"}, Options: httpcache.Options{Origin: address}}},
	})
	succeed(t, err)
	defer func() { _, _ = cache.Close(), entries.Close() }()
	open := sitemapOpener(cache, &url.URL{Scheme: "http", Host: "localhost"})
	for listed, want := range map[string]string{
		"https://blog.example/s.xml?p=1": "https /s.xml?p=1, <nil>", "http://blog.example/broken": "broke off", "/s.xml": "answered 404",
	} {
		body, err := open(t.Context(), urllist.Split(listed))
		succeed(t, err)
		content, err := io.ReadAll(body)
		if got := fmt.Sprintf("%s, %v", content, err); !strings.Contains(got, want) {
			t.Errorf("%s: got %s", listed, got)
		}
	}
}
