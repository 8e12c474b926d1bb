package fleet

import (
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

var gradualOver = flag.Duration("gradual.over", time.Minute, "the time of BenchmarkGradualPurge's purge; the number of pages is in proportion")

// deployedSite is two replicas in front of pages whose body is the site's edition.
type deployedSite struct {
	replicas []*rig.Proxy
	client   *http.Client
	edition  atomic.Int64
	// fetches counts the origin's calls for each page in the second edition.
	fetches []atomic.Int64
}

func startDeployedSite(tb testing.TB, pages int, delay func(*http.Request)) *deployedSite {
	s := &deployedSite{fetches: make([]atomic.Int64, pages), client: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 64}}}
	tb.Cleanup(s.client.CloseIdleConnections)
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var page int
		_, _ = fmt.Sscanf(r.URL.Path, "/%d", &page)
		edition := s.edition.Load()
		if edition > 0 {
			s.fetches[page].Add(1)
			delay(r)
		}
		w.Header().Set("Cache-Control", "max-age=3600")
		_, _ = fmt.Fprint(w, edition)
	}))
	tb.Cleanup(origin.Close)
	redis := rig.TestRedis(tb)
	for range 2 {
		s.replicas = append(s.replicas, rig.TestProxy(tb, "--origin", origin.URL, "--redis-url", redis.URL, "--public-host", "shop.test"))
	}
	rig.Eventually(tb, "both replicas to confirm purges", func() bool { return s.purge(tb, "tag=none") })
	for page := range pages {
		s.get(tb, page%2, page)
	}
	return s
}

func (s *deployedSite) call(tb testing.TB, method, url string) (body, cacheStatus string) {
	request, _ := http.NewRequestWithContext(tb.Context(), method, url, nil)
	response, err := s.client.Do(request)
	if err != nil {
		tb.Error(err)
		return "", ""
	}
	defer func() { _ = response.Body.Close() }()
	text, _ := io.ReadAll(response.Body)
	return string(text), response.Header.Get("Cache-Status")
}

func (s *deployedSite) get(tb testing.TB, replica, page int) (body, cacheStatus string) {
	return s.call(tb, http.MethodGet, fmt.Sprint(s.replicas[replica].URL, "/", page))
}

func (s *deployedSite) purge(tb testing.TB, query string) (confirmed bool) {
	body, _ := s.call(tb, http.MethodPost, s.replicas[0].AdminURL+"/purge?"+query)
	return strings.HasPrefix(body, `{"replicas":2,"confirmed":2`)
}

func TestAGradualPurgeRenewsEachPageOnceForTheFleetWhileNobodyWaits(t *testing.T) {
	t.Parallel()
	const pages = 10
	release := make(chan struct{})
	s := startDeployedSite(t, pages, func(r *http.Request) {
		select {
		case <-release:
		case <-r.Context().Done():
		}
	})
	for page := range pages { // afterwards the second replica finds half the pages only in Redis
		rig.Eventually(t, "the page to reach the other replica", func() bool {
			body, _ := s.call(t, http.MethodGet, fmt.Sprint(s.replicas[1-page%2].AdminURL, "/entries?url=/", page))
			return strings.Contains(body, `"tier":"redis"`)
		})
		s.get(t, 0, page)
	}
	s.edition.Store(1)
	if !s.purge(t, "all=true&over=1h") {
		t.Fatal("the purge was not confirmed")
	}
	for i := range 4 * pages {
		if body, status := s.get(t, i/pages%2, i%pages); body != "0" || !strings.Contains(status, "; hit") || !strings.Contains(status, "detail=purging") {
			t.Errorf("while the origin is silent, page %d is %q with %s", i%pages, body, status)
		}
	}
	close(release)
	for i := range 2 * pages {
		rig.Eventually(t, "the new edition", func() bool {
			body, _ := s.get(t, i/pages, i%pages)
			return body == "1"
		})
	}
	for page := range pages {
		if fetches := s.fetches[page].Load(); fetches != 1 {
			t.Errorf("page %d was fetched %d times", page, fetches)
		}
	}
}

// BenchmarkGradualPurge purges everything over 60 s, while 16 clients read 2,000 pages at about 1,500 a second from an origin that takes 200 ms.
// It fails if a client waits for the origin, if a page is fetched twice, or if an old page is served afterwards, also one that nobody had read.
func BenchmarkGradualPurge(b *testing.B) {
	const clients = 16
	over := *gradualOver
	read := int(over / (30 * time.Millisecond))
	pages := read + read/20
	for b.Loop() {
		s := startDeployedSite(b, pages, func(*http.Request) { time.Sleep(200 * time.Millisecond) })
		s.edition.Store(1)
		began := time.Now()
		if !s.purge(b, "all=true&over="+over.String()) {
			b.Fatal("the purge was not confirmed")
		}
		confirmed := time.Now()
		var requests, old atomic.Int64
		var readers sync.WaitGroup
		for client := range clients {
			readers.Go(func() {
				for ; time.Since(began) < over-time.Second; time.Sleep(10 * time.Millisecond) {
					page := int(requests.Add(1) * 7919 % int64(read))
					body, status := s.get(b, client%2, page)
					if !strings.Contains(status, "; hit") {
						b.Errorf("a client waited for page %d: %s", page, status)
					}
					if body == "0" {
						old.Add(1)
					}
				}
			})
		}
		readers.Wait()
		time.Sleep(time.Until(confirmed.Add(over)))
		for client := range clients {
			readers.Go(func() {
				for page := client; page < pages; page += clients {
					if body, _ := s.get(b, page%2, page); body != "1" || s.fetches[page].Load() != 1 {
						b.Errorf("page %d is edition %q after %d fetches", page, body, s.fetches[page].Load())
					}
				}
			})
		}
		readers.Wait()
		b.ReportMetric(float64(requests.Load()), "requests")
		b.ReportMetric(float64(old.Load()), "old-hits")
	}
}
