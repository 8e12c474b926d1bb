package store

import (
	"slices"
	"sync/atomic"

	"github.com/herdgate/herdgate/internal/tier/memory"
	"github.com/herdgate/herdgate/keying"
)

func (s *Store) newMemory(size int64) *memory.Tier[Entry] {
	return memory.New(memory.Options[Entry]{
		Size:     size,
		Identify: func(e *Entry) (key, vary, variant string) { return e.Key, e.Vary, e.Variant },
		Weight:   (*Entry).weight,
		Pack:     pack,
		Unpack:   unpack,
		Update:   s.updatePurgeState,
		Uses:     func(e *Entry) *atomic.Uint32 { return &e.uses },
		Entered:  (*Entry).retainBody,
		Left:     (*Entry).releaseBody,
	})
}

// Get returns the variant of key in memory that fits fields, or nil, and the
// Vary that the key is known to have. The caller must Check the entry.
func (s *Store) Get(key string, fields keying.Fields) (entry *Entry, vary string) {
	entry, vary = s.memory.Get(key, fields)
	return entry.withWholeBody(), vary
}

// Lookup is Get without the copy of a large body. The entry's body is read through Content.
func (s *Store) Lookup(key string, fields keying.Fields) (entry *Entry, vary string) {
	return s.memory.Get(key, fields)
}

// Keep puts e in memory. An entry there that no purge has touched stays, if it was fetched later or e is purged.
func (s *Store) Keep(e *Entry) { s.Admit(e) }

// Admit is Keep, and reports whether memory holds e, or a copy with its ID,
// afterwards. A full tier makes room, so it is false only if the tier is off
// or smaller than e, or another entry stays as Keep describes.
func (s *Store) Admit(e *Entry) bool {
	return s.memory.Put(e, func(held *Entry) bool {
		return !s.Check(held).Touched && (held.id == e.id || held.Fetched > e.Fetched || s.Check(e).Purged)
	}) || slices.ContainsFunc(s.memory.Peek(e.Key), func(held *Entry) bool { return held.id == e.id })
}

// Drop removes e from memory, and leaves any entry that has replaced it.
func (s *Store) Drop(e *Entry) {
	s.memory.Remove(e.Key, func(held *Entry) bool { return held.id == e.id })
}
