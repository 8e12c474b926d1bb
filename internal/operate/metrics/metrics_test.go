package metrics

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/store"
)

var memoryHit = httpcache.Exchange{
	Method: "GET", Key: "http://shop.example/product/1", Remote: "127.0.0.1:50000", Status: 200, Bytes: 512,
	Result: httpcache.ResultHit, Reason: "memory", Tier: "memory", Duration: 3 * time.Microsecond,
}

func expectSeries(t *testing.T, m *Metrics, lines ...string) {
	t.Helper()
	recorder := httptest.NewRecorder()
	m.Handler().ServeHTTP(recorder, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	for _, line := range lines {
		if !strings.Contains(recorder.Body.String(), "\n"+line+"\n") {
			t.Errorf("the scrape lacks %s", line)
		}
	}
}

func watchFixedState(m *Metrics) {
	m.Watch(func() store.Stats {
		return store.Stats{
			MemoryBytes: 4096, MemoryEntries: 3, Evictions: 7, RedisConfigured: true, Replicas: 4, PendingPurges: 2,
			Leases: map[string]uint64{"acquired": 5}, Purges: map[string]uint64{"tag": 6}, RedisErrors: map[string]uint64{"oom": 8},
		}
	}, func() httpcache.Stats { return httpcache.Stats{InFlight: 8, Queued: 9, Share: 10} })
}

func TestSeriesExistBeforeAnyRequest(t *testing.T) {
	m := New(Options{Version: "1.2.3"})
	for result := range strings.FieldsSeq("hit stale stale_if_error negative_hit coalesced revalidated miss bypass shed error") {
		expectSeries(t, m,
			fmt.Sprintf(`herdgate_requests_total{result=%q} 0`, result),
			fmt.Sprintf(`herdgate_request_duration_seconds_count{result=%q} 0`, result))
	}
	expectSeries(t, m,
		`herdgate_origin_requests_total{code="503",reason="refresh"} 0`,
		`herdgate_origin_duration_seconds_count 0`,
		`herdgate_origin_queue_wait_seconds_count 0`,
		`herdgate_store_hits_total{tier="redis"} 0`,
		`herdgate_warm_failures_total 0`,
		fmt.Sprintf(`herdgate_build_info{goversion=%q,version="1.2.3"} 1`, runtime.Version()),
		`# TYPE go_goroutines gauge`)
}

func TestRequestsAreCountedByResultTierAndDuration(t *testing.T) {
	m := New(Options{})
	m.Served(memoryHit)
	m.Served(httpcache.Exchange{Result: httpcache.ResultHit, Reason: "redis", Tier: "redis", Duration: 5 * time.Microsecond})
	m.Served(httpcache.Exchange{Result: httpcache.ResultCoalesced, Duration: 2 * time.Second})
	m.Served(httpcache.Exchange{Result: httpcache.ResultCoalesced, Duration: time.Hour})
	m.Served(httpcache.Exchange{Result: httpcache.ResultMiss})
	m.Served(httpcache.Exchange{Result: httpcache.ResultBypass, Reason: "private"})
	expectSeries(t, m,
		`herdgate_requests_total{result="hit"} 2`,
		`herdgate_request_duration_seconds_bucket{result="hit",le="2.5e-06"} 0`,
		`herdgate_request_duration_seconds_bucket{result="hit",le="5e-06"} 2`,
		`herdgate_request_duration_seconds_sum{result="hit"} 8e-06`,
		`herdgate_request_duration_seconds_bucket{result="coalesced",le="1"} 0`,
		`herdgate_request_duration_seconds_bucket{result="coalesced",le="60"} 1`,
		`herdgate_request_duration_seconds_bucket{result="coalesced",le="+Inf"} 2`,
		`herdgate_request_duration_seconds_sum{result="coalesced"} 3602`,
		`herdgate_store_hits_total{tier="memory"} 1`,
		`herdgate_store_hits_total{tier="redis"} 1`,
		`herdgate_uncached_total{reason="private"} 1`)
	if uncached := m.Snapshot().Uncached; len(uncached) != 1 {
		t.Errorf("hits and stored misses count as uncached: %v", uncached)
	}
}

func TestOriginCallsHaveBoundedCodes(t *testing.T) {
	m := New(Options{})
	m.CalledOrigin(httpcache.OriginCall{Cause: "miss", Status: 200, Duration: time.Second, QueueWait: 2 * time.Second})
	m.CalledOrigin(httpcache.OriginCall{Cause: "refresh"})
	m.CalledOrigin(httpcache.OriginCall{Cause: "bypass", Status: 777})
	expectSeries(t, m,
		`herdgate_origin_requests_total{code="200",reason="miss"} 1`,
		`herdgate_origin_requests_total{code="none",reason="refresh"} 1`,
		`herdgate_origin_requests_total{code="other",reason="bypass"} 1`,
		`herdgate_origin_duration_seconds_sum 1`,
		`herdgate_origin_queue_wait_seconds_sum 2`,
		`herdgate_origin_queue_wait_seconds_count 2`)
}

func TestWatchedStateIsScraped(t *testing.T) {
	m := New(Options{})
	watchFixedState(m)
	m.WarmFailed()
	expectSeries(t, m,
		`herdgate_memory_bytes 4096`, `herdgate_memory_entries 3`, `herdgate_evictions_total 7`,
		`herdgate_redis_configured 1`, `herdgate_redis_up 0`, `herdgate_replicas 4`, `herdgate_pending_purges 2`,
		`herdgate_leases_total{outcome="acquired"} 5`, `herdgate_purges_total{kind="tag"} 6`, `herdgate_redis_errors_total{kind="oom"} 8`,
		`herdgate_origin_in_flight 8`, `herdgate_origin_queue_length 9`, `herdgate_origin_share 10`,
		`herdgate_warm_failures_total 1`)
}

func TestMetricsAreWellNamedAndDocumented(t *testing.T) {
	m := New(Options{})
	watchFixedState(m)
	m.Served(httpcache.Exchange{Result: httpcache.ResultBypass, Reason: "private"})
	if problems, err := testutil.GatherAndLint(m.registry); err != nil || len(problems) > 0 {
		t.Errorf("lint: %v %v", problems, err)
	}
	manual, err := os.ReadFile("../../../docs/monitoring.md")
	if err != nil {
		t.Fatal(err)
	}
	families, err := m.registry.Gather()
	if err != nil {
		t.Fatal(err)
	}
	for _, family := range families {
		if name, own := strings.CutPrefix(family.GetName(), "herdgate_"); own && !bytes.Contains(manual, []byte("| `"+name)) {
			t.Errorf("docs/monitoring.md has no row for %s", name)
		}
	}
}

func TestNoCountIsLostToConcurrencyOrGarbageCollection(t *testing.T) {
	m := New(Options{})
	var clients sync.WaitGroup
	for range 8 {
		clients.Go(func() {
			for request := range 5000 {
				m.Served(memoryHit)
				if request%2000 == 0 {
					m.Snapshot()
					runtime.GC()
				}
			}
		})
	}
	clients.Wait()
	expectSeries(t, m, `herdgate_requests_total{result="hit"} 40000`)
}

func TestAHitDoesNotAllocate(t *testing.T) {
	m := New(Options{})
	if allocations := testing.AllocsPerRun(1000, func() { m.Served(memoryHit) }); allocations != 0 {
		t.Errorf("Served allocates %v times", allocations)
	}
	if allocations := testing.AllocsPerRun(1000, func() { m.hotKeys.record(memoryHit.Key, true) }); allocations != 0 {
		t.Errorf("a sample allocates %v times", allocations)
	}
}

func TestAccessLogHasOneMaskedRecordForEachRequest(t *testing.T) {
	var output bytes.Buffer
	m := New(Options{AccessLog: slog.New(slog.NewJSONHandler(&output, nil))})
	exchange := memoryHit
	exchange.Key = "http://shop.example/a\n\"b?page=2&access_token=hunter2"
	m.Served(exchange)

	type record struct {
		Msg, Method, URL, Result, Reason, Tier, Remote string
		Status, Bytes                                  int
		Duration                                       float64 `json:"duration_ms"`
	}
	var got record
	if err := json.Unmarshal(output.Bytes(), &got); err != nil {
		t.Fatalf("%v in %s", err, &output)
	}
	want := record{
		Msg: "request", Method: "GET", URL: "http://shop.example/a\n\"b?page=2&access_token=REDACTED", Result: "hit",
		Reason: "memory", Tier: "memory", Remote: "127.0.0.1:50000", Status: 200, Bytes: 512, Duration: 0.003,
	}
	if got != want {
		t.Errorf("got %+v\nwant %+v", got, want)
	}
}

func BenchmarkServed(b *testing.B) {
	m := New(Options{})
	b.ReportAllocs()
	for b.Loop() {
		m.Served(memoryHit)
	}
}

func BenchmarkServedParallel(b *testing.B) {
	m := New(Options{})
	b.ReportAllocs()
	b.RunParallel(func(parallel *testing.PB) {
		for parallel.Next() {
			m.Served(memoryHit)
		}
	})
}

func BenchmarkServedWithAccessLog(b *testing.B) {
	var output bytes.Buffer
	m := New(Options{AccessLog: slog.New(slog.NewJSONHandler(&output, nil))})
	exchange := memoryHit
	exchange.Key += "?colour=green&page=2&utm_source=newsletter"
	b.ReportAllocs()
	for b.Loop() {
		output.Reset()
		m.Served(exchange)
	}
}
