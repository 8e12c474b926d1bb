package memory

import "slices"

const (
	// MaxVariants bounds the variants of one key.
	MaxVariants = 64
	// maxUses is where a variant's count stops, so that hits on a hot one write nothing.
	maxUses = 255
	// agingPeriod is how many changes to a full key pass before its counts are halved.
	agingPeriod = 4 * MaxVariants
)

// variants is the entries of one key, which all have one Vary. Most keys have
// one entry, and then it takes no allocation. It is replaced, never changed.
type variants[E any] struct {
	newest *E
	older  *olderVariants[E]
}

type olderVariants[E any] struct {
	entries []*E
	// changes counts the changes made to the key while it had MaxVariants entries.
	changes int
}

func (v variants[E]) list() []*E {
	switch {
	case v.newest == nil:
		return nil
	case v.older == nil:
		return []*E{v.newest}
	}
	return append([]*E{v.newest}, v.older.entries...)
}

// nextVariants packs kept, which replaces current. It also ages the counts, so
// that variants which were hot long ago do not keep their places for ever.
func (t *Tier[E]) nextVariants(current variants[E], kept []*E) variants[E] {
	if len(kept) == 1 {
		return variants[E]{newest: kept[0]}
	}
	older := &olderVariants[E]{entries: kept[1:]}
	if current.older != nil && len(kept) == MaxVariants {
		if older.changes = current.older.changes + 1; older.changes%agingPeriod == 0 {
			for _, entry := range kept {
				uses := t.options.Uses(entry)
				uses.Store(uses.Load() / 2)
			}
		}
	}
	return variants[E]{newest: kept[0], older: older}
}

func (t *Tier[E]) findOlder(held variants[E], wanted string) *E {
	if held.older != nil {
		for _, entry := range held.older.entries {
			if _, _, variant := t.options.Identify(entry); variant == wanted {
				return entry
			}
		}
	}
	return nil
}

func (t *Tier[E]) countUse(entry *E) {
	if uses := t.options.Uses(entry); uses.Load() < maxUses {
		uses.Add(1)
	}
}

// inheritUses gives entry the count of the variant that it replaces.
func (t *Tier[E]) inheritUses(entry *E, held []*E) {
	_, vary, variant := t.options.Identify(entry)
	for _, other := range held {
		if _, otherVary, otherVariant := t.options.Identify(other); otherVary == vary && otherVariant == variant {
			t.options.Uses(entry).Store(t.options.Uses(other).Load())
		}
	}
}

// merge returns what a key holds once entry is put in, and how many other
// variants had to go. Those are the least used, and of equals the oldest.
func (t *Tier[E]) merge(entry *E, held []*E, yieldsTo func(held *E) bool) (kept []*E, displaced int) {
	key, vary, variant := t.options.Identify(entry)
	kept = append(make([]*E, 0, len(held)+1), entry)
	for _, other := range held {
		switch otherKey, otherVary, otherVariant := t.options.Identify(other); {
		case otherKey != key:
		case otherVary == vary && otherVariant != variant:
			kept = append(kept, other)
		case yieldsTo(other):
			return held, 0
		}
	}
	if t.weigh(kept[:1]) > t.maxKeyWeight() {
		return slices.Delete(kept, 0, 1), 0
	}
	for ; len(kept) > MaxVariants || t.weigh(kept) > t.maxKeyWeight(); displaced++ {
		coldest := 1
		for i := 2; i < len(kept); i++ {
			if t.options.Uses(kept[i]).Load() <= t.options.Uses(kept[coldest]).Load() {
				coldest = i
			}
		}
		kept = slices.Delete(kept, coldest, coldest+1)
	}
	return kept, displaced
}
