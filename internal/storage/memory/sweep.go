package memory

// SweepBatch is how many keys Sweep visits between rests.
const SweepBatch = 256

// Sweep calls Options.Update for every entry, and removes those that are unwanted. unwanted is lent a copy with no lock
// held, so it may take its time. A million entries take long enough for requests to feel, so Sweep calls rest after each
// SweepBatch keys, and stops if that reports false.
func (t *Tier[E]) Sweep(unwanted func(*E) bool, rest func() bool) {
	var hashes []uint32
	var copies sweepCopies[E]
	visited := 0
	for i := range t.shards {
		s := &t.shards[i]
		hashes = t.beginSweep(s, hashes[:0])
		for _, hash := range hashes {
			visited++
			if visited%SweepBatch == 0 && !rest() {
				return
			}
			for _, entry := range t.copyAll(s, hash, &copies) {
				t.update(entry)
				if unwanted(entry) {
					key, _, _ := t.options.Identify(entry)
					t.Remove(key, func(held *E) bool { return t.options.ID(held) == t.options.ID(entry) })
				}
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

// sweepCopies is the memory that a sweep uses again for each key, so that it makes no garbage.
type sweepCopies[E any] struct {
	data            []byte
	spares, entries []*E
}

// copyAll returns the entries under hash. They are valid until the next call with the same copies.
func (t *Tier[E]) copyAll(s *shard[E], hash uint32, c *sweepCopies[E]) []*E {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	c.data, c.entries = c.data[:0], c.entries[:0]
	for found := range s.index.matches(hash) {
		for at := found.at; at != (location{}); at = t.log.record(at).older {
			if len(c.spares) == len(c.entries) {
				c.spares = append(c.spares, new(E))
			}
			r, entry, start := t.log.record(at), c.spares[len(c.entries)], len(c.data)
			if r.onHeap != 0 {
				entry = t.onHeap.get(r.onHeap)
			} else {
				c.data = append(c.data, r.bytes()[recordHead:]...)
				t.options.Unpack(entry, r.split(c.data[start:]))
			}
			c.entries = append(c.entries, entry)
		}
	}
	return c.entries
}
