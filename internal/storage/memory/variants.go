package memory

import "slices"

const (
	// MaxVariants bounds the variants of one key.
	MaxVariants = 64
	// maxUses is where a variant's count stops.
	maxUses = 255
)

// survivors appends to kept the records of held that stay when entry is put in: the other variants
// under its Vary. replaced is the record of its own variant, if there is one. The lock of s is held.
func (t *Tier[E]) survivors(kept []location, s *shard[E], held []location, entry *E, yieldsTo func(held *E) bool) (_ []location, replaced location, yields bool) {
	_, vary, variant := t.options.Identify(entry)
	for _, at := range held {
		r := t.log.record(at)
		switch _, otherVary, otherVariant := t.identify(r); {
		case otherVary == vary && otherVariant != variant:
			kept = append(kept, at)
		case yieldsTo(t.lend(s, r)):
			return nil, location{}, true
		case otherVary == vary:
			replaced = at
		}
	}
	return kept, replaced, false
}

// limitVariants takes out the least used of a key's records, and of equals the oldest, if it has too many.
// kept starts with the new record. previous was the newest before it. The shard's lock is held.
func (t *Tier[E]) limitVariants(kept []location, previous location) []location {
	if len(kept) < MaxVariants {
		return kept
	}
	if len(kept) > MaxVariants {
		coldest := 1
		for i := 2; i < len(kept); i++ {
			if t.log.record(kept[i]).uses <= t.log.record(kept[coldest]).uses {
				coldest = i
			}
		}
		kept = slices.Delete(kept, coldest, coldest+1)
		t.evictions.Add(1)
	}
	// The counts are halved at every 256th change, so that variants which were hot long ago do not keep their places.
	newest := t.log.record(kept[0])
	newest.changes = t.log.record(previous).changes + 1
	if newest.changes == 0 {
		for _, at := range kept {
			t.log.record(at).uses /= 2
		}
	}
	return kept
}
