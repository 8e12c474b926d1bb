// Package memory is the tier in this process: entries by key and variant,
// bounded in bytes. It always admits a new entry that is not larger than the
// tier, and a scan of cold keys does not evict the hot ones.
//
// Entries are packed into large segments outside Go's heap, and the index holds no pointers,
// so the collector does not visit them. A hit copies its entry out, except for the
// hottest keys, whose copies are kept. Entries above 16 KiB stay on the heap as they are.
//
// The functions given to InUse, Put, Remove and Sweep are lent an entry: they must not keep it, or any of
// its strings or bytes. Except for Sweep's, they run under a lock, so they must be quick and not call the tier.
package memory

import (
	"hash/maphash"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/herdgate/herdgate/keying"
)

// Options sizes a Tier and tells it how to handle an entry of type E. The functions must not call the tier.
type Options[E any] struct {
	// Size bounds the memory that the entries and their index take. 0 turns the tier off.
	Size int64
	// Identify returns an entry's key, Vary and variant, as package keying makes them.
	Identify func(*E) (key, vary, variant string)
	// Weight is the memory that an entry takes on the heap, with 80 bytes for the tier's
	// record of it. It must not change while the tier holds the entry.
	Weight func(*E) int

	// Pack appends all of an entry but what Identify returns, in fewer bytes than
	// its weight. If it reports false, the entry stays on the heap.
	Pack func(dst []byte, entry *E) ([]byte, bool)
	// Unpack overwrites entry. The entry may point into from.
	Unpack func(entry *E, from Packed)
	// ID tells an entry from the others that its key has or had.
	ID func(*E) uint64
	// Update is given each entry that Get, Peek or Sweep takes from the segments, with no lock held. If it
	// reports a change, WriteBack is called to make the same change in stored, the tier's own Packed.Data.
	Update    func(*E) (changed bool)
	WriteBack func(entry *E, stored []byte)
	// Uses returns a counter inside the entry, which Peek sets to the variant's hits.
	Uses func(*E) *atomic.Uint32

	// Entered is called when an entry that stays on the heap enters, before any reader
	// can find it. Left is called once for each such call, when the entry leaves for any
	// cause, Close included. A Get that runs at the same time as Left may still return the entry.
	Entered, Left func(*E)
}

// Packed is an entry as a segment holds it.
type Packed struct {
	Key, Vary, Variant string
	// Data is what Options.Pack appended.
	Data []byte
}

// Tier is safe for concurrent use.
type Tier[E any] struct {
	options Options[E]
	seed    maphash.Seed
	shards  [shardCount]shard[E]

	// writer is held for every change to the segments or the index, and is taken before a shard's lock.
	writer sync.Mutex
	log    segmentLog
	onHeap registry[E]
	ghosts ghosts
	closed bool
	// The writer reuses these.
	scratch    []byte
	held, kept [MaxVariants + 1]location

	entries, bytes atomic.Int64
	evictions      atomic.Uint64
}

// New returns an empty Tier. It must be closed.
func New[E any](options Options[E]) *Tier[E] {
	options.Size = max(options.Size, 0)
	return &Tier[E]{options: options, seed: maphash.MakeSeed(), log: segmentLog{segmentSize: segmentSizeFor(options.Size)}}
}

// Get returns the variant of key that fits fields, or nil, and the Vary of the key's entries.
func (t *Tier[E]) Get(key string, fields keying.Fields) (entry *E, vary string) {
	if t.options.Size <= 0 {
		return nil, ""
	}
	s, hash := t.shardOf(key)
	if first := s.front.slots[hash.inFront()].Load(); first != nil && first.hash == hash {
		entry, vary = t.getFromFront(first, key, fields)
		if entry != nil {
			return entry, vary
		}
	}
	entry, vary = t.getFromSegments(s, hash, key, fields)
	if entry != nil {
		t.update(entry)
	}
	return entry, vary
}

// update calls Options.Update, and writes a change back if the tier still holds the entry.
func (t *Tier[E]) update(entry *E) {
	changed := t.options.Update(entry)
	if !changed {
		return
	}
	key, _, _ := t.options.Identify(entry)
	s, hash := t.shardOf(key)
	s.mutex.Lock()
	defer s.endLoan()
	for at := t.newest(s, hash, key); at != (location{}); at = t.log.record(at).older {
		if r := t.log.record(at); r.onHeap == 0 && t.options.ID(t.lend(s, r)) == t.options.ID(entry) {
			t.options.WriteBack(entry, r.packed().Data)
			return
		}
	}
}

func (t *Tier[E]) getFromSegments(s *shard[E], hash keyHash, key string, fields keying.Fields) (entry *E, vary string) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	at := t.newest(s, hash, key)
	if at == (location{}) {
		return nil, ""
	}
	r := t.log.record(at)
	_, vary, variant := t.identify(r)
	vary = strings.Clone(vary)
	for wanted := keying.Variant(vary, fields); variant != wanted; {
		at = r.older
		if at == (location{}) {
			return nil, vary
		}
		r = t.log.record(at)
		_, _, variant = t.identify(r)
	}
	r.countHits(1)
	entry = t.copyOut(r)
	t.offerToFront(s, hash, at, entry)
	return entry, vary
}

// Peek lists a key's entries, newest first. It does not count as a use.
func (t *Tier[E]) Peek(key string) (entries []*E) {
	s, hash := t.shardOf(key)
	s.mutex.Lock()
	for _, at := range t.appendRecords(nil, s, hash, key) {
		r := t.log.record(at)
		entry := t.copyOut(r)
		t.options.Uses(entry).Store(uint32(r.uses))
		entries = append(entries, entry)
	}
	s.mutex.Unlock()
	for _, entry := range entries {
		t.update(entry)
	}
	return entries
}

// InUse reports whether selected is true of an entry of key that has had
// a hit, or was stored again soon after its eviction. It does not count as a use.
func (t *Tier[E]) InUse(key string, selected func(*E) bool) bool {
	s, hash := t.shardOf(key)
	s.mutex.Lock()
	defer s.endLoan()
	var space [4]location
	return slices.ContainsFunc(t.appendRecords(space[:0], s, hash, key), func(at location) bool {
		r := t.log.record(at)
		return (r.uses > 0 || t.log.queueOf(at) == &t.log.main) && selected(t.lend(s, r))
	})
}

// Put stores entry, unless yieldsTo is true of an entry that it would replace.
// An entry that weighs more than the tier's size only removes those that it would replace. Put
// reports whether it stored the entry. What it evicts has left when it returns.
func (t *Tier[E]) Put(entry *E, yieldsTo func(held *E) bool) (stored bool) {
	if t.options.Size <= 0 {
		return false
	}
	t.writer.Lock()
	defer t.writer.Unlock()
	if t.closed {
		return false
	}
	key, _, _ := t.options.Identify(entry)
	var added location
	t.change(key, func(s *shard[E], hash keyHash, held []location) []location {
		kept, replaced, yields := t.survivors(t.kept[:1], s, held, entry, yieldsTo)
		switch {
		case yields:
			return held
		case int64(t.options.Weight(entry)) > t.options.Size:
			return kept[1:]
		}
		added = t.admit(entry, hash, replaced)
		kept[0] = added
		if len(held) == 0 {
			return kept
		}
		return t.limitVariants(kept, held[0])
	})
	t.makeRoom(added)
	return added != location{}
}

// admit writes entry's record. It takes over the queue and the counts of the record that it replaces, if any.
func (t *Tier[E]) admit(entry *E, hash keyHash, replaced location) location {
	switch {
	case replaced != location{}:
		at := t.write(t.log.queueOf(replaced), entry)
		old, r := t.log.record(replaced), t.log.record(at)
		r.uses, r.heat = old.uses, old.heat
		return at
	case t.ghosts.has(hash, t.log.entries()):
		return t.write(&t.log.main, entry)
	}
	return t.write(&t.log.probation, entry)
}

// Remove takes out the entries of key that are unwanted.
func (t *Tier[E]) Remove(key string, unwanted func(*E) bool) {
	t.writer.Lock()
	defer t.writer.Unlock()
	t.change(key, func(s *shard[E], _ keyHash, held []location) []location {
		return slices.DeleteFunc(append(t.kept[:0], held...), func(at location) bool { return unwanted(t.lend(s, t.log.record(at))) })
	})
	t.makeRoom(location{})
}

// change replaces the records of key with those that choose returns, in one step for readers, and frees the others.
func (t *Tier[E]) change(key string, choose func(s *shard[E], hash keyHash, held []location) (kept []location)) {
	s, hash := t.shardOf(key)
	s.mutex.Lock()
	defer s.endLoan()
	held := t.appendRecords(t.held[:0], s, hash, key)
	kept := choose(s, hash, held)
	t.relink(s, hash, held, kept)
	for _, at := range held {
		if !slices.Contains(kept, at) {
			t.release(at)
		}
	}
}

// Entries is the number of entries held.
func (t *Tier[E]) Entries() int64 { return t.entries.Load() }

// Bytes is the memory that they take, with their share of the index.
func (t *Tier[E]) Bytes() int64 { return t.bytes.Load() }

// Evictions counts the entries that left to make room for others.
func (t *Tier[E]) Evictions() uint64 { return t.evictions.Load() }

// Close removes every entry, stops the tier from storing, and gives its memory back.
// The entries that Get and Peek have returned stay valid.
func (t *Tier[E]) Close() {
	t.writer.Lock()
	defer t.writer.Unlock()
	t.closed = true
	for i := range t.shards {
		s := &t.shards[i]
		s.mutex.Lock()
		for slot := range frontSlots {
			t.dropFromFront(s, slot)
		}
		s.index.block.free()
		s.index = index{}
		s.mutex.Unlock()
	}
	for _, q := range [...]*queue{&t.log.probation, &t.log.main} {
		for q.entries > 0 {
			t.release(q.segments[0].first())
		}
	}
	t.log.freeSpares()
	t.ghosts.block.free()
	t.ghosts = ghosts{}
	t.entries.Store(0)
	t.bytes.Store(0)
}
