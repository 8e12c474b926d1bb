package store

import (
	"math"
	"slices"
	"sync/atomic"

	"github.com/maypok86/otter/v2"
)

// maxVariants bounds the variants of one URL, in memory and in Redis.
const maxVariants = 64

// memory is the tier in this process. A key maps to its variants, newest
// first, which all have one Vary. The slices are replaced, never changed.
type memory struct {
	cache     *otter.Cache[string, []*Entry] // nil when the tier is off
	entries   atomic.Int64
	evictions atomic.Uint64
}

func newMemory(size int64) *memory {
	m := &memory{}
	if size <= 0 {
		return m
	}
	m.cache = otter.Must(&otter.Options[string, []*Entry]{
		MaximumWeight: uint64(size),
		Weigher: func(_ string, variants []*Entry) uint32 {
			weight := 0
			for _, entry := range variants {
				weight += entry.weight()
			}
			return uint32(min(weight, math.MaxUint32))
		},
		OnAtomicDeletion: func(event otter.DeletionEvent[string, []*Entry]) {
			if event.WasEvicted() {
				m.entries.Add(-int64(len(event.Value)))
				m.evictions.Add(uint64(len(event.Value)))
			}
		},
	})
	return m
}

func (m *memory) get(key string) []*Entry {
	if m.cache == nil {
		return nil
	}
	variants, _ := m.cache.GetIfPresent(key)
	return variants
}

// peek is get without counting as a use.
func (m *memory) peek(key string) []*Entry {
	if m.cache == nil {
		return nil
	}
	found, _ := m.cache.GetEntryQuietly(key)
	return found.Value
}

// put stores entry, unless yieldsTo is true of the entry that it would replace.
func (m *memory) put(entry *Entry, yieldsTo func(held *Entry) bool) {
	m.update(entry.Key, func(held []*Entry) ([]*Entry, bool) {
		variants := []*Entry{entry}
		for _, other := range held {
			if other.Vary == entry.Vary && other.Variant != entry.Variant {
				variants = append(variants, other)
			} else if yieldsTo(other) {
				return nil, false
			}
		}
		return variants[:min(len(variants), maxVariants)], true
	})
}

func (m *memory) remove(key string, unwanted func(*Entry) bool) {
	m.update(key, func(held []*Entry) ([]*Entry, bool) {
		variants := slices.DeleteFunc(slices.Clone(held), unwanted)
		return variants, len(variants) != len(held)
	})
}

func (m *memory) update(key string, change func(held []*Entry) (variants []*Entry, changed bool)) {
	if m.cache == nil {
		return
	}
	// The cache keeps the first key that it is given. An entry's own would pin that entry's text for good.
	m.cache.Compute(string([]byte(key)), func(held []*Entry, _ bool) ([]*Entry, otter.ComputeOp) {
		variants, changed := change(held)
		if !changed {
			return nil, otter.CancelOp
		}
		m.entries.Add(int64(len(variants) - len(held)))
		if len(variants) == 0 {
			return nil, otter.InvalidateOp
		}
		return variants, otter.WriteOp
	})
}

// sweep removes every entry that is unwanted.
func (m *memory) sweep(unwanted func(*Entry) bool) {
	if m.cache == nil {
		return
	}
	for key, variants := range m.cache.All() {
		if slices.ContainsFunc(variants, unwanted) {
			m.remove(key, unwanted)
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
