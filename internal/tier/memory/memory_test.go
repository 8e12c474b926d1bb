package memory

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
)

type entry struct {
	key, vary, variant string
	weight             int
	uses               atomic.Uint32
	entered, left      atomic.Int32
}

func newTier(t *testing.T, size int64) *Tier[entry] {
	tier := New(Options[entry]{
		Size:     size,
		Identify: func(e *entry) (string, string, string) { return e.key, e.vary, e.variant },
		Weight:   func(e *entry) int { return e.weight },
		Uses:     func(e *entry) *atomic.Uint32 { return &e.uses },
		Entered:  func(e *entry) { e.entered.Add(1) },
		Left:     func(e *entry) { e.left.Add(1) },
	})
	t.Cleanup(tier.Close)
	return tier
}

func never(*entry) bool { return false }

func TestAFullTierAdmitsEveryNewEntryAndKeepsTheHotOnes(t *testing.T) {
	const size = 1 << 20
	tier := newTier(t, size)
	for i := range 20_000 {
		e := &entry{key: fmt.Sprint(i), weight: 1000}
		if i%1000 == 999 {
			e.weight = 150 << 10
		}
		stored := tier.Put(e, never)
		if tier.Bytes() > size {
			t.Fatalf("%d bytes held when Put returns", tier.Bytes())
		}
		if tier.cache.CleanUp(); !stored || e.left.Load() != 0 {
			t.Fatalf("entry %d was declined", i)
		}
		if i < 3000 { // then the scan goes on without them
			tier.Get(fmt.Sprint(i%20), http.Header{})
		}
	}
	for i := range 20 {
		if len(tier.Peek(fmt.Sprint(i))) == 0 {
			t.Errorf("the scan evicted hot entry %d", i)
		}
	}
}

func TestHooksRunOnceForEachEntry(t *testing.T) {
	tier := newTier(t, 100_000)
	var writers sync.WaitGroup
	for seed := range uint64(4) {
		random, stored := rand.New(rand.NewPCG(seed, 0)), map[*entry]bool{}
		writers.Go(func() {
			for range 3000 {
				e := &entry{key: fmt.Sprint(random.IntN(30)), vary: "Foo", variant: fmt.Sprint(random.IntN(100)), weight: 1 << random.IntN(18)}
				yields := random.IntN(4) == 0
				if stored[e] = tier.Put(e, func(*entry) bool { return yields }); random.IntN(20) == 0 {
					tier.Remove(e.key, func(held *entry) bool { return held.weight > 100 })
				}
			}
		})
		defer func() {
			for e, wasStored := range stored {
				if want := map[bool]int32{true: 1}[wasStored]; e.entered.Load() != want || e.left.Load() != want {
					t.Fatalf("stored %v: entered %d times, left %d times", wasStored, e.entered.Load(), e.left.Load())
				}
			}
		}()
	}
	writers.Wait()
	if tier.Close(); tier.Entries() != 0 || tier.Bytes() != 0 {
		t.Errorf("%d entries and %d bytes after Close", tier.Entries(), tier.Bytes())
	}
}
