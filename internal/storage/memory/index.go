package memory

import "iter"

const smallestIndex = 8

// index leads from a key's hash to its newest record. It is a table with linear probing, and holds no pointers.
// Keys with one hash have a slot each, so the caller compares the records' keys.
type index struct {
	slots []slot
	block block
	used  int
}

type slot struct {
	hash uint32
	at   location
}

func (s slot) empty() bool { return s.at == location{} }

// matches yields the slots that have hash. The table must not change meanwhile.
func (x *index) matches(hash uint32) iter.Seq[*slot] {
	return func(yield func(*slot) bool) {
		if x.used == 0 {
			return
		}
		for i := x.wrap(hash); !x.slots[i].empty(); i = x.wrap(i + 1) {
			if x.slots[i].hash == hash && !yield(&x.slots[i]) {
				return
			}
		}
	}
}

func (x *index) wrap(position uint32) uint32 { return position & uint32(len(x.slots)-1) }

// position finds a slot with this content. There must be one, or wanted must be empty.
func (x *index) position(hash uint32, wanted location) uint32 {
	i := x.wrap(hash)
	for x.slots[i].at != wanted {
		i = x.wrap(i + 1)
	}
	return i
}

// replace changes a key's record from old to next. Either may be nowhere, to add or remove the key.
func (x *index) replace(hash uint32, old, next location) {
	switch nowhere := (location{}); {
	case old == next:
	case next == nowhere:
		x.remove(x.position(hash, old))
	case old == nowhere:
		x.used++
		if x.used > len(x.slots)/4*3 {
			x.resize(max(2*len(x.slots), smallestIndex))
		}
		fallthrough
	default:
		x.slots[x.position(hash, old)] = slot{hash, next}
	}
}

// remove empties a slot, and moves back the later ones that a search would no longer reach.
func (x *index) remove(gap uint32) {
	for i := x.wrap(gap + 1); !x.slots[i].empty(); i = x.wrap(i + 1) {
		if x.wrap(i-x.slots[i].hash) >= x.wrap(i-gap) {
			x.slots[gap], gap = x.slots[i], i
		}
	}
	x.slots[gap] = slot{}
	x.used--
	if x.used < len(x.slots)/4 && len(x.slots) > smallestIndex {
		x.resize(len(x.slots) / 2)
	}
}

func (x *index) resize(size int) {
	old, oldBlock := x.slots, x.block
	x.slots, x.block = allocateSlice[slot](size)
	for _, s := range old {
		if !s.empty() {
			x.slots[x.position(s.hash, location{})] = s
		}
	}
	oldBlock.free()
}

func (x *index) appendHashes(hashes []uint32) []uint32 {
	for _, s := range x.slots {
		if !s.empty() {
			hashes = append(hashes, s.hash)
		}
	}
	return hashes
}
