package memory

import (
	"hash/maphash"
	"sync"
)

const shardCount = 64

// shard is the keys with the same low bits of their hash.
//
// Its lock is what keeps a reader from seeing reused memory: a reader holds it from finding a
// record until it has its copy, and the writer holds it to take a record out of the index, before it frees that record.
type shard[E any] struct {
	// front is changed under the lock, and read without it.
	front front[E]

	mutex sync.Mutex
	index index
	// lent is the entry that lend fills.
	lent E
}

// endLoan leaves no pointer into a segment that may be unmapped, and releases the lock.
func (s *shard[E]) endLoan() {
	var none E
	s.lent = none
	s.mutex.Unlock()
}

// keyHash is a key's seeded hash. Separate bits choose the shard, the slot of the front and the slot of the index.
type keyHash uint64

func (h keyHash) inFront() int    { return int(h / shardCount % frontSlots) }
func (h keyHash) inIndex() uint32 { return uint32(h >> 32) }

func (t *Tier[E]) shardOf(key string) (*shard[E], keyHash) {
	hash := keyHash(maphash.String(t.seed, key))
	return &t.shards[hash%shardCount], hash
}

// newest returns the first record of key, or nowhere. The lock of s is held.
func (t *Tier[E]) newest(s *shard[E], hash keyHash, key string) location {
	for found := range s.index.matches(hash.inIndex()) {
		if heldKey, _, _ := t.identify(t.log.record(found.at)); heldKey == key {
			return found.at
		}
	}
	return location{}
}

// appendRecords lists the records of key, newest first, with all their hits counted. The lock of s is held.
func (t *Tier[E]) appendRecords(list []location, s *shard[E], hash keyHash, key string) []location {
	if first := s.front.slots[hash.inFront()].Load(); first != nil && first.hash == hash {
		t.dropFromFront(s, hash.inFront())
	}
	for at := t.newest(s, hash, key); at != (location{}); at = t.log.record(at).older {
		list = append(list, at)
	}
	return list
}

// relink changes a key's records from held to kept. The lock of s has been held since
// appendRecords returned held, so the front has no copy of them.
func (t *Tier[E]) relink(s *shard[E], hash keyHash, held, kept []location) {
	var old, next location
	if len(held) > 0 {
		old = held[0]
	}
	for i := len(kept) - 1; i >= 0; i-- {
		t.log.record(kept[i]).older, next = next, kept[i]
	}
	s.index.replace(hash.inIndex(), old, next)
}
