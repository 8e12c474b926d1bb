package httpcache_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"

	"github.com/herdgate/herdgate/httpcache"
)

// The cache is an http.Handler, so it mounts beside a program's own routes.
func Example() {
	catalog := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=60, stale-while-revalidate=600")
	}))
	defer catalog.Close()
	origin, err := url.Parse(catalog.URL)
	if err != nil {
		log.Print(err)
		return
	}

	cache, err := httpcache.New(httpcache.DefaultOptions(origin))
	if err != nil {
		log.Print(err)
		return
	}
	defer func() { _ = cache.Close() }()
	routes := http.NewServeMux()
	routes.Handle("/catalog/", http.StripPrefix("/catalog", cache))

	for range 2 {
		response := httptest.NewRecorder()
		routes.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/catalog/product/1", nil))
		status, _, _ := strings.Cut(response.Header().Get("Cache-Status"), "; ttl")
		fmt.Println(status)
	}
	// Output:
	// herdgate; fwd=uri-miss; stored
	// herdgate; hit
}
