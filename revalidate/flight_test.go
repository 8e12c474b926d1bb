package revalidate

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"

	"github.com/herdgate/herdgate/internal/origin/limit"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
	"github.com/herdgate/herdgate/test/rig"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type fetchFunc func() Outcome

func (fetchFunc) Fields() keying.Fields                    { return http.Header{} }
func (f fetchFunc) Fetch(context.Context, *Flight) Outcome { return f() }
func (f fetchFunc) prepare() Fetcher                       { return f }

func newCoordinator(t *testing.T, options Options) *Coordinator {
	s, err := store.Open(store.Options{MemorySize: 1 << 20})
	if err != nil {
		t.Fatal(err)
	}
	options.Logger = slog.New(slog.DiscardHandler)
	c := New(s, options)
	t.Cleanup(func() { c.Close(); _ = s.Close() })
	return c
}

func final(t *testing.T, flight *Flight) Kind {
	outcome, err := flight.Final(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return outcome.Kind
}

func TestAPanicFailsOnlyTheFetch(t *testing.T) {
	c := newCoordinator(t, Options{OriginConcurrency: 1})
	for range 2 { // the second needs the slot back
		if kind := final(t, c.Join(Job{Key: "k"}, nil, fetchFunc(func() Outcome { panic("boom") }).prepare)); kind != Failed {
			t.Errorf("kind %d", kind)
		}
	}
}

func TestWaitersThatWakeLateShareOneRetry(t *testing.T) {
	c := newCoordinator(t, Options{})
	var calls atomic.Int32
	fail := fetchFunc(func() Outcome { calls.Add(1); return Outcome{Kind: Failed} })
	first := c.Join(Job{Key: "k"}, nil, fail.prepare)
	final(t, first)
	for range 10 { // each wakes after the retry is already over
		final(t, c.Join(Job{Key: "k"}, first, fail.prepare))
	}
	if calls.Load() != 2 {
		t.Errorf("%d calls", calls.Load())
	}
}

func TestAFlightLooksAgainBeforeItFetches(t *testing.T) {
	c := newCoordinator(t, Options{})
	c.store.Keep(store.NewEntry(store.Response{Key: "k"}, c.store.Stamp())) // just after the caller's miss
	if kind := final(t, c.Join(Job{Key: "k"}, nil, fetchFunc(func() Outcome { return Outcome{Kind: Failed} }).prepare)); kind != Found {
		t.Errorf("kind %d", kind)
	}
}

func TestTheQueuePutsClientsFirstAndShedsRefreshesFirst(t *testing.T) {
	c := newCoordinator(t, Options{OriginConcurrency: 1})
	order, release := make(chan string, limit.MinQueue+2), make(chan struct{})
	join := func(key string, background bool, queued int) *Flight {
		flight := c.Join(Job{Key: key, Background: background}, nil, fetchFunc(func() Outcome {
			order <- key
			<-release
			return Outcome{Kind: Unshareable}
		}).prepare)
		rig.Eventually(t, "the queue", func() bool { used, waiting := c.limiter.Demand(); return used == 1 && waiting == queued })
		return flight
	}
	join("running", false, 0)
	join("promoted", true, 1)
	var last *Flight
	for i := 2; i <= limit.MinQueue; i++ {
		last = join(fmt.Sprint("refresh ", i), true, i)
	}
	join("client", false, limit.MinQueue)
	if kind := final(t, last); kind != Shed {
		t.Errorf("the newest refresh ended as %d", kind)
	}
	join("promoted", false, limit.MinQueue)
	join("refresh 9", false, limit.MinQueue)
	join("refresh 9", false, limit.MinQueue)
	close(release)
	if got := []string{<-order, <-order, <-order, <-order, <-order}; !slices.Equal(got, []string{"running", "refresh 9", "promoted", "client", "refresh 2"}) {
		t.Errorf("order %q", got)
	}
}
