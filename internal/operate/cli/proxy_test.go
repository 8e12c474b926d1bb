package cli

import (
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// site is an origin whose paths behave as their names say. It counts its calls.
type site struct {
	*httptest.Server
	mutex sync.Mutex
	calls map[string]int
}

func newSite(t *testing.T) *site {
	s, elsewhere := &site{calls: map[string]int{}}, bystander(t)
	s.Server = serve(t, func(w http.ResponseWriter, r *http.Request) {
		s.mutex.Lock()
		s.calls[r.RequestURI]++
		s.mutex.Unlock()
		w.Header().Set("Cache-Control", "max-age=600")
		w.Header().Set("Surrogate-Key", "site")
		switch r.URL.Path {
		case "/varies":
			w.Header().Set("Vary", "Accept-Encoding")
		case "/negotiated", "/negotiated.png":
			w.Header().Set("Vary", "Accept")
		case "/private":
			w.Header().Set("Cache-Control", "private")
		case "/no-cache":
			w.Header().Set("Cache-Control", "no-cache")
			w.Header().Set("ETag", `"1"`)
		case "/no-lifetime":
			w.Header().Set("Cache-Control", "max-age=0")
			w.Header().Set("ETag", `"1"`)
		case "/always-stale":
			w.Header().Set("Cache-Control", "max-age=0, stale-while-revalidate=600")
		case "/large":
			_, _ = w.Write(make([]byte, 1<<20))
		case "/missing":
			w.WriteHeader(http.StatusNotFound)
		case "/away":
			w.Header().Set("Cache-Control", "no-store")
			http.Redirect(w, r, elsewhere.URL, http.StatusFound)
		case "/index.xml":
			_, _ = fmt.Fprintf(w, "<sitemapindex><sitemap><loc>%s/child.xml</loc></sitemap><sitemap><loc>/away</loc></sitemap></sitemapindex>", elsewhere.URL)
		case "/child.xml":
			_, _ = fmt.Fprintf(w, "<urlset><url><loc>%s/listed</loc></url></urlset>", elsewhere.URL)
		}
	})
	return s
}

func (s *site) wantCalls(t *testing.T, target string, want int) {
	t.Helper()
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.calls[target] != want {
		t.Fatalf("want %d calls for %s, got %v", want, target, s.calls)
	}
}

// variablesOf returns the environment that the proxy could have been started with.
func variablesOf(proxy *rig.Proxy, more ...string) []string {
	_, listen, _ := strings.Cut(proxy.URL, "://")
	return append(more, "HERDGATE_LISTEN="+listen, "HERDGATE_ADMIN_LISTEN="+strings.TrimPrefix(proxy.AdminURL, "http://"))
}

// get requests a URL as a client would, and returns its Cache-Status. header has names and values in turn.
func get(t *testing.T, url, acceptEncoding string, header ...string) string {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	if acceptEncoding != "" {
		request.Header.Set("Accept-Encoding", acceptEncoding)
	}
	for i := 0; i < len(header); i += 2 {
		request.Header.Set(header[i], header[i+1])
	}
	request.Host = request.Header.Get("Host")
	response, err := (&http.Transport{DisableCompression: true, DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	if _, err := io.Copy(io.Discard, response.Body); err != nil {
		t.Fatal(err)
	}
	return response.Header.Get("Cache-Status")
}

func wantHitsForEveryClient(t *testing.T, url string) {
	t.Helper()
	for _, encodings := range []string{"", "gzip", "gzip, deflate, br", "deflate, gzip, br, zstd"} {
		if status := get(t, url, encodings); !strings.Contains(status, "; hit") {
			t.Errorf("%s with Accept-Encoding %q: %s", url, encodings, status)
		}
	}
}

func TestWarmFillsWhatClientsAskFor(t *testing.T) {
	origin := newSite(t)
	proxy := rig.TestProxy(t, "--origin", origin.URL)
	list := writeFile(t, "/café\n/varies\n")
	if got := run(t, variablesOf(proxy), "warm", list).want(0, "Warmed 2 of 2 URLs", "2 fetched", "seen no client yet"); strings.Count(got.stderr, "\n") != 1 {
		t.Errorf("without a terminal, standard error has %q", got.stderr)
	}
	wantHitsForEveryClient(t, proxy.URL+"/caf%C3%A9")
	wantHitsForEveryClient(t, proxy.URL+"/varies")
	run(t, variablesOf(proxy), "warm", list).want(0, "0 fetched, 2 already cached")
	origin.wantCalls(t, "/caf%C3%A9", 1)
	origin.wantCalls(t, "/varies", 3)
}

func TestWarmReportsWhatItCouldNotCache(t *testing.T) {
	origin := newSite(t)
	proxy := rig.TestProxy(t, "--origin", origin.URL)
	got := run(t, variablesOf(proxy), "warm", "--json", writeFile(t, "/a\n/private\n/missing\n/away\nwrong\n")).
		want(exitFailure, "/private: not cached (private)", "/missing: 404 Not Found", "302 Found to http", "line 5")
	var summary warmSummary
	if err := json.Unmarshal([]byte(got.stdout), &summary); err != nil || summary.Fetched != 1 || len(summary.Failed) != 3 || len(summary.BadLines) != 1 {
		t.Errorf("got %s, %v", got.stdout, err)
	}
	origin.wantCalls(t, "/private", 1)
	origin.Close()
	run(t, variablesOf(proxy), "warm", writeFile(t, "/b")).want(exitFailure, "502 Bad Gateway (origin-unreachable)")
}

func TestStoredIsNotYetWarm(t *testing.T) {
	proxy := rig.TestProxy(t, "--origin", newSite(t).URL, "--max-object-size", "100KiB")
	run(t, variablesOf(proxy), "warm", writeFile(t, "/no-cache\n/always-stale\n/large")).
		want(exitFailure, "/no-cache: stored, but the next request went to the origin", "/large: not cached (too-large)", "1 fetched")
}

func TestWarmSendsAnIndexToTheProxyAlone(t *testing.T) {
	origin := newSite(t)
	proxy := rig.TestProxy(t, "--origin", origin.URL)
	run(t, variablesOf(proxy), "warm", proxy.URL+"/index.xml").want(exitFailure, "1 fetched", "sitemap /away: 302 Found")
	origin.wantCalls(t, "/listed", 1)
}

func TestHTTPSKeysNeedTheCommandToBeTrusted(t *testing.T) {
	origin, list := newSite(t), writeFile(t, "https://shop.example/a")
	doubting := variablesOf(rig.TestProxy(t, "--origin", origin.URL))
	run(t, doubting, "warm", list).want(exitFailure, "stored as http://shop.example/a", "HERDGATE_TRUSTED_PROXIES")
	run(t, doubting, "explain", "https://shop.example/b").want(0, "not cached", "HERDGATE_TRUSTED_PROXIES")

	trusting := variablesOf(rig.TestProxy(t, "--origin", origin.URL, "--trusted-proxies", "127.0.0.1"))
	run(t, trusting, "warm", list).want(0)
	run(t, trusting, "explain", "--no-fetch", "https://shop.example/a").want(0, "This URL is cached")
}

func TestCommandsTrustTheProxysCertificate(t *testing.T) {
	issuer := httptest.NewTLSServer(nil)
	issuer.Close()
	keyBytes, err := x509.MarshalPKCS8PrivateKey(issuer.TLS.Certificates[0].PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	certificate := writeFile(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: issuer.Certificate().Raw})))
	key := writeFile(t, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyBytes})))
	proxy := rig.TestProxy(t, "--origin", newSite(t).URL, "--tls-cert", certificate, "--tls-key", key)
	list := writeFile(t, "/a")
	run(t, variablesOf(proxy), "warm", list, "--proxy", proxy.URL).want(exitFailure, "certificate")
	environ := variablesOf(proxy, "HERDGATE_TLS_CERT="+certificate)
	run(t, environ, "warm", list).want(0, "1 fetched")
	run(t, environ, "explain", "--no-fetch", "/a").want(0, "This URL is cached", "https://")
}

func TestPurgeRemovesWhatItNames(t *testing.T) {
	const target = "/caf%C3%A9?a=1+2&b=%26"
	proxy := rig.TestProxy(t, "--origin", newSite(t).URL, "--admin-token", "sesame")
	environ := variablesOf(proxy, "HERDGATE_ADMIN_TOKEN=sesame")
	get(t, proxy.URL+target, "")
	for _, args := range [][]string{
		{target}, {proxy.URL + target}, {"/other", "/café?a=1+2&b=%26"}, {"--url", target, "--soft"},
		{"--tag", "site"}, {"--prefix", "/café"}, {"--all"},
	} {
		wantHitsForEveryClient(t, proxy.URL+target)
		run(t, environ, append([]string{"purge"}, args...)...).want(0, "1 of 1 replica confirmed")
		if status := get(t, proxy.URL+target, ""); strings.Contains(status, "; hit") {
			t.Errorf("after purge %q: %s", args, status)
		}
	}
	run(t, environ, "purge", "--json", "--tag", "other").want(0, `{"kind":"tag","value":"other","replicas":1,"confirmed":1}`)
	run(t, environ, "purge", "/caf*").want(0, "not a wildcard")
	run(t, environ, "purge", "--all", "--admin-token", "guess").want(exitFailure, "token is wrong")
	run(t, environ, "purge", "--all", "--admin", proxy.URL, "--admin-token", "guess").want(exitFailure, "not the one for clients")
	wantHitsForEveryClient(t, proxy.URL+target)
}

func TestPurgeFailsUnlessTheFleetConfirms(t *testing.T) {
	redis := rig.TestRedis(t)
	proxy := rig.TestProxy(t, "--origin", newSite(t).URL, "--redis-url", redis.URL)
	redis.Kill()
	run(t, variablesOf(proxy), "purge", "--all").want(exitFailure, "Redis")
}

func TestExplainRequestsAnUnseenURLOnce(t *testing.T) {
	origin := newSite(t)
	environ := variablesOf(rig.TestProxy(t, "--origin", origin.URL, "--public-host", "shop.example"))
	run(t, environ, "explain", "/a", "--no-fetch").want(0, "not cached")
	origin.wantCalls(t, "/a", 0)
	run(t, environ, "explain", "/a").want(0, "requested once", "This URL is cached", "http://shop.example/a", "max-age")
	var answer adminAnswer
	got := run(t, environ, "explain", "--json", "/a").want(0)
	if err := json.Unmarshal([]byte(got.stdout), &answer); err != nil || len(answer.Variants) != 1 || answer.Variants[0].LifetimeSeconds != 600 {
		t.Errorf("got %s, %v", got.stdout, err)
	}
	origin.wantCalls(t, "/a", 1)
	run(t, environ, "explain", "/private").want(0, "not cached", "(private)", "Cache-Control")
}

func TestPathsMeanTheHostThatClientsUse(t *testing.T) {
	proxy := rig.TestProxy(t, "--origin", newSite(t).URL)
	environ := variablesOf(proxy)
	get(t, proxy.URL+"/w", "")
	for _, path := range []string{"/1", "/2"} {
		get(t, proxy.URL+path, "", "Host", "shop.example")
	}
	run(t, environ, "explain", "--no-fetch", "/w").want(0, "not cached", "key is http://shop.example/w", "stored as "+proxy.URL+"/w")
	run(t, environ, "warm", writeFile(t, "/w")).want(0, "1 fetched", "warmed under http://shop.example")
	if status := get(t, proxy.URL+"/w", "", "Host", "shop.example"); !strings.Contains(status, "; hit") {
		t.Error(status)
	}
	run(t, environ, "warm", writeFile(t, "/w"), "--admin", "off").want(0, "requested under "+proxy.URL, "list full URLs")
}

func TestBrowsersHitWhatVariesOnAccept(t *testing.T) {
	origin, list := newSite(t), writeFile(t, "/negotiated\n/negotiated.png\n/plain")
	byCommand := rig.TestProxy(t, "--origin", origin.URL, "--public-host", "shop.example")
	run(t, variablesOf(byCommand), "warm", list).want(0)
	byFile := rig.TestProxy(t, "--origin", origin.URL, "--public-host", "shop.example", "--warm-file", list)
	for _, proxy := range []*rig.Proxy{byCommand, byFile} {
		for path, accept := range map[string]string{
			"/negotiated":     "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8",
			"/negotiated.png": "image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8",
		} {
			if status := get(t, proxy.URL+path, "gzip, deflate, br, zstd", "Accept", accept); !strings.Contains(status, "; hit") {
				t.Errorf("%s: %s", path, status)
			}
		}
	}
	origin.wantCalls(t, "/negotiated", 2*4)
	origin.wantCalls(t, "/plain", 2)
}

func TestMissingSitemapIsTheOnlyComplaint(t *testing.T) {
	proxy := rig.TestProxy(t, "--origin", newSite(t).URL)
	index := writeFile(t, "<sitemapindex><sitemap><loc>/missing</loc></sitemap></sitemapindex>")
	run(t, variablesOf(proxy), "warm", index).want(exitFailure, "sitemap /missing: 404").without("no URL to warm")
}

func TestPurgeChecksAllBeforePurgingAny(t *testing.T) {
	proxy := rig.TestProxy(t, "--origin", newSite(t).URL)
	environ := variablesOf(proxy)
	get(t, proxy.URL+"/a", "")
	run(t, environ, "purge", "--tag", "site", "bb").want(exitUsage, "its own --tag", "nothing was purged")
	run(t, environ, "purge", "/a", "product/1").want(exitUsage, "must start with")
	run(t, environ, "purge", "--url", "/a", "--prefix", "product/").want(exitUsage, "must start with")
	run(t, environ, "purge", "--tag", "site,bb").want(0, "as one tag")
	run(t, environ, "purge", "--tag", "site bb").want(0, "as one tag")
	run(t, environ, "purge", "--tag", "si*").want(0, "not a wildcard")
	run(t, environ, "purge", "/a,/b").want(0, "as one url")
	wantHitsForEveryClient(t, proxy.URL+"/a")
}

func TestCommandsReachAProxyOnASocket(t *testing.T) {
	dir, err := rig.ScratchDir()
	if err != nil {
		t.Fatal(err)
	}
	proxy := rig.TestProxy(t, "--origin", newSite(t).URL, "--listen", "unix:"+dir+"/s")
	run(t, variablesOf(proxy), "explain", "/a").want(0, "through unix:"+dir+"/s", "This URL is cached", "http://localhost/a")
	run(t, variablesOf(proxy), "warm", writeFile(t, "/b"), "--proxy", "unix:"+dir+"/none").want(exitFailure, "cannot reach the proxy at unix:")
}

func TestCommandsSpellAURLAsABrowserDoes(t *testing.T) {
	const typed, sent = "/s?q=it's", "/s?q=it%27s"
	proxy := rig.TestProxy(t, "--origin", newSite(t).URL)
	environ := variablesOf(proxy)
	run(t, environ, "warm", writeFile(t, typed)).want(0)
	wantHitsForEveryClient(t, proxy.URL+sent)
	run(t, environ, "explain", "--no-fetch", typed).want(0, "This URL is cached", sent)
	for _, args := range [][]string{{typed}, {"--prefix", typed}, {"/a/.." + typed}, {"--prefix", `/a\..\s`}} {
		get(t, proxy.URL+typed, "")
		run(t, environ, append([]string{"purge"}, args...)...).want(0)
		for _, target := range []string{typed, sent} {
			if status := get(t, proxy.URL+target, ""); strings.Contains(status, "; hit") {
				t.Errorf("after purge %q, %s: %s", args, target, status)
			}
		}
	}
	get(t, proxy.URL+"/curl?q=it's", "")
	run(t, environ, "explain", "--no-fetch", "/curl?q=it's").want(0, "This URL is cached", "/curl?q=it's")
}

func TestWarmFileOfBarePathsWarnsWithoutPublicHost(t *testing.T) {
	origin := newSite(t)
	for _, test := range []struct {
		list, publicHost string
		warns            bool
	}{{"/a", "", true}, {"/a", "shop.example", false}, {"http://shop.example/a", "", false}} {
		proxy := rig.TestProxy(t, "--origin", origin.URL, "--warm-file", writeFile(t, test.list), "--public-host", test.publicHost)
		rig.Eventually(t, "the file to be read", func() bool { return strings.Contains(proxy.Output(), "read the warm file") })
		if strings.Contains(proxy.Output(), "has bare paths") != test.warns {
			t.Errorf("%+v: %s", test, proxy.Output())
		}
	}
}

func TestPurgeSaysWhenNothingMatched(t *testing.T) {
	const nothing = "held nothing that matched"
	proxy := rig.TestProxy(t, "--origin", newSite(t).URL)
	for flag, value := range map[string]string{"--url": "/a", "--prefix": "/a", "--tag": "site"} {
		get(t, proxy.URL+"/a", "")
		run(t, variablesOf(proxy), "purge", flag, value+"x").want(0, nothing)
		run(t, variablesOf(proxy), "purge", flag, value).want(0).without(nothing)
		run(t, variablesOf(proxy), "purge", flag, value).want(0, nothing)
	}
}
