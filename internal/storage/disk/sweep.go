package disk

// sweepBatch is how many records Sweep reads between rests.
const sweepBatch = 256

// Sweep reads the segments that were last checked before the tick horizon, and
// removes the unwanted records. unwanted must be true of every record that a
// purge has touched: the rest count as checked up to now, so the purge log can
// forget what came before. Sweep stops if rest reports false.
func (t *Tier) Sweep(horizon uint64, unwanted func(Record) bool, rest func() bool) {
	records := 0
	for _, s := range t.segments.list() {
		if max(s.checked.Load(), s.firstTick) >= horizon {
			continue
		}
		sealed := s.sealed.Load() || t.Seal()
		if !sealed {
			return
		}
		tick, kept := t.Purges().Head().Tick, 0
		finished := t.eachListed(s, func(hash uint64, l located) bool {
			if h, found := t.read(hash, l); found && unwanted(h.Record) {
				t.remove(hash, l.id)
			} else if found {
				kept++
			}
			records++
			return records%sweepBatch != 0 || rest()
		})
		switch {
		case !finished:
			return
		case kept == 0:
			t.deleteSegment(s)
		default:
			s.checked.Store(tick)
			t.saveIndex(s)
		}
	}
}

// Any reports whether selected is true of some record. Their bodies must not be read.
func (t *Tier) Any(selected func(Record) bool) bool {
	for i := range t.index.shards {
		s := &t.index.shards[i]
		var hashes []uint64
		s.mutex.RLock()
		for hash := range s.slots {
			if hash%maxVariants == 0 {
				hashes = append(hashes, hash)
			}
		}
		s.mutex.RUnlock()
		for _, hash := range hashes {
			for _, l := range t.locate(nil, hash) {
				if h, found := t.read(hash, l); found && selected(h.Record) {
					return true
				}
			}
		}
	}
	return false
}
