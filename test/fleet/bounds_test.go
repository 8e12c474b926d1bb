package fleet

import (
	"net/http"
	"testing"
	"time"
)

// reportWorst reports the longest of some times, and fails the benchmark if that passes its bound.
func reportWorst(b *testing.B, unit string, worst, bound time.Duration) {
	b.Helper()
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(worst.Seconds()*1000, unit)
	if worst > bound {
		b.Errorf("%s is %s, want at most %s", unit, worst, bound)
	}
}

// slowestMiss times requests for new items, with an origin that answers at once.
func (f *fleet) slowestMiss(requests int) (slowest time.Duration) {
	for range requests {
		path, began := f.origin.newPath(), time.Now()
		wantVersion(f.t, 1, f.get(f.replicas[0], path))
		slowest = max(slowest, time.Since(began))
	}
	return slowest
}

// BenchmarkFrozenRedis measures the slowest miss from the moment that Redis
// freezes, and again once the replica has given it up.
func BenchmarkFrozenRedis(b *testing.B) {
	f := startFleet(b, 2)
	var healthy, freezing, givenUp time.Duration
	for b.Loop() {
		f.awaitWhole()
		healthy = max(healthy, f.slowestMiss(200))
		must(b, f.redis.Freeze())
		for f.metric(f.replicas[:1], "redis_up") == 1 {
			freezing = max(freezing, f.slowestMiss(1))
		}
		// Long enough to span several of the replica's probes.
		for began := time.Now(); time.Since(began) < 2*time.Second; time.Sleep(10 * time.Millisecond) {
			givenUp = max(givenUp, f.slowestMiss(1))
		}
		must(b, f.redis.Thaw())
	}
	b.ReportMetric(healthy.Seconds()*1000, "worst-ms-healthy")
	reportWorst(b, "worst-ms-freezing", freezing, 250*time.Millisecond)
	// Any wait on Redis would take 200 ms; the rest is room for the scheduler.
	reportWorst(b, "worst-ms-breaker-open", givenUp, healthy+50*time.Millisecond)
}

// BenchmarkFrozenRedisWriteThrough measures a write when Redis freezes just before it, and during its refill.
func BenchmarkFrozenRedisWriteThrough(b *testing.B) {
	f := startFleet(b, 2, "--write-mode", "through")
	write := func(path string) time.Duration {
		began := time.Now()
		if r, _ := f.write(f.replicas[0], path); r.err != nil {
			b.Error(r.err)
		}
		return time.Since(began)
	}
	var before, during time.Duration
	for b.Loop() {
		f.wantHealed()
		must(b, f.redis.Freeze())
		before = max(before, write(f.origin.newPath()))
		must(b, f.redis.Thaw())

		f.wantHealed()
		path, answered := f.origin.newPath(), make(chan time.Duration)
		refill := f.origin.hold(path, 1)
		go func() { answered <- write(path) }()
		refill.await(b)
		must(b, f.redis.Freeze())
		frozen := time.Now()
		refill.open()
		<-answered
		during = max(during, time.Since(frozen))
		must(b, f.redis.Thaw())
	}
	reportWorst(b, "worst-ms-before", before, 250*time.Millisecond)
	reportWorst(b, "worst-ms-during", during, 250*time.Millisecond)
}

// BenchmarkFrozenRedisPut measures PUT /entries when Redis freezes just before it.
func BenchmarkFrozenRedisPut(b *testing.B) {
	f := startFleet(b, 2)
	var worst time.Duration
	for b.Loop() {
		f.wantHealed()
		must(b, f.redis.Freeze())
		path, began := f.origin.newPath(), time.Now()
		r := f.send(b.Context(), http.MethodPut, f.last().AdminURL+"/entries?url="+path, bodyOf(path, 9, ""), "Cache-Control", "max-age=600")
		if worst = max(worst, time.Since(began)); r.err == nil {
			b.Error("the PUT was confirmed without Redis")
		}
		must(b, f.redis.Thaw())
	}
	reportWorst(b, "worst-ms-put", worst, 250*time.Millisecond)
}

// BenchmarkLeaseTakeover measures from the kill of a lease's holder until a herd on three other replicas is answered.
func BenchmarkLeaseTakeover(b *testing.B) {
	const leaseTTL, fetch = 3 * time.Second, 100 * time.Millisecond
	f := startFleet(b, 4)
	f.origin.behaveUsually(behaviour{latency: fetch})
	var worst time.Duration
	for b.Loop() {
		f.awaitWhole()
		path := f.origin.newPath()
		worst = max(worst, f.killHolder(path))
		must(b, f.origin.wantCalls(path, 2))
	}
	reportWorst(b, "worst-ms-takeover", worst, leaseTTL+fetch)
}

// BenchmarkCatchUp measures how long a purged body outlives the end of a fault.
func BenchmarkCatchUp(b *testing.B) {
	f, link := startFleetWithRelay(b)
	catchUp := func(path string) time.Duration {
		back := time.Now()
		f.awaitVersion(b, path, 2)
		took := time.Since(back)
		f.awaitWhole()
		return took
	}
	var afterRestart, afterCut time.Duration
	for b.Loop() {
		path := f.stock()
		f.redis.Kill()
		f.awaitGauge(f.replicas, "redis_up", 0)
		f.purge(f.replicas[0], purge{kind: "url"}, path)
		must(b, f.redis.Restart())
		afterRestart = max(afterRestart, catchUp(path))

		path = f.stock()
		link.cut()
		f.confirmPurge(b, f.replicas[0], purge{kind: "url"}, path)
		link.restore()
		afterCut = max(afterCut, catchUp(path))
	}
	reportWorst(b, "worst-ms-after-restart", afterRestart, catchUpBound)
	reportWorst(b, "worst-ms-after-cut", afterCut, catchUpBound)
}
