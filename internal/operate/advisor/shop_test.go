package advisor

import (
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// shop is an origin whose pages depend on ?page=, the currency cookie and the session.
type shop struct {
	header http.Header
	// marksPrivate says that it marks a member's pages private. If not, they say what everyone's do.
	marksPrivate bool
	calls        atomic.Int64
}

func (*shop) page(r *http.Request) string {
	leaf := r.URL.Query().Get("page")
	if !strings.HasPrefix(r.URL.Path, "/category/") || leaf == "" {
		leaf = "1"
	}
	money := cookieOf(r, "money")
	if money == "" {
		money = "USD"
	}
	return fmt.Sprintf("%s, page %s, in %s, for %q", r.URL.Path, leaf, money, cookieOf(r, "zs"))
}

func (s *shop) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.calls.Add(1)
	for name, lines := range s.header {
		w.Header()[name] = lines
	}
	if r.URL.Path == "/sign-in" {
		w.Header().Set("Set-Cookie", "zs="+r.URL.RawQuery)
	} else if s.marksPrivate && cookieOf(r, "zs") != "" {
		w.Header().Set("Cache-Control", "private")
	}
	_, _ = io.WriteString(w, s.page(r))
}

// shopTraffic is 5,000 requests of 700 visitors, of whom one in ten is signed in and one in five has chosen a currency.
func shopTraffic(seed uint64) (requests []*http.Request) {
	random := rand.New(rand.NewPCG(seed, 7))
	products := rand.NewZipf(random, 1.2, 3, 99)
	cookies := make([]string, 700)
	for i := range cookies {
		cookies[i] = fmt.Sprintf("_zt=%x; _zb=%x; okay=%d", random.Uint64(), random.Uint64(), random.IntN(2))
		if i%5 == 1 {
			cookies[i] += "; money=" + []string{"EUR", "GBP", "USD"}[random.IntN(3)]
		}
		if i%10 == 0 {
			cookies[i] += fmt.Sprintf("; zs=%x", random.Uint64())
		}
	}
	requests = append(requests, httptest.NewRequest(http.MethodPost, "/sign-in?1", nil))
	for len(requests) < 5000 {
		path, query := fmt.Sprintf("/product/%d", products.Uint64()), []string{}
		switch n := random.IntN(10); {
		case n == 0:
			path = "/"
		case n < 4:
			if path = fmt.Sprintf("/category/%d", random.IntN(6)); random.IntN(3) == 0 {
				query = append(query, fmt.Sprintf("page=%d", 1+random.IntN(4)))
			}
		}
		if random.IntN(5) < 2 {
			query = append(query, fmt.Sprintf("via=%s&zclick=%x", []string{"mail", "ads", "social"}[random.IntN(3)], random.Uint64()))
		}
		request := httptest.NewRequest(http.MethodGet, strings.TrimSuffix(path+"?"+strings.Join(query, "&"), "?"), nil)
		request.Header.Set("Cookie", cookies[random.IntN(len(cookies))])
		requests = append(requests, request)
	}
	return requests
}

func send(t *testing.T, proxy *rig.Proxy, r *http.Request) (body string, hit bool) {
	t.Helper()
	out := must(http.NewRequestWithContext(t.Context(), r.Method, proxy.URL+r.URL.RequestURI(), nil))
	out.Header = r.Header
	response := must(http.DefaultClient.Do(out))
	defer func() { _ = response.Body.Close() }()
	return string(must(io.ReadAll(response.Body))), strings.Contains(response.Header.Get("Cache-Status"), "; hit")
}

func herdgate(t *testing.T, args ...string) string {
	t.Helper()
	output, err := exec.CommandContext(t.Context(), rig.Binary(t, "."), args...).CombinedOutput()
	if err != nil {
		t.Fatalf("herdgate %q: %v\n%s", args, err, output)
	}
	return string(output)
}

func adviceFrom(t *testing.T, proxy *rig.Proxy) advice {
	t.Helper()
	var report Report
	if err := json.Unmarshal([]byte(herdgate(t, "advise", "--json", "--admin", proxy.AdminURL)), &report); err != nil {
		t.Fatal(err)
	}
	return adviceOf(t, report)
}

func TestFollowingTheAdviceForAShop(t *testing.T) {
	public, maxAge := http.Header{"Cache-Control": {"public, max-age=600"}}, http.Header{"Cache-Control": {"max-age=600"}}
	varies := http.Header{"Cache-Control": {"max-age=600"}, "Vary": {"Cookie"}}
	for seed, c := range []struct {
		name, cache string
		shop        *shop
	}{
		{"public", "off", &shop{header: public, marksPrivate: true}},
		{"max-age", "off", &shop{header: maxAge}},
		{"max-age", "on", &shop{header: maxAge}},
		{"Vary", "on", &shop{header: varies, marksPrivate: true}},
		{"no lifetime", "off", &shop{marksPrivate: true}},
		{"no lifetime", "on", &shop{}},
	} {
		t.Run(c.name+" with the cache "+c.cache, func(t *testing.T) {
			t.Parallel()
			origin := httptest.NewServer(c.shop)
			defer origin.Close()
			before, forwarded := rig.TestProxy(t, "--origin", origin.URL, "--cache", c.cache), int64(0)
			for _, r := range shopTraffic(uint64(seed)) {
				if _, hit := send(t, before, r); !hit {
					forwarded++
				}
			}
			expected := adviceFrom(t, before).ExpectedHitRate
			text := herdgate(t, "advise", "--admin", before.AdminURL)
			if calls := c.shop.calls.Load(); c.cache == "off" && calls != forwarded {
				t.Errorf("the origin got %d requests, and clients sent %d", calls, forwarded)
			}
			file := writeConfig(t, text)
			herdgate(t, "config", "check", file)

			// Other visitors come after the restart. At best, every page for strangers is fetched once.
			after, hits, best, seen := rig.TestProxy(t, "--origin", origin.URL, "--config", file), 0, 0, map[string]bool{}
			traffic := shopTraffic(uint64(seed) + 100)
			for _, r := range traffic {
				want := c.shop.page(r)
				body, hit := send(t, after, r)
				if body != want {
					t.Fatalf("%s with %q got %q under\n%s", r.URL, r.Header.Get("Cookie"), body, text)
				}
				if hit {
					hits++
				}
				if seen[want] && cookieOf(r, "zs") == "" {
					best++
				}
				seen[want] = true
			}
			rate := float64(hits) / float64(len(traffic))
			t.Logf("%d hits of %d possible (%.1f %%); hit rate %.2f, expected %.2f", hits, best, 100*float64(hits)/float64(best), rate, expected)
			if hits*10 < best*9 || expected < rate-0.1 || expected > rate+0.1 {
				t.Errorf("want 90 %% of the possible hits, and an estimate within 10 points, from\n%s", text)
			}
		})
	}
}

func TestAMemoryTierThatIsTooSmallIsNoticed(t *testing.T) {
	origin := httptest.NewServer(pages(func(*http.Request) string { return strings.Repeat("x", 10<<10) }))
	defer origin.Close()
	// suggested reads 3 MiB of pages three times. purge says that everything is purged after each.
	suggested := func(purge bool, flags ...string) advice {
		proxy := rig.TestProxy(t, append(flags, "--origin", origin.URL)...)
		for i := range 900 {
			send(t, proxy, httptest.NewRequest(http.MethodGet, fmt.Sprintf("/page/%d", i%300), nil))
			if purge && i%300 == 299 {
				herdgate(t, "purge", "--all", "--admin", proxy.AdminURL)
			}
		}
		return adviceFrom(t, proxy)
	}
	small := suggested(false, "--memory-size", "1MiB").is("memory-size 4MiB")
	suggested(false, "--config", writeConfig(t, small.File)).is()
	suggested(true, "--memory-size", "64MiB").is()
}

func TestTheAdvisedMemoryHoldsEveryVariant(t *testing.T) {
	origin := httptest.NewServer(pages(func(r *http.Request) string { return strings.Repeat("x", 10<<10) + cookieOf(r, "money") }))
	defer origin.Close()
	proxy := rig.TestProxy(t, "--origin", origin.URL, "--memory-size", "1MiB", "--cookie-key", "money")
	for i := range 900 {
		r := httptest.NewRequest(http.MethodGet, fmt.Sprintf("/page/%d", i%100), nil)
		r.Header.Set("Cookie", fmt.Sprint("money=", i/100%3))
		send(t, proxy, r)
	}
	adviceFrom(t, proxy).is("memory-size 4MiB")
}

func TestWhatTheCookieGuardOrASettingRemovesIsNoEvidence(t *testing.T) {
	origin := httptest.NewServer(plainPages)
	defer origin.Close()
	proxy := rig.TestProxy(t, "--origin", origin.URL+"/base", "--cookie-ignore", "_u")
	for i := range 600 {
		r := httptest.NewRequest(http.MethodGet, fmt.Sprintf("/product/%d", i%60), nil)
		if i >= 60 { // the page is stored, so the origin never sees these
			r.Header.Set("Cookie", fmt.Sprintf("_t=%d; _u=%[1]d", i))
		}
		send(t, proxy, r)
	}
	adviceFrom(t, proxy).is()
}
