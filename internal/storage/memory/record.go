package memory

import (
	"bytes"
	"unsafe"
)

const (
	// maxPacked is the weight above which an entry stays on the heap. Copying
	// such an entry for each hit would cost more than the collector spends on it.
	maxPacked = 16 << 10
	// indexShare is an entry's average share of the index and of the ghosts.
	indexShare = 40

	recordHead  = int(unsafe.Sizeof(record{}))
	recordAlign = int(unsafe.Alignof(record{}))
)

// location is where a record is. The zero value is nowhere.
type location struct{ segment, offset uint32 }

// record is the head of an entry in a segment. The key, the Vary, the variant and
// what Options.Pack wrote follow it, unless the entry stays on the heap.
type record struct {
	// older is the key's next variant. The shard's lock guards it.
	older location
	// size includes this head.
	size uint32
	// onHeap is the entry's number in Tier.onHeap, or 0 if it is packed.
	onHeap                               uint32
	keyLength, varyLength, variantLength uint16
	// uses counts hits, to choose among a key's variants. heat counts them to choose among all entries.
	// changes counts the changes to a key that has MaxVariants. The shard's lock guards all three.
	uses, heat, changes uint8
	// dead says that the index no longer leads here. Only the writer uses it.
	dead bool
}

func (r *record) bytes() []byte { return unsafe.Slice((*byte)(unsafe.Pointer(r)), r.size) }

// span is the distance to the next record.
func (r *record) span() int { return aligned(int(r.size)) }

func aligned(size int) int { return (size + recordAlign - 1) &^ (recordAlign - 1) }

// split cuts data, which is the record's bytes after the head or a copy of them. It copies nothing.
func (r *record) split(data []byte) (p Packed) {
	cut := func(length uint16) string {
		text := unsafe.String(unsafe.SliceData(data), length)
		data = data[length:]
		return text
	}
	p.Key, p.Vary, p.Variant = cut(r.keyLength), cut(r.varyLength), cut(r.variantLength)
	p.Data = data[:len(data):len(data)]
	return p
}

func (r *record) packed() Packed { return r.split(r.bytes()[recordHead:]) }

func (r *record) countHits(hits uint32) {
	r.uses = uint8(min(uint32(r.uses)+hits, maxUses))
	r.heat = uint8(min(uint32(r.heat)+hits, maxHeat))
}

// write appends entry to q. The index does not lead to it yet.
func (t *Tier[E]) write(q *queue, entry *E) location {
	var head record
	data, packed := t.scratch[:0], false
	if key, vary, variant := t.options.Identify(entry); t.options.Weight(entry) <= maxPacked {
		data, packed = t.options.Pack(append(append(append(data, key...), vary...), variant...), entry)
		t.scratch = data
		head = record{keyLength: uint16(len(key)), varyLength: uint16(len(vary)), variantLength: uint16(len(variant))}
	}
	if !packed {
		head, data = record{onHeap: t.onHeap.add(entry)}, nil
		t.options.Entered(entry)
	}
	head.size = uint32(recordHead + len(data))
	at, r := t.log.append(q, head, t.cost(&head))
	copy(r.bytes()[recordHead:], data)
	return at
}

// release frees a record that the index no longer leads to.
func (t *Tier[E]) release(at location) {
	r := t.log.record(at)
	cost := t.cost(r)
	if r.onHeap != 0 {
		t.options.Left(t.onHeap.get(r.onHeap))
		t.onHeap.remove(r.onHeap)
	}
	t.log.remove(at, cost)
}

// cost is what a record counts against the tier's size.
func (t *Tier[E]) cost(r *record) int64 {
	if r.onHeap != 0 {
		return int64(t.options.Weight(t.onHeap.get(r.onHeap)))
	}
	return int64(r.span() + indexShare)
}

// identify returns strings that last only as long as the record.
func (t *Tier[E]) identify(r *record) (key, vary, variant string) {
	if r.onHeap != 0 {
		return t.options.Identify(t.onHeap.get(r.onHeap))
	}
	p := r.packed()
	return p.Key, p.Vary, p.Variant
}

// copyOut returns the record's entry, which stays valid whatever becomes of the record. The shard's lock is held.
func (t *Tier[E]) copyOut(r *record) *E {
	if r.onHeap != 0 {
		return t.onHeap.get(r.onHeap)
	}
	entry := new(E)
	t.options.Unpack(entry, r.split(bytes.Clone(r.bytes()[recordHead:])))
	return entry
}

// lend returns the record's entry without a copy. It is valid until the next call, or until s.endLoan.
func (t *Tier[E]) lend(s *shard[E], r *record) *E {
	if r.onHeap != 0 {
		return t.onHeap.get(r.onHeap)
	}
	t.options.Unpack(&s.lent, r.packed())
	return &s.lent
}
