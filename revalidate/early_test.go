package revalidate

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/herdgate/herdgate/store"
)

func at(d time.Duration) store.Instant { return store.Instant(d) }

func TestEarlyRefreshRateFollowsTheory(t *testing.T) {
	const draws = 200_000
	random := rand.New(rand.NewPCG(1, 2))
	r := &store.Response{RefreshAt: at(time.Minute), Delta: 200 * time.Millisecond}
	for _, beta := range []float64{0, 0.5, 1, 2} {
		for _, gap := range []time.Duration{50 * time.Millisecond, 200 * time.Millisecond, 600 * time.Millisecond} {
			fired := 0.0
			for range draws {
				if due(r, r.RefreshAt.Add(-gap), beta, random.Float64) {
					fired++
				}
			}
			want := math.Exp(-gap.Seconds() / (r.Delta.Seconds() * beta))
			if got := fired / draws; math.Abs(got-want) > 4*math.Sqrt(want*(1-want)/draws) {
				t.Errorf("β %v, gap %v: fired %.4f, want %.4f", beta, gap, got, want)
			}
		}
	}
}

func TestNoRefreshInTheFirstHalfOfALifetime(t *testing.T) {
	r := &store.Response{Expires: at(2 * time.Second)}
	schedule(r, nil, time.Hour, 0.99)
	always := func() float64 { return 0.999999 }
	if due(r, at(999*time.Millisecond), 100, always) || !due(r, at(time.Second), 100, always) {
		t.Errorf("%+v", r)
	}
}

func TestJitterOnlyMovesTheRefresh(t *testing.T) {
	r := &store.Response{Expires: at(100 * time.Second)}
	if schedule(r, nil, time.Millisecond, 0.25); r.RefreshAt != at(75*time.Second) || r.Expires != at(100*time.Second) {
		t.Errorf("%+v", r)
	}
}

func TestDeltaStaysNearItsHighs(t *testing.T) {
	r := &store.Response{}
	if schedule(r, store.NewEntry(store.Response{Delta: time.Second}, store.Stamp{}), time.Millisecond, 0); r.Delta != 900*time.Millisecond {
		t.Errorf("delta fell to %v", r.Delta)
	}
}

func TestAFixedExpiryBacksOff(t *testing.T) {
	var previous *store.Entry
	fetches := 0
	for now := at(0); now < at(5*time.Minute); now = previous.NoRefreshBefore.Add(time.Millisecond) {
		r := store.Response{Fetched: now, Born: now, Expires: at(time.Minute)}
		schedule(&r, previous, time.Millisecond, 0)
		if previous, fetches = store.NewEntry(r, store.Stamp{}), fetches+1; fetches > 20 {
			t.Fatalf("%d refreshes by %v", fetches, time.Duration(now))
		}
	}
}

func TestBackoff(t *testing.T) {
	b := newBackoff()
	for _, want := range []time.Duration{500 * time.Millisecond, time.Second, 2 * time.Second} {
		if b.failed(1, 0, 0); b.remaining(1, 0) != want || b.remaining(2, 0) > 0 {
			t.Fatalf("pauses are %v and %v, want %v and none", b.remaining(1, 0), b.remaining(2, 0), want)
		}
	}
	if b.failed(1, 0, time.Minute); b.remaining(1, 0) != time.Minute {
		t.Error("Retry-After is ignored")
	}
	for id := range uint64(outageStreak) {
		b.failed(10+id, 0, 0)
	}
	if b.remaining(2, 0) <= 0 {
		t.Error("an outage does not pause other refreshes")
	}
	if b.succeeded(); b.remaining(2, 0) > 0 {
		t.Error("a success does not end the outage")
	}
}
