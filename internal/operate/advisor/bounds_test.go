package advisor

import (
	"fmt"
	"net/http"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/store"
)

// flood sends distinct URLs and cookie names. It waits for each full window, so that none is dropped.
func (s *site) flood(from, to int) {
	for i := from; i < to; i++ {
		s.get(fmt.Sprintf("/%d/page?p%[1]d=1&q%d=1", i, i/2), fmt.Sprintf("Cookie: c%d=1; d%d=1", i, i/2))
		if i%1000 == 0 {
			s.advisor.judging.Lock()
			s.advisor.settle()
			s.advisor.judging.Unlock()
		}
	}
}

func TestAVetoOutlivesAFloodOfNamesAndAReload(t *testing.T) {
	s := newSite(t, pages(func(r *http.Request) string { return fmt.Sprint(cookieOf(r, "_t") == "vip") }))
	s.get("/product/1", "Cookie: _t=vip")
	s.get("/product/1", "Cookie: _t=other")
	s.flood(0, 2*windowSamples)
	s.browse(400)
	s.advice().is(ignoreCamp)
	s.configure("--max-ttl", "1h")
	s.advice().is()
	s.browse(400)
	s.advice().is(ignoreCamp)
}

func TestAReloadOfTheSameSettingsKeepsTheEvidence(t *testing.T) {
	s := newSite(t, plainPages)
	s.browse(200)
	s.configure()
	s.advice().is(ignoreCamp, ignoreT)
}

func TestSlowTrafficGivesTheSameEvidence(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t, lifeless(func(http.ResponseWriter, *http.Request) {}))
		for range 500 {
			s.browse(1)
			time.Sleep(3 * time.Minute)
		}
		s.advice().is(ignoreCamp, ignoreT, "default-ttl 5m /product/*")
	})
}

func TestAGateThatFillsFastPausesAndThenChoosesByPath(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, h := gate{free: 1}, New().hasher
		defer g.stop()
		admitted := func() (paths int) {
			synctest.Wait()
			for i := range 1600 {
				if g.admits(h.of(fmt.Sprint(i))) {
					paths++
				}
			}
			return paths
		}
		for _, step := range []struct {
			do          func()
			least, most int
		}{
			{func() { g.filled(time.Now()) }, 1600, 1600},
			{func() { g.filled(time.Now().Add(-windowPeriod)) }, 1600, 1600},
			{func() { g.filled(time.Now()) }, 0, 0},
			{func() { time.Sleep(windowPeriod) }, 40, 170},
			{func() { time.Sleep(4 * widenPeriod) }, 1600, 1600},
		} {
			if step.do(); admitted() < step.least || admitted() > step.most {
				t.Fatalf("%d paths are admitted, want %d to %d", admitted(), step.least, step.most)
			}
		}
	})
}

func TestAHitOutsideTheSampleAllocatesNothing(t *testing.T) {
	s := newSite(t, plainPages)
	for range windowSamples {
		s.served("/a", nil, httpcache.ResultHit)
	}
	if allocations := testing.AllocsPerRun(100, func() { s.route.Served(nil, httpcache.ResultHit, false, 0) }); allocations > 0 {
		t.Errorf("%g allocations", allocations)
	}
}

// BenchmarkMemory samples every one of 2,000,000 distinct URLs and cookie names, where a real process would pause between windows.
func BenchmarkMemory(b *testing.B) {
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc) / (1 << 20)
	}
	const total, step = 2_000_000, 50_000
	for b.Loop() {
		before, most := heap(), 0.0
		s := newSite(b, plainPages)
		s.advisor.responses.gate.free, s.advisor.trace.gate.free = total, total
		for i := 0; i < total; i += step {
			s.flood(i, i+step)
			most = max(most, heap()-before)
		}
		must(s.advisor.Report(store.Stats{}))
		if b.ReportMetric(most, "MiB"); most > 16 {
			b.Errorf("%.1f MiB, want at most 16", most)
		}
	}
}
