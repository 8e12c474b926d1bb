package advisor

import (
	"hash/maphash"
	"math/bits"
	"slices"
	"sync/atomic"
)

// id stands for a name, a value, a path or a body.
type id uint64

type hasher struct{ seed maphash.Seed }

func (h hasher) of(text string) id { return id(maphash.String(h.seed, text)) }

// and combines two ids. The order matters.
func (a id) and(b id) id {
	high, low := bits.Mul64(uint64(a)^0x9e3779b97f4a7c15, bits.RotateLeft64(uint64(b), 29)^0xd6e8feb86659fd93)
	return id(high ^ low)
}

// bloom is a set of a fixed size that never forgets. It may claim an id that it was not given,
// so it holds only what speaks against a suggestion. It is safe for concurrent use.
type bloom [1 << 14]atomic.Uint64

const (
	bloomIndexBits = 20
	bloomProbes    = 3
)

func (b *bloom) probe(key id, n int) (word *atomic.Uint64, bit uint64) {
	index := uint64(key) >> (n * bloomIndexBits) % (1 << bloomIndexBits)
	return &b[index/64], 1 << (index % 64)
}

// add reports whether key is new.
func (b *bloom) add(key id) (added bool) {
	for n := range bloomProbes {
		if word, bit := b.probe(key, n); word.Load()&bit == 0 {
			word.Or(bit)
			added = true
		}
	}
	return added
}

func (b *bloom) has(key id) bool {
	for n := range bloomProbes {
		if word, bit := b.probe(key, n); word.Load()&bit == 0 {
			return false
		}
	}
	return true
}

// crowded reports whether the set is so full that it claims one in eight ids or more.
func (b *bloom) crowded() bool {
	set := 0
	for i := range b {
		set += bits.OnesCount64(b[i].Load())
	}
	return set >= 1<<bloomIndexBits/2
}

func (b *bloom) clone() *bloom {
	clone := new(bloom)
	for i := range b {
		clone[i].Store(b[i].Load())
	}
	return clone
}

// many is how many distinct ids a few counts.
const many = 8

// few counts distinct ids, up to many.
type few struct {
	ids   [many]uint32
	count uint8
}

func (f *few) add(key id) {
	if f.count < many && !f.has(key) {
		f.ids[f.count] = uint32(key)
		f.count++
	}
}

func (f *few) has(key id) bool { return slices.Contains(f.ids[:f.count], uint32(key)) }

func (f *few) len() int { return int(f.count) }

func (f *few) merge(other *few) {
	for _, key := range other.ids[:other.count] {
		f.add(id(key))
	}
}
