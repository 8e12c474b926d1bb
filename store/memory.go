package store

import (
	"hash/maphash"
	"math"
	"slices"
	"sync/atomic"

	"github.com/maypok86/otter/v2"

	"github.com/herdgate/herdgate/keying"
)

// maxVariants bounds the variants of one URL, in memory and in Redis.
const maxVariants = 64

const sweepBatch = 256

// memory is the tier in this process. It is indexed by a seeded hash of the
// key, which saves a copy of the key and a pointer to follow. Reads compare
// the entry's own key, so two keys that collide only evict each other.
type memory struct {
	cache     *otter.Cache[uint64, variants] // nil when the tier is off
	seed      maphash.Seed
	entries   atomic.Int64
	evictions atomic.Uint64
}

// variants is the entries of one key, which all have one Vary. Most keys have
// one entry, and then it takes no allocation. It is replaced, never changed.
type variants struct {
	newest *Entry
	older  *[]*Entry
}

func (v variants) list() []*Entry {
	switch {
	case v.newest == nil:
		return nil
	case v.older == nil:
		return []*Entry{v.newest}
	}
	return append([]*Entry{v.newest}, *v.older...)
}

func (v variants) find(wanted func(*Entry) bool) *Entry {
	if wanted(v.newest) {
		return v.newest
	}
	if v.older != nil {
		if index := slices.IndexFunc(*v.older, wanted); index >= 0 {
			return (*v.older)[index]
		}
	}
	return nil
}

func newMemory(size int64) *memory {
	m := &memory{seed: maphash.MakeSeed()}
	if size <= 0 {
		return m
	}
	m.cache = otter.Must(&otter.Options[uint64, variants]{
		MaximumWeight: uint64(size),
		Weigher: func(_ uint64, held variants) uint32 {
			weight := 0
			for _, entry := range held.list() {
				weight += entry.weight()
			}
			return uint32(min(weight, math.MaxUint32))
		},
		OnAtomicDeletion: func(event otter.DeletionEvent[uint64, variants]) {
			if event.WasEvicted() {
				count := len(event.Value.list())
				m.entries.Add(-int64(count))
				m.evictions.Add(uint64(count))
			}
		},
	})
	return m
}

func (m *memory) get(key string, fields keying.Fields) (entry *Entry, vary string) {
	if m.cache == nil {
		return nil, ""
	}
	held, found := m.cache.GetIfPresent(maphash.String(m.seed, key))
	if !found || held.newest.Key != key {
		return nil, ""
	}
	variant := keying.Variant(held.newest.Vary, fields)
	return held.find(func(e *Entry) bool { return e.Variant == variant }), held.newest.Vary
}

// peek lists a key's entries without counting as a use.
func (m *memory) peek(key string) []*Entry {
	if m.cache == nil {
		return nil
	}
	if held, found := m.cache.GetEntryQuietly(maphash.String(m.seed, key)); found && held.Value.newest.Key == key {
		return held.Value.list()
	}
	return nil
}

// put stores entry, unless yieldsTo is true of an entry that it would replace.
func (m *memory) put(entry *Entry, yieldsTo func(held *Entry) bool) {
	m.update(entry.Key, func(held []*Entry) ([]*Entry, bool) {
		kept := []*Entry{entry}
		for _, other := range held {
			switch {
			case other.Key != entry.Key:
			case other.Vary == entry.Vary && other.Variant != entry.Variant:
				kept = append(kept, other)
			case yieldsTo(other):
				return nil, false
			}
		}
		return slices.Delete(kept, min(len(kept), maxVariants), len(kept)), true
	})
}

func (m *memory) remove(key string, unwanted func(*Entry) bool) {
	m.update(key, func(held []*Entry) ([]*Entry, bool) {
		kept := slices.DeleteFunc(held, unwanted)
		return kept, len(kept) != len(held)
	})
}

func (m *memory) update(key string, change func(held []*Entry) (kept []*Entry, changed bool)) {
	if m.cache == nil {
		return
	}
	m.cache.Compute(maphash.String(m.seed, key), func(current variants, _ bool) (variants, otter.ComputeOp) {
		held := current.list()
		kept, changed := change(held)
		if !changed {
			return current, otter.CancelOp
		}
		m.entries.Add(int64(len(kept) - len(held)))
		switch len(kept) {
		case 0:
			return variants{}, otter.InvalidateOp
		case 1:
			return variants{newest: kept[0]}, otter.WriteOp
		}
		older := kept[1:]
		return variants{newest: kept[0], older: &older}, otter.WriteOp
	})
}

// sweep removes every entry that is unwanted. A million entries take a second of CPU, which
// requests would feel, so it calls rest after each sweepBatch keys, and stops if that reports false.
func (m *memory) sweep(unwanted func(*Entry) bool, rest func() bool) {
	if m.cache == nil {
		return
	}
	keys := 0
	for held := range m.cache.Values() {
		if keys++; keys%sweepBatch == 0 && !rest() {
			return
		}
		if entry := held.find(unwanted); entry != nil {
			m.remove(entry.Key, unwanted)
		}
	}
}

func (m *memory) bytes() int64 {
	if m.cache == nil {
		return 0
	}
	return int64(m.cache.WeightedSize())
}

func (m *memory) close() {
	if m.cache != nil {
		m.cache.StopAllGoroutines()
	}
}
