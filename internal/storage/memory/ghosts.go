package memory

import "math/bits"

// ghosts remembers the keys that were lately evicted without a hit. A key that
// returns while it is remembered skips probation. A collision only forgets a key early.
type ghosts struct {
	slots []ghost
	block block
	// clock counts the keys added.
	clock uint32
}

type ghost struct{ hash, added uint32 }

// add remembers a key. The tier holds this many entries.
func (g *ghosts) add(hash keyHash, entries int64) {
	if size := int64(len(g.slots)); size <= entries || size > 8*(entries+1) {
		g.block.free()
		g.slots, g.block = allocateSlice[ghost](1 << bits.Len64(uint64(entries)))
	}
	g.clock++
	*g.slotOf(hash) = ghost{hash.inIndex(), g.clock}
}

// has reports whether the key is among the last that were added, as many as the tier has entries.
func (g *ghosts) has(hash keyHash, entries int64) bool {
	if len(g.slots) == 0 {
		return false
	}
	found := g.slotOf(hash)
	return found.hash == hash.inIndex() && int64(g.clock-found.added) < entries
}

func (g *ghosts) slotOf(hash keyHash) *ghost { return &g.slots[hash&keyHash(len(g.slots)-1)] }
