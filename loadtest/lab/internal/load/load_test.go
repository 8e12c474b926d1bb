package load

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if math.Abs(got-want) > tolerance {
		t.Errorf("%s = %v, want %v ± %v", what, got, want, tolerance)
	}
}

func TestZipfShares(t *testing.T) {
	harmonic := NewZipf(3, 1) // weights 6:3:2
	near(t, "rank 1 of 3", harmonic.TopShare(1), 6.0/11, 1e-12)
	near(t, "ranks 1 and 2 of 3", harmonic.TopShare(2), 9.0/11, 1e-12)
	for uniform, want := range map[float64]int{0: 1, 0.54: 1, 0.55: 2, 0.82: 3, math.Nextafter(1, 0): 3} {
		if got := harmonic.Rank(uniform); got != want {
			t.Errorf("Rank(%v) = %d, want %d", uniform, got, want)
		}
	}
	near(t, "uniform", NewZipf(10, 0).TopShare(3), 0.3, 1e-12)
	// ζ(1.1) = 10.5844, less the tail beyond a million, 10 × 10^-0.6.
	near(t, "hottest of a million", NewZipf(CatalogSize, 1.1).TopShare(1), 1/(10.5844-2.5119), 1e-4)
}

func TestTrafficHasItsRateAndShares(t *testing.T) {
	traffic := Traffic{Rate: 10_000, Duration: 10 * time.Second, Seed: 1, Keys: 3, Exponent: 1,
		HotShare: 0.4, MissingShare: 0.05, MissingPool: 7}
	arrivals := slices.Collect(traffic.Arrivals())
	hot, missing, pool := 0.0, 0.0, map[int]bool{}
	for index, arrival := range arrivals {
		if arrival.At >= traffic.Duration || index > 0 && arrival.At < arrivals[index-1].At {
			t.Fatalf("arrival %d at %v is out of order", index, arrival.At)
		}
		if arrival.ID == HotID {
			hot++
		}
		if arrival.Missing() {
			missing++
			pool[arrival.ID] = true
		}
	}
	total := float64(len(arrivals))
	near(t, "arrivals", total, 100_000, 1500)
	near(t, "hot share", hot/total, 0.4+0.55*6/11, 0.01)
	near(t, "missing share", missing/total, 0.05, 0.005)
	near(t, "missing ids", float64(len(pool)), 7, 0)

	if !slices.Equal(arrivals, slices.Collect(traffic.Arrivals())) {
		t.Error("one seed gave two schedules")
	}
	traffic.Seed++
	if slices.Equal(arrivals, slices.Collect(traffic.Arrivals())) {
		t.Error("two seeds gave one schedule")
	}
}

func TestMissingIDsWithoutAPoolNeverRepeat(t *testing.T) {
	seen := map[int]bool{}
	for arrival := range (Traffic{Rate: 1000, Duration: time.Second, Keys: 1, MissingShare: 1}).Arrivals() {
		if seen[arrival.ID] || !arrival.Missing() {
			t.Fatalf("id %d repeats or exists", arrival.ID)
		}
		seen[arrival.ID] = true
	}
	near(t, "ids", float64(len(seen)), 1000, 150)
}

func TestResponsesAreVerified(t *testing.T) {
	const product = `{"id":7,"version":3}`
	answer := func(status int, cacheStatus, body string) string {
		return fmt.Sprintf("HTTP/1.1 %d X\r\ncache-status: %s\r\nContent-Length: %d\r\n\r\n%s", status, cacheStatus, len(body), body)
	}
	for name, test := range map[string]struct {
		id   int
		wire string
		want Outcome
	}{
		"hit":             {7, answer(200, "herdgate; hit; ttl=4", product), Hit},
		"stale":           {7, answer(200, "herdgate; hit; ttl=-2; detail=stale-while-revalidate", product), Stale},
		"waiter":          {7, answer(200, "herdgate; fwd=uri-miss; collapsed", product), Collapsed},
		"miss":            {7, answer(200, "herdgate; fwd=uri-miss; stored", product), Fetched},
		"chunked":         {7, "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n14\r\n" + product + "\r\n0\r\n\r\n", Fetched},
		"another product": {70, answer(200, "herdgate; hit", product), Wrong},
		"cut short":       {7, answer(200, "herdgate; hit", product[:12]), Wrong},
		"lost product":    {7, answer(404, "herdgate; hit", ""), Wrong},
		"negative hit":    {CatalogSize + 1, answer(404, "herdgate; hit", ""), Hit},
		"invented":        {CatalogSize + 1, answer(200, "herdgate; hit", product), Wrong},
		"shed":            {7, answer(503, "", "busy"), Refused},
	} {
		reader := bufio.NewReader(strings.NewReader(test.wire))
		var parsed response
		if err := parsed.read(reader); err != nil || reader.Buffered() != 0 {
			t.Errorf("%s: error %v, %d bytes unread", name, err, reader.Buffered())
		}
		exchange := Exchange{Arrival: Arrival{ID: test.id}}
		if parsed.judge(&exchange); exchange.Outcome != test.want {
			t.Errorf("%s: outcome %d, want %d", name, exchange.Outcome, test.want)
		}
		if name == "stale" && (exchange.Version != 3 || exchange.SecondsLeft != -2) {
			t.Errorf("stale: %+v, want version 3 and ttl -2", exchange)
		}
	}
	for _, wire := range []string{"SSH-2.0\r\n", "HTTP/1.1 200 OK\r\n\r\n", "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nshort"} {
		if new(response).read(bufio.NewReader(strings.NewReader(wire))) == nil {
			t.Errorf("%q was accepted", wire)
		}
	}
}

// catalog serves products, calling before ahead of each answer.
func catalog(t *testing.T, before func(*http.Request)) string {
	server := httptest.NewServer(http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		before(request)
		_, _ = fmt.Fprintf(writer, `{"id":%s,"version":1}`, strings.TrimPrefix(request.URL.Path, "/product/"))
	}))
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

// generate sends count requests, a millisecond apart.
func generate(t *testing.T, generator Generator, start time.Time, count int) *Tally {
	t.Helper()
	var arrivals []Arrival
	for index := range count {
		arrivals = append(arrivals, Arrival{At: time.Duration(index) * time.Millisecond, ID: index + 1})
	}
	var tally Tally
	generator.Observe = func(exchange Exchange) {
		if exchange.Sent < exchange.At {
			t.Errorf("sent at %v, ahead of %v", exchange.Sent, exchange.At)
		}
		tally.Add(exchange)
	}
	if err := generator.Run(t.Context(), start, slices.Values(arrivals)); err != nil {
		t.Fatal(err)
	}
	return &tally
}

func TestSendingDoesNotWaitForAnswers(t *testing.T) {
	const count = 50
	var arrived atomic.Int64
	allArrived := make(chan struct{})
	address := catalog(t, func(request *http.Request) {
		if arrived.Add(1) == count {
			close(allArrived)
		}
		select {
		case <-allArrived:
		case <-request.Context().Done():
		}
	})
	tally := generate(t, Generator{Targets: []string{address}, Timeout: 20 * time.Second, Connections: count, Ready: 10}, time.Now(), count)
	near(t, "answered", float64(tally.Count(Fetched)), count, 0)
	if tally.Milliseconds(100) < count-2 {
		t.Errorf("the first request waited for the last, yet the longest latency is %v ms", tally.Milliseconds(100))
	}
}

func TestFallingBehindIsReportedAndCountsAsLatency(t *testing.T) {
	var first, second atomic.Int64
	targets := []string{catalog(t, func(*http.Request) { first.Add(1) }), catalog(t, func(*http.Request) { second.Add(1) })}
	tally := generate(t, Generator{Targets: targets, Timeout: time.Minute, Connections: 1}, time.Now().Add(-5*time.Second), 100)
	if tally.Count(Fetched) != 100 || first.Load() != 50 || second.Load() != 50 {
		t.Errorf("%d answered, split %d and %d; want 100, evenly", tally.Count(Fetched), first.Load(), second.Load())
	}
	if !tally.FellBehind() || tally.Late != 100 || tally.Milliseconds(1) < 4800 {
		t.Errorf("5 s behind: %d late, p1 %v ms", tally.Late, tally.Milliseconds(1))
	}
}

func TestHopelessRequestsAreTimeoutsAndNotSent(t *testing.T) {
	address := catalog(t, func(*http.Request) { t.Error("a request was sent") })
	tally := generate(t, Generator{Targets: []string{address}, Timeout: time.Minute, Connections: 1}, time.Now().Add(-40*time.Second), 5)
	near(t, "time-outs", float64(tally.Count(TimedOut)), 5, 0)
	near(t, "latency", tally.Milliseconds(1), 60_000, 600)
}

func TestSilenceIsATimeoutAndAHangUpIsBroken(t *testing.T) {
	silent := catalog(t, func(request *http.Request) { <-request.Context().Done() })
	tally := generate(t, Generator{Targets: []string{silent}, Timeout: 30 * time.Millisecond, Connections: 2}, time.Now(), 5)
	near(t, "time-outs", float64(tally.Count(TimedOut)), 5, 0)
	rude := catalog(t, func(*http.Request) { panic(http.ErrAbortHandler) })
	tally = generate(t, Generator{Targets: []string{rude}, Timeout: time.Minute, Connections: 2}, time.Now(), 5)
	near(t, "broken", float64(tally.Count(Broken)), 5, 0)
}

func TestRunStopsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	generator := Generator{Targets: []string{catalog(t, func(*http.Request) {})}, Timeout: time.Minute, Connections: 1,
		Observe: func(Exchange) { cancel() }}
	err := generator.Run(ctx, time.Now(), slices.Values([]Arrival{{ID: 1}, {At: time.Hour, ID: 2}}))
	if !errors.Is(err, context.Canceled) {
		t.Errorf("Run returned %v", err)
	}
}

func TestSweepReadsEachProductOnce(t *testing.T) {
	paths := make(chan string, 100)
	address := catalog(t, func(request *http.Request) { paths <- request.URL.Path })
	var done atomic.Int64
	if err := Sweep(t.Context(), address, 8, 10, 2, &done); err != nil {
		t.Fatal(err)
	}
	got := []string{<-paths, <-paths, <-paths}
	slices.Sort(got)
	if !slices.Equal(got, []string{"/product/10", "/product/8", "/product/9"}) || len(paths) != 0 || done.Load() != 3 {
		t.Errorf("read %v and %d more", got, len(paths))
	}
	if Sweep(t.Context(), address, CatalogSize+1, CatalogSize+1, 1, &done) == nil {
		t.Error("a wrong answer did not fail the sweep")
	}
}

func TestRecordingArithmetic(t *testing.T) {
	recording := NewRecording(2500*time.Millisecond, time.Second)
	add := func(count int, at, latency time.Duration, outcome Outcome) {
		for range count {
			recording.Add(Exchange{Arrival: Arrival{At: at}, Sent: at, Done: at + latency, Outcome: outcome})
		}
	}
	add(90, 0, time.Millisecond, Hit)
	add(1, 2*time.Second, 100*time.Millisecond, Fetched)
	add(7, 2*time.Second, 50*time.Millisecond, Collapsed)
	add(2, 2400*time.Millisecond, time.Second, TimedOut)
	total := recording.Total()
	near(t, "hit rate", total.HitPercent(), 90, 0)
	near(t, "coalescing ratio", total.CoalescingRatio(), 8, 0)
	near(t, "failures", float64(total.Failures()), 2, 0)
	near(t, "p50", total.Milliseconds(50), 1, 0.01)
	near(t, "p99", total.Milliseconds(99), 1000, 10)
	near(t, "first two seconds", float64(recording.Between(0, 2*time.Second).Requests()), 90, 0)
	if total.FellBehind() {
		t.Error("nothing left late")
	}
}
