package warm

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

func must[Value any](t *testing.T) func(Value, error) Value {
	return func(value Value, err error) Value {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func writeList(t *testing.T, path, content string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func newList(t *testing.T, content string) string {
	return writeList(t, filepath.Join(t.TempDir(), "urls.txt"), content)
}

func wantFreshHit(t *testing.T, url string) {
	t.Helper()
	response := must[*http.Response](t)(http.Get(url))
	_, _ = io.Copy(io.Discard, response.Body)
	_ = response.Body.Close()
	if status := response.Header.Get("Cache-Status"); !strings.Contains(status, "; hit") || strings.Contains(status, "stale") {
		t.Errorf("%s: %s", url, status)
	}
}

func awaitFailures(t *testing.T, proxy *rig.Proxy, least float64) {
	t.Helper()
	rig.Eventually(t, "counted failures", func() bool {
		return must[float64](t)(proxy.Metric("herdgate_warm_failures_total")) >= least
	})
}

func TestFleetWarmsAndRefreshesOnce(t *testing.T) {
	const replicas = 3
	// Each call to the origin is held against the one before it: a second
	// replica's fetch would carry the same validator, or none again.
	var mutex sync.Mutex
	var validators []string
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		mutex.Lock()
		defer mutex.Unlock()
		validators = append(validators, r.Header.Get("If-None-Match"))
		w.Header().Set("ETag", fmt.Sprintf(`"%d"`, len(validators)))
		w.Header().Set("Cache-Control", "max-age=3")
	}))
	t.Cleanup(origin.Close)
	redis, list := rig.TestRedis(t), newList(t, "/a\n")
	var fleet []*rig.Proxy
	for range replicas {
		fleet = append(fleet, rig.TestProxy(t, "--origin", origin.URL, "--redis-url", redis.URL, "--public-host", "shop.example", "--warm-file", list))
	}
	calls := func() int {
		mutex.Lock()
		defer mutex.Unlock()
		return len(validators)
	}
	atStart := calls()
	rig.Eventually(t, "two refreshes without traffic", func() bool { return calls() >= atStart+2 })
	for _, proxy := range fleet {
		wantFreshHit(t, proxy.URL+"/a")
	}
	mutex.Lock()
	defer mutex.Unlock()
	for i, validator := range validators[1:] {
		if validator != fmt.Sprintf(`"%d"`, i+1) {
			t.Fatalf("an entry was fetched twice: the origin saw the validators %q", validators)
		}
	}
}

func TestHangupRereadsTheFile(t *testing.T) {
	stub := rig.TestStub(t, "-latency", "50ms", "-cache-control", "max-age=600")
	list := newList(t, "/product/1\n")
	proxy := rig.TestProxy(t, "--origin", stub.URL, "--warm-file", list)
	wantFreshHit(t, proxy.URL+"/product/1")
	hangUp := func(content string) {
		writeList(t, list, content)
		if err := proxy.Signal(syscall.SIGHUP); err != nil {
			t.Fatal(err)
		}
	}
	hangUp("/product/1\n/product/2\n")
	rig.Eventually(t, "the new URL", func() bool { return must[int](t)(stub.Calls(2)) == 1 })
	hangUp("<urlset><url>")
	awaitFailures(t, proxy, 1)
	if calls := must[int](t)(stub.Calls(1)); calls != 1 {
		t.Errorf("%d calls for the URL that stayed, want 1", calls)
	}
}

func TestDeadOriginIsCountedAndWarmedWhenItReturns(t *testing.T) {
	address := must[string](t)(rig.FreeAddress())
	proxy := rig.TestProxy(t, "--origin", address, "--warm-file", newList(t, "/product/1\n/product/2\n"))
	awaitFailures(t, proxy, 2)
	stub := rig.TestStub(t, "-listen", address, "-latency", "1ms")
	rig.Eventually(t, "a retry", func() bool { return must[int](t)(stub.Calls(2)) > 0 })
}

func TestIndexGoesToTheOriginAlone(t *testing.T) {
	elsewhere := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		t.Errorf("%s went to another host", r.URL)
	}))
	t.Cleanup(elsewhere.Close)
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/base/child.xml":
			_, _ = fmt.Fprintf(w, "<urlset><url><loc>%s/listed</loc></url></urlset>", elsewhere.URL)
		case "/base/listed":
			w.Header().Set("Cache-Control", "max-age=600")
		default:
			http.Redirect(w, r, elsewhere.URL, http.StatusFound)
		}
	}))
	t.Cleanup(origin.Close)
	index := fmt.Sprintf("<sitemapindex><sitemap><loc>%s/child.xml</loc></sitemap><sitemap><loc>/moved.xml</loc></sitemap></sitemapindex>", elsewhere.URL)
	proxy := rig.TestProxy(t, "--origin", origin.URL+"/base", "--public-host", "shop.example", "--warm-file", newList(t, index))
	wantFreshHit(t, proxy.URL+"/listed")
	awaitFailures(t, proxy, 1)
}

func TestAcceptValuesCostNothingWithoutVary(t *testing.T) {
	var mutex sync.Mutex
	var accepts []string
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		mutex.Lock()
		defer mutex.Unlock()
		accepts = append(accepts, r.Header.Get("Accept"))
		w.Header().Set("Cache-Control", "max-age="+r.URL.Path[1:]+", stale-while-revalidate=600")
	}))
	t.Cleanup(origin.Close)
	rig.TestProxy(t, "--origin", origin.URL, "--warm-file", newList(t, "/600\n/0"))
	mutex.Lock()
	defer mutex.Unlock()
	if len(accepts) < 2 || strings.Contains(fmt.Sprint(accepts), "text/html") {
		t.Errorf("the origin saw %q", accepts)
	}
}
