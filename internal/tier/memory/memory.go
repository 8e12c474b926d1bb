// Package memory is the tier in this process: entries by key and variant,
// bounded in bytes. It always admits a new entry that is not larger than the
// tier, and evicts the coldest keys to make room.
package memory

import (
	"hash/maphash"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/maypok86/otter/v2"

	"github.com/herdgate/herdgate/keying"
)

// SweepBatch is how many keys Sweep visits between rests.
const SweepBatch = 256

// Options sizes a Tier and tells it how to read an entry of type E.
type Options[E any] struct {
	// Size bounds the sum of the entries' weights. 0 turns the tier off.
	Size int64
	// Identify returns an entry's key, Vary and variant, as package keying makes them.
	Identify func(*E) (key, vary, variant string)
	// Weight is the memory that an entry takes. It must not change while the tier holds the entry.
	Weight func(*E) int
	// Uses returns a counter inside the entry, which only the tier changes.
	Uses func(*E) *atomic.Uint32
	// Entered is called once when an entry enters, before any reader can find
	// it. Left is called once when it leaves, for any cause, Close included. A
	// Get that runs at the same time as Left may still return the entry. Both
	// run under the key's lock and must not call the tier. Either may be nil.
	Entered, Left func(*E)
}

// Tier is safe for concurrent use. It is indexed by a seeded hash of the key,
// which saves a copy of the key and a pointer to follow. Reads compare the
// entry's own key, so two keys that collide only evict each other.
type Tier[E any] struct {
	options Options[E]
	cache   *otter.Cache[uint64, variants[E]] // nil when the tier is off
	seed    maphash.Seed

	entries, bytes atomic.Int64
	// reserved is the room that the calls of Put under way are about to fill.
	reserved  atomic.Int64
	evictions atomic.Uint64
	evicting  sync.Mutex
	closed    atomic.Bool
}

// New returns an empty Tier.
func New[E any](options Options[E]) *Tier[E] {
	t := &Tier[E]{options: options, seed: maphash.MakeSeed()}
	if options.Size <= 0 {
		return t
	}
	t.cache = otter.Must(&otter.Options[uint64, variants[E]]{
		MaximumWeight: uint64(options.Size),
		Weigher:       func(_ uint64, held variants[E]) uint32 { return uint32(t.weigh(held.list())) },
		// Put makes room first, so otter itself evicts only after a race between writers.
		OnAtomicDeletion: func(event otter.DeletionEvent[uint64, variants[E]]) {
			if event.WasEvicted() {
				evicted := event.Value.list()
				t.evictions.Add(uint64(len(evicted)))
				t.account(evicted, nil)
			}
		},
	})
	return t
}

// Get returns the variant of key that fits fields, or nil, and the Vary of the key's entries.
func (t *Tier[E]) Get(key string, fields keying.Fields) (entry *E, vary string) {
	if t.cache == nil {
		return nil, ""
	}
	held, found := t.cache.GetIfPresent(maphash.String(t.seed, key))
	if !found {
		return nil, ""
	}
	heldKey, vary, variant := t.options.Identify(held.newest)
	switch {
	case heldKey != key:
		return nil, ""
	case vary == "" && variant == "":
		return held.newest, ""
	}
	if wanted := keying.Variant(vary, fields); variant == wanted {
		entry = held.newest
	} else if entry = t.findOlder(held, wanted); entry == nil {
		return nil, vary
	}
	t.countUse(entry)
	return entry, vary
}

// Peek lists a key's entries, newest first. It does not count as a use.
func (t *Tier[E]) Peek(key string) []*E {
	if t.cache == nil {
		return nil
	}
	if held, found := t.cache.GetEntryQuietly(maphash.String(t.seed, key)); found {
		if heldKey, _, _ := t.options.Identify(held.Value.newest); heldKey == key {
			return held.Value.list()
		}
	}
	return nil
}

// Put stores entry, unless yieldsTo is true of an entry that it would replace.
// An entry larger than the tier only removes those that it would replace. Put
// reports whether it stored the entry. What it evicts has left when it returns.
func (t *Tier[E]) Put(entry *E, yieldsTo func(held *E) bool) (stored bool) {
	if t.cache == nil {
		return false
	}
	key, _, _ := t.options.Identify(entry)
	hash := maphash.String(t.seed, key)
	before, _ := t.cache.GetEntryQuietly(hash)
	held := before.Value.list()
	planned, _ := t.merge(entry, held, yieldsTo)
	if growth := t.weigh(planned) - t.weigh(held); growth > 0 {
		t.reserved.Add(growth)
		defer t.reserved.Add(-growth)
		t.makeRoom(hash)
	}
	t.update(hash, func(held []*E) []*E {
		if t.closed.Load() {
			return held
		}
		kept, displaced := t.merge(entry, held, yieldsTo)
		if stored = len(kept) > 0 && kept[0] == entry; stored {
			t.inheritUses(entry, held)
		}
		t.evictions.Add(uint64(displaced))
		return kept
	})
	return stored
}

// makeRoom evicts the coldest keys, other than spared, until the reserved
// bytes fit. Left to itself, otter would often evict the new entry instead.
func (t *Tier[E]) makeRoom(spared uint64) {
	excess := func() int64 { return t.bytes.Load() + t.reserved.Load() - t.options.Size }
	if excess() <= 0 {
		return
	}
	t.evicting.Lock()
	defer t.evicting.Unlock()
	wanted := excess()
	if wanted <= 0 {
		return
	}
	wanted += min(t.options.Size>>10, 64<<10) // so that the next small entries need no search
	var victims []uint64
	for cold := range t.cache.Coldest() {
		if cold.Key == spared {
			continue
		}
		victims = append(victims, cold.Key)
		if wanted -= int64(cold.Weight); wanted <= 0 {
			break
		}
	}
	for _, hash := range victims {
		t.update(hash, func(held []*E) []*E {
			t.evictions.Add(uint64(len(held)))
			return nil
		})
	}
}

// Remove takes out the entries of key that are unwanted.
func (t *Tier[E]) Remove(key string, unwanted func(*E) bool) {
	if t.cache != nil {
		t.update(maphash.String(t.seed, key), func(held []*E) []*E { return slices.DeleteFunc(slices.Clone(held), unwanted) })
	}
}

// update replaces the entries under hash with what change returns. change must not modify held.
func (t *Tier[E]) update(hash uint64, change func(held []*E) (kept []*E)) {
	t.cache.Compute(hash, func(current variants[E], _ bool) (variants[E], otter.ComputeOp) {
		held := current.list()
		kept := change(held)
		if slices.Equal(kept, held) {
			return current, otter.CancelOp
		}
		t.account(held, kept)
		if len(kept) == 0 {
			return variants[E]{}, otter.InvalidateOp
		}
		return t.nextVariants(current, kept), otter.WriteOp
	})
}

// account updates the totals and calls the hooks when a key's entries change from held to kept.
func (t *Tier[E]) account(held, kept []*E) {
	t.entries.Add(int64(len(kept) - len(held)))
	t.bytes.Add(t.weigh(kept) - t.weigh(held))
	// Entered comes first: a new entry may share its body with the one that it replaces.
	for _, entry := range kept {
		if t.options.Entered != nil && !slices.Contains(held, entry) {
			t.options.Entered(entry)
		}
	}
	for _, entry := range held {
		if t.options.Left != nil && !slices.Contains(kept, entry) {
			t.options.Left(entry)
		}
	}
}

func (t *Tier[E]) weigh(entries []*E) (weight int64) {
	for _, entry := range entries {
		weight += int64(t.options.Weight(entry))
	}
	return weight
}

// maxKeyWeight bounds the entries of one key. otter's weights have 32 bits.
func (t *Tier[E]) maxKeyWeight() int64 { return min(t.options.Size, math.MaxUint32) }

// Sweep removes every entry that is unwanted. A million entries take a second of CPU, which
// requests would feel, so it calls rest after each SweepBatch keys, and stops if that reports false.
func (t *Tier[E]) Sweep(unwanted func(*E) bool, rest func() bool) {
	if t.cache == nil {
		return
	}
	keys := 0
	for held := range t.cache.Values() {
		if keys++; keys%SweepBatch == 0 && !rest() {
			return
		}
		if unwanted(held.newest) || held.older != nil && slices.ContainsFunc(held.older.entries, unwanted) {
			key, _, _ := t.options.Identify(held.newest)
			t.Remove(key, unwanted)
		}
	}
}

// Entries is the number of entries held.
func (t *Tier[E]) Entries() int64 { return t.entries.Load() }

// Bytes is the sum of their weights.
func (t *Tier[E]) Bytes() int64 { return t.bytes.Load() }

// Evictions counts the entries that left to make room for others.
func (t *Tier[E]) Evictions() uint64 { return t.evictions.Load() }

// Close stops the tier from storing. With a Left hook, it also removes every entry.
func (t *Tier[E]) Close() {
	if t.cache == nil {
		return
	}
	t.closed.Store(true)
	if t.options.Left != nil {
		t.Sweep(func(*E) bool { return true }, func() bool { return true })
	}
	t.cache.StopAllGoroutines()
}
