package memory

import (
	"math/rand/v2"
	"sync/atomic"

	"github.com/herdgate/herdgate/keying"
)

const (
	// frontSlots and frontSize bound a shard's front: 4,096 keys and 4 MiB in the whole tier.
	frontSlots = 64
	frontSize  = 64 << 10
	// frontOverhead is the heap that an entry in the front takes beyond its record.
	frontOverhead = 384
	// One hit in frontOdds tries to take the place of another key, so that cold keys seldom do.
	frontOdds = 8
)

// front has ready-made entries for a shard's hottest keys, so that their hits take no lock and copy nothing.
// A key leaves it, under the shard's lock, before any of its records changes.
type front[E any] struct {
	// A slot has the variants of one key.
	slots [frontSlots]atomic.Pointer[frontEntry[E]]
	size  int
	// hand is the slot that last gave up its room.
	hand int
}

type frontEntry[E any] struct {
	entry *E
	next  *frontEntry[E]
	hash  keyHash
	at    location
	size  int
	// hits have yet to be counted in the record.
	hits atomic.Uint32
	// recent is set by a hit, and cleared by another key that wants the room.
	recent atomic.Bool
}

// getFromFront is Get for the entries in the front. It returns nil for the others.
func (t *Tier[E]) getFromFront(first *frontEntry[E], key string, fields keying.Fields) (entry *E, vary string) {
	heldKey, vary, variant := t.options.Identify(first.entry)
	if heldKey != key {
		return nil, ""
	}
	found := first
	if vary != "" || variant != "" {
		for wanted := keying.Variant(vary, fields); variant != wanted; {
			found = found.next
			if found == nil {
				return nil, ""
			}
			_, _, variant = t.options.Identify(found.entry)
		}
	}
	// A hot entry's counts stop changing, so that processors need not pass them to each other.
	if found.hits.Load() < maxUses {
		found.hits.Add(1)
	}
	if !first.recent.Load() {
		first.recent.Store(true)
	}
	return found.entry, vary
}

// offerToFront adds the entry of the record at, if there is room or colder keys give up theirs. The lock of s is held.
func (t *Tier[E]) offerToFront(s *shard[E], hash keyHash, at location, entry *E) {
	f, size := &s.front, int(t.log.record(at).size)+frontOverhead
	slot := &f.slots[hash.inFront()]
	first := slot.Load()
	taken := first != nil && (first.hash != hash || !t.sameKey(first.entry, entry))
	if (taken || f.size+size > frontSize) && rand.IntN(frontOdds) != 0 {
		return
	}
	free := !taken || t.dropIfCold(s, hash.inFront())
	if !free {
		return
	}
	for f.size+size > frontSize {
		f.hand = (f.hand + 1) % frontSlots
		emptied := t.dropIfCold(s, f.hand)
		if !emptied {
			return
		}
	}
	for other := slot.Load(); other != nil; other = other.next {
		if other.at == at { // another reader was first
			return
		}
	}
	f.size += size
	slot.Store(&frontEntry[E]{entry: entry, next: slot.Load(), hash: hash, at: at, size: size})
}

func (t *Tier[E]) sameKey(one, other *E) bool {
	oneKey, _, _ := t.options.Identify(one)
	otherKey, _, _ := t.options.Identify(other)
	return oneKey == otherKey
}

// dropIfCold empties a slot, unless it has had a hit since the last call. It reports whether the slot is empty.
func (t *Tier[E]) dropIfCold(s *shard[E], slot int) bool {
	first := s.front.slots[slot].Load()
	hot := first != nil && first.recent.Swap(false)
	if hot {
		return false
	}
	t.dropFromFront(s, slot)
	return true
}

// dropFromFront empties a slot, and counts its hits in the records. The lock of s is held.
func (t *Tier[E]) dropFromFront(s *shard[E], slot int) {
	for held := s.front.slots[slot].Swap(nil); held != nil; held = held.next {
		t.log.record(held.at).countHits(held.hits.Load())
		s.front.size -= held.size
	}
}
