package memory

import (
	"fmt"
	"hash/maphash"
	"math/rand/v2"
	"net/http"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"unsafe"

	"github.com/herdgate/herdgate/keying"
)

type entry struct {
	key, vary, variant string
	body               string
	weight             int
	uses               atomic.Uint32
	entered, left      atomic.Int32
}

var idSeed = maphash.MakeSeed()

// newTier packs the entries that have a body, and leaves the others on the heap.
func newTier(t testing.TB, size int64) *Tier[entry] {
	tier := New(Options[entry]{
		Size:     size,
		Identify: func(e *entry) (string, string, string) { return e.key, e.vary, e.variant },
		Weight:   func(e *entry) int { return max(e.weight, len(e.body)+200) },
		Pack:     func(dst []byte, e *entry) ([]byte, bool) { return append(dst, e.body...), e.body != "" },
		Unpack: func(e *entry, from Packed) {
			e.key, e.vary, e.variant, e.body = from.Key, from.Vary, from.Variant, unsafe.String(&from.Data[0], len(from.Data))
		},
		ID:      func(e *entry) uint64 { return maphash.String(idSeed, e.variant) },
		Update:  func(*entry) bool { return false },
		Uses:    func(e *entry) *atomic.Uint32 { return &e.uses },
		Entered: func(e *entry) { e.entered.Add(1) },
		Left:    func(e *entry) { e.left.Add(1) },
	})
	t.Cleanup(tier.Close)
	return tier
}

func never(*entry) bool  { return false }
func always(*entry) bool { return true }

var kibibyte = strings.Repeat("x", 1<<10)

func get(tier *Tier[entry], key string) *entry {
	e, _ := tier.Get(key, http.Header{})
	return e
}

// inSegments is the memory that the tier's segments take.
func inSegments(tier *Tier[entry]) int64 {
	l := &tier.log
	return int64((len(l.probation.segments) + len(l.main.segments) + len(l.spares)) * l.segmentSize)
}

func TestAFullTierAdmitsEveryNewEntryAndKeepsTheHotOnes(t *testing.T) {
	const size = 1 << 20
	for name, body := range map[string]string{"packed": kibibyte, "on the heap": ""} {
		t.Run(name, func(t *testing.T) {
			tier := newTier(t, size)
			for i := range 20_000 {
				e := &entry{key: fmt.Sprint(i), body: body, weight: 1000}
				if i%1000 == 999 {
					e.weight = 150 << 10
				}
				stored := tier.Put(e, never)
				if tier.Bytes() > size {
					t.Fatalf("%d bytes held when Put returns", tier.Bytes())
				}
				if !stored || len(tier.Peek(e.key)) != 1 {
					t.Fatalf("entry %d was declined", i)
				}
				if i < 3000 { // then the scan goes on without them
					get(tier, fmt.Sprint(i%20))
				}
			}
			for i := range 20 {
				if len(tier.Peek(fmt.Sprint(i))) == 0 {
					t.Errorf("the scan evicted hot entry %d", i)
				}
			}
		})
	}
}

func TestATierOfHotEntriesAdmitsANewOne(t *testing.T) {
	for _, size := range []int64{16 << 10, 4 << 20} {
		tier := newTier(t, size)
		for i := range 8000 {
			key := fmt.Sprint(i)
			tier.Put(&entry{key: key, body: kibibyte}, never)
			for range maxHeat {
				if get(tier, key) == nil {
					t.Fatalf("a tier of %d bytes declined entry %d", size, i)
				}
			}
		}
		if held := tier.Bytes(); held > size || held < size-2<<10 {
			t.Errorf("a tier of %d bytes holds %d", size, held)
		}
	}
}

func TestAKeyThatReturnsSoonAfterItsEvictionOutlastsAScan(t *testing.T) {
	tier, next := newTier(t, 1<<20), 0
	scan := func() {
		next++
		tier.Put(&entry{key: fmt.Sprint(next), body: kibibyte}, never)
	}
	tier.Put(&entry{key: "returns", body: kibibyte}, never)
	for tier.Evictions() == 0 {
		scan()
	}
	tier.Put(&entry{key: "returns", body: kibibyte}, never)
	for range 3000 {
		scan()
	}
	if get(tier, "returns") == nil {
		t.Error("it went through probation again")
	}
}

func TestReplacedEntriesLeaveTheirRoomToLiveOnes(t *testing.T) {
	const size, keys = 8 << 20, 6000
	tier := newTier(t, size)
	// Each round leaves one live record, of a key that is never replaced, in every few hundred dead ones.
	for round := range 8 {
		for i := range keys {
			if tier.Put(&entry{key: fmt.Sprint(i), body: kibibyte}, never); i%200 == 0 {
				tier.Put(&entry{key: fmt.Sprint(round, "/", i), body: kibibyte}, never)
			}
		}
	}
	if tier.Evictions() > 0 || inSegments(tier) > size+6*int64(tier.log.segmentSize) {
		t.Errorf("%d evictions, and %d bytes of segments for %d of entries", tier.Evictions(), inSegments(tier), tier.Bytes())
	}
}

func TestLargeEntriesTakeTheirRoomFromTheSegments(t *testing.T) {
	tier := newTier(t, 8<<20)
	for i := range 8000 {
		tier.Put(&entry{key: fmt.Sprint(i), body: kibibyte}, never)
	}
	for i := range 7 {
		tier.Put(&entry{key: fmt.Sprint("large", i), weight: 1 << 20}, never)
	}
	if limit := 1<<20 + 4*int64(tier.log.segmentSize); inSegments(tier) > limit {
		t.Errorf("%d bytes of segments, want at most %d", inSegments(tier), limit)
	}
}

func TestPackedEntriesAreNoObjectsForTheCollector(t *testing.T) {
	objects := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapObjects)
	}
	tier, before := newTier(t, 64<<20), objects()
	for i := range 30_000 {
		tier.Put(&entry{key: fmt.Sprint(i), body: "small"}, never)
	}
	if added := objects() - before; added > 1000 || tier.Entries() != 30_000 {
		t.Errorf("%d entries added %d objects to the heap", tier.Entries(), added)
	}
}

func TestCloseGivesBackTheMemoryAndLeavesCopiesValid(t *testing.T) {
	before := OffHeap()
	tier := newTier(t, 4<<20)
	for i := range 80_000 {
		tier.Put(&entry{key: fmt.Sprint(i), body: "small"}, never)
	}
	held := get(tier, "79999")
	tier.Close()
	if OffHeap() != before {
		t.Errorf("%d bytes are still mapped", OffHeap()-before)
	}
	if held.key != "79999" || held.body != "small" {
		t.Errorf("the copy is now %q: %q", held.key, held.body)
	}
	if tier.Put(held, never) || get(tier, held.key) != nil {
		t.Error("a closed tier holds an entry")
	}
}

// The front, the index and the segments must agree with a plain map, through replacement, removal, compaction and eviction.
func TestTheTierAgreesWithAMap(t *testing.T) {
	for _, size := range []int64{16 << 10, 1 << 20, 1 << 30} {
		tier, random := newTier(t, size), rand.New(rand.NewPCG(uint64(size), 0))
		model := map[string]map[string]string{}
		for step := range 30_000 {
			key, fields := fmt.Sprint(random.IntN(1<<random.IntN(11))), http.Header{"Foo": {fmt.Sprint(random.IntN(3))}}
			variant := keying.Variant("Foo", fields)
			switch choice := random.IntN(1000); {
			case choice < 300:
				e := &entry{key: key, vary: "Foo", variant: variant, body: fmt.Sprint(step, strings.Repeat(" ", 1<<random.IntN(15)))}
				if model[key] == nil {
					model[key] = map[string]string{}
				}
				if delete(model[key], variant); tier.Put(e, never) {
					model[key][variant] = e.body
				}
			case choice < 380:
				tier.Remove(key, func(e *entry) bool { return e.variant == variant })
				delete(model[key], variant)
			case choice == 380:
				tier.Sweep(func(e *entry) bool { return e.variant == variant }, func() bool { return true })
				for _, variants := range model {
					delete(variants, variant)
				}
			default:
				e, _ := tier.Get(key, fields)
				if want := model[key][variant]; e != nil && e.body != want || e == nil && want != "" && tier.Evictions() == 0 {
					t.Fatalf("size %d, step %d: key %s has an entry: %v; want %.10q", size, step, key, e != nil, want)
				}
			}
			if tier.Bytes() > size || inSegments(tier) > size+size/16+7*int64(tier.log.segmentSize) {
				t.Fatalf("size %d, step %d: %d bytes of entries in %d of segments", size, step, tier.Bytes(), inSegments(tier))
			}
		}
		tier.Sweep(always, func() bool { return true })
		if tier.Entries() != 0 || tier.Bytes() != 0 || tier.log.live != 0 || tier.log.dead != 0 {
			t.Errorf("size %d: an empty tier counts %d entries, %d bytes, %d live and %d dead", size, tier.Entries(), tier.Bytes(), tier.log.live, tier.log.dead)
		}
	}
}

func TestASweepVisitsEveryKeyWhileTheIndexGrows(t *testing.T) {
	tier, added := newTier(t, 64<<20), 0
	for i := range 3000 {
		tier.Put(&entry{key: fmt.Sprint(i), body: "old"}, never)
	}
	tier.Sweep(func(e *entry) bool { return e.body == "old" }, func() bool {
		for end := min(added+2000, 20_000); added < end; added++ {
			tier.Put(&entry{key: fmt.Sprint("new", added), body: "new"}, never)
		}
		return true
	})
	if tier.Entries() != int64(added) || added == 0 {
		t.Errorf("%d entries, want the %d new ones", tier.Entries(), added)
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

// The callbacks stand for patterns, which can take long. A read of the same key would never return if they held its lock.
func TestUpdatesAndSweepsHoldNoLock(t *testing.T) {
	tier := newTier(t, 1<<20)
	tier.Put(&entry{key: "packed", body: "x"}, never)
	tier.Put(&entry{key: "on the heap"}, never)
	calls := 0
	assertUnlocked := func(e *entry) bool {
		calls++
		s, _ := tier.shardOf(e.key)
		if !s.mutex.TryLock() || !tier.writer.TryLock() {
			t.Fatalf("a lock is held for the entry that is %s", e.key)
		}
		s.mutex.Unlock()
		tier.writer.Unlock()
		return false
	}
	tier.options.Update = assertUnlocked
	get(tier, "packed")
	tier.Peek("packed")
	tier.Sweep(func(e *entry) bool { return !assertUnlocked(e) }, func() bool { return true })
	if calls != 6 || tier.Entries() != 0 {
		t.Errorf("%d calls left %d entries", calls, tier.Entries())
	}
}
