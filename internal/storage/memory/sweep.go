package memory

import "strings"

// SweepBatch is how many keys Sweep visits between rests.
const SweepBatch = 256

// Sweep removes every entry that is unwanted, and calls Options.Update for all that are packed. A million entries
// take long enough for requests to feel, so it calls rest after each SweepBatch keys, and stops if that reports false.
// unwanted is lent its entry, and may be asked twice about one.
func (t *Tier[E]) Sweep(unwanted func(*E) bool, rest func() bool) {
	var hashes []uint32
	visited := 0
	for i := range t.shards {
		s := &t.shards[i]
		hashes = t.beginSweep(s, hashes[:0])
		for _, hash := range hashes {
			if visited++; visited%SweepBatch == 0 && !rest() {
				return
			}
			for _, key := range t.keysWith(s, hash, unwanted) {
				t.Remove(key, unwanted)
			}
		}
	}
}

// beginSweep lists a shard's keys by hash, because slots move while the sweep rests.
// It also empties the front, whose copies Options.Update does not reach.
func (t *Tier[E]) beginSweep(s *shard[E], hashes []uint32) []uint32 {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for slot := range frontSlots {
		t.dropFromFront(s, slot)
	}
	return s.index.appendHashes(hashes)
}

// keysWith returns the keys under hash that have an unwanted entry.
func (t *Tier[E]) keysWith(s *shard[E], hash uint32, unwanted func(*E) bool) (keys []string) {
	s.mutex.Lock()
	defer s.endLoan()
	for found := range s.index.matches(hash) {
		for at := found.at; at != (location{}); at = t.log.record(at).older {
			if r := t.log.record(at); unwanted(t.lend(s, r)) {
				key, _, _ := t.identify(r)
				keys = append(keys, strings.Clone(key))
				break
			}
		}
	}
	return keys
}
