package disk

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"

	"github.com/herdgate/herdgate/internal/storage/memory"
)

const (
	shardBits = 8
	// maxVariants is a power of two, because the low bits of a key's hash number its slots.
	maxVariants = memory.MaxVariants
)

// place is where a record is. Segment 0 is the queue of writes, and offset is then a ticket.
type place struct{ segment, offset uint32 }

// slot is the index's entry for one record.
type slot struct {
	id uint64
	place
	// length is that of the head, plus the body if that is small.
	length uint32
	// vary and variant are hashes. Records whose hashes collide only replace each other.
	vary, variant uint32
	// trustedUntil is the second, since the tier opened, up to which a large body counts as verified.
	trustedUntil uint32
}

func (s slot) queued() bool { return s.segment == 0 }

// replaces is true for the same variant, and for any variant under another Vary.
func (s slot) replaces(old slot) bool { return s.vary != old.vary || s.variant == old.variant }

// index finds records by the hash of their key. Its slots hold no pointers, so the collector does not scan them.
type index struct {
	shards  [1 << shardBits]shard
	entries atomic.Int64
}

type shard struct {
	// changing is held while records are replaced or removed, which takes disk writes. Lookups do not need it.
	changing sync.Mutex
	mutex    sync.RWMutex
	// slots has a key's records at hash, hash+1 and so on, oldest first.
	slots map[uint64]slot
	// queued has the records that wait to be written, by ticket.
	queued map[uint32]*write
}

func (t *Tier) hash(text string) uint64 {
	var digest xxhash.Digest
	digest.ResetWithSeed(t.salt)
	_, _ = digest.WriteString(text) // it never fails
	return digest.Sum64()
}

func (t *Tier) keyHash(key string) uint64 { return t.hash(key) &^ (maxVariants - 1) }

func (t *Tier) slotOf(r *Record, bodySize int64) slot {
	s := slot{id: r.ID, length: uint32(r.headSize()), vary: uint32(t.hash(r.Vary)), variant: uint32(t.hash(r.Variant))}
	if isSmall(bodySize) {
		s.length += uint32(bodySize)
	}
	return s
}

func (x *index) shard(hash uint64) *shard { return &x.shards[hash>>(64-shardBits)] }

// appendSlots needs the mutex.
func (s *shard) appendSlots(slots []slot, hash uint64) []slot {
	for i := range uint64(maxVariants) {
		next, found := s.slots[hash+i]
		if !found {
			break
		}
		slots = append(slots, next)
	}
	return slots
}

// add lists a record as its key's newest, and returns those that it displaces. w is set if the record is queued.
func (x *index) add(hash uint64, added slot, w *write) []located {
	return x.change(hash, func(position, count int, old slot) bool {
		return added.replaces(old) || position == 0 && count == maxVariants && !x.replacesAny(hash, added)
	}, &added, w)
}

// replacesAny needs the mutex.
func (x *index) replacesAny(hash uint64, added slot) bool {
	return slices.ContainsFunc(x.shard(hash).appendSlots(nil, hash), added.replaces)
}

// remove takes out and returns the key's unwanted records.
func (x *index) remove(hash uint64, unwanted func(slot) bool) []located {
	return x.change(hash, func(_, _ int, old slot) bool { return unwanted(old) }, nil, nil)
}

func (x *index) change(hash uint64, unwanted func(position, count int, old slot) bool, added *slot, w *write) (removed []located) {
	s := x.shard(hash)
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.slots == nil {
		s.slots, s.queued = map[uint64]slot{}, map[uint32]*write{}
	}
	var space [4]slot
	held := s.appendSlots(space[:0], hash)
	kept, count := held[:0], len(held)
	for position, old := range held {
		if !unwanted(position, count, old) {
			kept = append(kept, old)
			continue
		}
		gone := located{slot: old}
		if old.queued() {
			gone.write = s.queued[old.offset]
			delete(s.queued, old.offset)
		}
		removed = append(removed, gone)
	}
	if added != nil {
		kept = append(kept, *added)
		if w != nil {
			s.queued[added.offset] = w
		}
	}
	for i := range max(count, len(kept)) {
		if i < len(kept) {
			s.slots[hash+uint64(i)] = kept[i]
		} else {
			delete(s.slots, hash+uint64(i))
		}
	}
	x.entries.Add(int64(len(kept) - count))
	return removed
}

// update changes the slot of the record at a place, if it is still listed.
func (x *index) update(hash uint64, at place, change func(*slot)) {
	s := x.shard(hash)
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for i, held := range s.appendSlots(nil, hash) {
		if held.place == at {
			change(&held)
			if at.segment == 0 && !held.queued() {
				delete(s.queued, at.offset)
			}
			s.slots[hash+uint64(i)] = held
		}
	}
}

// located is a slot with what is needed to read its record.
type located struct {
	slot
	// write is set for a queued record, and file for another unless its segment has been deleted.
	write *write
	file  *segment
	// checked is the segment's, from a moment at which the record was listed.
	checked uint64
}

// locate appends a key's records to found, oldest first.
func (t *Tier) locate(found []located, hash uint64) []located {
	s := t.index.shard(hash)
	s.mutex.RLock()
	defer s.mutex.RUnlock()
	var space [4]slot
	for _, held := range s.appendSlots(space[:0], hash) {
		l := located{slot: held}
		if held.queued() {
			l.write = s.queued[held.offset]
		} else {
			l.file = t.segments.get(held.segment)
		}
		if l.file != nil {
			l.checked = l.file.checked.Load()
		}
		found = append(found, l)
	}
	return found
}
