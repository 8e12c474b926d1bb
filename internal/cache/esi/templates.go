package esi

import (
	"encoding/binary"
	"encoding/hex"
	"hash/maphash"
	"strconv"
	"time"
	"unsafe"

	"golang.org/x/sync/singleflight"

	"github.com/herdgate/herdgate/internal/cache/compress"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/store"
)

// Templates prepares each version of a stored response once.
//
// The result is an entry of the memory tier, like a compressed copy, so MEMORY_SIZE counts it. Its key is no URL, and
// it is found only through the very entry that it was made from. So it needs no freshness and no purge of its own.
type Templates struct {
	store  *store.Store
	making singleflight.Group
}

// NewTemplates returns the Templates of s.
func NewTemplates(s *store.Store) *Templates { return &Templates{store: s} }

// mark starts a record's key. Its first byte is that of a compressed copy's: see compress.Label.
const mark = "\x1fesi"

var keySeed = maphash.MakeSeed()

// appendKey writes a key that all versions of a variant share. Variants whose keys collide only replace each other's records.
func appendKey(dst []byte, parent *store.Entry, form Form) []byte {
	var raw [8]byte
	binary.BigEndian.PutUint64(raw[:], maphash.Comparable(keySeed, struct {
		key, variant string
		form         Form
	}{parent.Key, parent.Variant, form}))
	return hex.AppendEncode(append(dst, mark...), raw[:])
}

// Find returns what Make has kept for parent. It takes no lock.
func (t *Templates) Find(parent *store.Entry, form Form) (Prepared, bool) {
	var space [32]byte
	held, _ := t.store.Lookup(string(appendKey(space[:0], parent, form)), nil)
	if held == nil || !compress.BelongsTo(held, parent) {
		return Prepared{}, false
	}
	return decodePrepared(held.Body), true
}

// Make calls prepare and keeps its result, unless another call for parent has done so or is doing so.
func (t *Templates) Make(parent *store.Entry, form Form, prepare func() (Prepared, error)) (Prepared, error) {
	key, own := string(appendKey(nil, parent, form)), false
	made, err, _ := t.making.Do(key+strconv.FormatUint(parent.ID(), 36), func() (any, error) {
		if found, isKept := t.Find(parent, form); isKept {
			return found, nil
		}
		own = true
		prepared, err := prepare()
		if err == nil {
			record := store.Response{Key: key, Tags: compress.Label(parent), Status: parent.Status, Fetched: parent.Fetched, Discard: parent.Discard}
			t.store.Keep(store.NewEntryWithBody(record, object.Inline(prepared.encode()), t.store.Stamp()))
		}
		return prepared, err
	})
	if err != nil && !own { // the cause may be the other client's, as when it has left
		return prepare()
	}
	prepared, _ := made.(Prepared)
	return prepared, err
}

// encode writes a record. It never leaves this process, so it has no version, and decodePrepared trusts it.
func (p *Prepared) encode() []byte {
	var runs []run
	if p.Template != nil {
		runs = p.Template.runs
	}
	var out []byte
	for _, number := range [...]uint64{
		uint64(p.Terms.Restrictions), uint64(p.Terms.Browser), uint64(p.Terms.Shared), numberOf(p.Compressed), uint64(len(runs)),
	} {
		out = binary.AppendUvarint(out, number)
	}
	for _, r := range runs {
		for _, number := range [...]uint64{uint64(r.checksum.crc), uint64(r.checksum.shift), numberOf(r.include.Continue)} {
			out = binary.AppendUvarint(out, number)
		}
		for _, field := range [...][]byte{r.text, r.deflated, []byte(r.include.Src), []byte(r.include.Alt)} {
			out = append(binary.AppendUvarint(out, uint64(len(field))), field...)
		}
	}
	return append(make([]byte, 0, len(out)), out...) // without spare room, which the tier would count
}

func numberOf(truth bool) uint64 {
	if truth {
		return 1
	}
	return 0
}

// decodePrepared is the inverse of encode. The result points into data, which is never written to.
func decodePrepared(data []byte) (p Prepared) {
	number := func() uint64 {
		value, length := binary.Uvarint(data)
		data = data[length:]
		return value
	}
	field := func() []byte {
		length := number()
		value := data[:length:length]
		data = data[length:]
		return value
	}
	text := func() string {
		value := field()
		return unsafe.String(unsafe.SliceData(value), len(value))
	}
	p.Terms = policy.Terms{Restrictions: policy.Restrictions(number()), Browser: time.Duration(number()), Shared: time.Duration(number())}
	p.Compressed = number() != 0
	runs := make([]run, number())
	for i := range runs {
		r := &runs[i]
		r.checksum, r.include.Continue = checksum{uint32(number()), uint32(number())}, number() != 0
		r.text, r.deflated, r.include.Src, r.include.Alt = field(), field(), text(), text()
	}
	if len(runs) > 0 {
		p.Template = &Template{runs: runs}
	}
	return p
}
