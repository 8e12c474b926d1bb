package store

import (
	"net/http"
	"slices"
	"sync/atomic"

	"github.com/herdgate/herdgate/internal/storage/memory"
	"github.com/herdgate/herdgate/keying"
)

func (s *Store) newMemory(size int64) *memory.Tier[Entry] {
	return memory.New(memory.Options[Entry]{
		Size:      size,
		Identify:  func(e *Entry) (key, vary, variant string) { return e.Key, e.Vary, e.Variant },
		Weight:    (*Entry).weight,
		Pack:      pack,
		Unpack:    unpack,
		ID:        (*Entry).ID,
		Update:    s.updatePurgeState,
		WriteBack: writeBackPurgeState,
		Uses:      func(e *Entry) *atomic.Uint32 { return &e.uses },
		Entered:   (*Entry).retainBody,
		Left:      s.leftMemory,
	})
}

// leftMemory lets the disk skip a large body that only its queue would keep in memory. Slices
// are exempt, because one download can outrun the disk. The budget of bodies bounds them.
func (s *Store) leftMemory(e *Entry) {
	if s.disk != nil && e.stream != nil && e.Status != http.StatusPartialContent {
		s.disk.LeftMemory(e.Key, e.id)
	}
	e.releaseBody()
}

// MemorySize is Options.MemorySize.
func (s *Store) MemorySize() int64 { return s.memorySize }

// OnlyInMemory reports whether an entry that memory evicts now is lost, because there is no disk and Redis is not in use.
func (s *Store) OnlyInMemory() bool { return s.disk == nil && !s.Sharing() }

// Get returns the variant of key in memory or on disk that fits fields, or nil, and the
// Vary that the key is known to have. The caller must Check the entry.
func (s *Store) Get(key string, fields keying.Fields) (entry *Entry, vary string) {
	entry, vary = s.Lookup(key, fields)
	return entry.withWholeBody(), vary
}

// Lookup is Get without the copy of a large body. The entry's body is read through Content.
func (s *Store) Lookup(key string, fields keying.Fields) (entry *Entry, vary string) {
	entry, vary, _ = s.Find(key, fields)
	return entry, vary
}

// Keep puts e in memory and on disk. An entry there that no purge has touched stays, if it was fetched later or e is purged.
func (s *Store) Keep(e *Entry) { s.Admit(e) }

// Admit is Keep, and reports whether either holds e, or a copy with its ID,
// afterwards. A full tier makes room, so it is false only if the tier is off
// or smaller than e, or another entry stays as Keep describes.
func (s *Store) Admit(e *Entry) bool {
	onDisk := s.admitToDisk(e)
	if e.Content().IsInFile() { // it stays out of memory, where it would outlast its file
		for _, held := range s.memory.Peek(e.Key) {
			if (held.Vary != e.Vary || held.Variant == e.Variant) && !s.outranks(held, e) {
				s.dropFromMemory(held)
			}
		}
		return onDisk
	}
	return s.admitToMemory(e) || onDisk
}

// outranks reports whether held stays when e arrives to replace it.
func (s *Store) outranks(held, e *Entry) bool {
	return !s.Check(held).Touched && (held.id == e.id || held.Fetched > e.Fetched || s.Check(e).Purged)
}

func (s *Store) admitToMemory(e *Entry) bool {
	// Patterns can take long to run, so they are run before Put takes its locks.
	var judged map[uint64]bool
	if s.log.HasPatterns() {
		judged = map[uint64]bool{}
		for _, held := range s.memory.Peek(e.Key) {
			judged[held.id] = s.outranks(held, e)
		}
	}
	stored := s.memory.Put(e, func(held *Entry) bool {
		if stays, known := judged[held.id]; known {
			return stays
		}
		return s.outranks(held, e)
	})
	return stored || slices.ContainsFunc(s.memory.Peek(e.Key), func(held *Entry) bool { return held.id == e.id })
}

// Drop removes e from memory and disk, and leaves any entry that has replaced it.
func (s *Store) Drop(e *Entry) {
	s.dropFromDisk(e) // first, or a hit there could put it back in memory
	s.dropFromMemory(e)
}

func (s *Store) dropFromMemory(e *Entry) {
	s.memory.Remove(e.Key, func(held *Entry) bool { return held.id == e.id })
}
