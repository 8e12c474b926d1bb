package store

import (
	"encoding/binary"
	"time"
	"unsafe"

	"github.com/herdgate/herdgate/internal/storage/memory"
	"github.com/herdgate/herdgate/internal/storage/purgelog"
)

// A packed entry is how the memory tier holds one. It never leaves the process, so it has no
// version. It is the purge state, the id and the epoch as 64-bit numbers, then the other numbers as
// varints, each instant counted from the one before, then header, tags and body.

// pack reports false for an entry whose body is in chunks.
func pack(dst []byte, e *Entry) ([]byte, bool) {
	if e.stream != nil {
		return dst, false
	}
	dst = appendPurgeState(dst, e.purges.Save())
	for _, n := range [...]uint64{e.id, e.stamp.epoch} {
		dst = binary.LittleEndian.AppendUint64(dst, n)
	}
	for _, n := range [...]int64{int64(e.stamp.tick), int64(e.stamp.sequence), int64(e.Flags), int64(e.Status), int64(len(e.Header)), int64(len(e.Tags))} {
		dst = binary.AppendVarint(dst, n)
	}
	var previous Instant
	for _, instant := range e.instants() {
		dst, previous = binary.AppendVarint(dst, int64(*instant-previous)), *instant
	}
	for _, duration := range e.durations() {
		dst = binary.AppendVarint(dst, int64(*duration))
	}
	return append(append(append(dst, e.Header...), e.Tags...), e.Body...), true
}

// unpack is the inverse of pack. The entry points into from and copies nothing.
func unpack(e *Entry, from memory.Packed) {
	data := from.Data
	fixed := func() uint64 {
		n := binary.LittleEndian.Uint64(data)
		data = data[8:]
		return n
	}
	varint := func() int64 {
		n, length := binary.Varint(data)
		data = data[length:]
		return n
	}
	e.Key, e.Vary, e.Variant = from.Key, from.Vary, from.Variant
	e.purges.Restore(purgelog.Saved{Checked: fixed(), SoftAt: int64(fixed()), Deadline: int64(fixed())})
	e.id, e.stamp.epoch = fixed(), fixed()
	e.stamp.tick, e.stamp.sequence, e.Flags, e.Status = uint64(varint()), uint64(varint()), uint32(varint()), uint16(varint())
	headerLength, tagsLength := varint(), varint()
	var previous Instant
	for _, instant := range e.instants() {
		previous += Instant(varint())
		*instant = previous
	}
	for _, duration := range e.durations() {
		*duration = time.Duration(varint())
	}
	text := unsafe.String(unsafe.SliceData(data), headerLength+tagsLength)
	e.Header, e.Tags, e.Body = text[:headerLength], text[headerLength:], data[len(text):]
}

func appendPurgeState(dst []byte, state purgelog.Saved) []byte {
	for _, n := range [...]uint64{state.Checked, uint64(state.SoftAt), uint64(state.Deadline)} {
		dst = binary.LittleEndian.AppendUint64(dst, n)
	}
	return dst
}

// updatePurgeState checks a copy of an entry against the purge log, and reports whether its state has changed.
func (s *Store) updatePurgeState(e *Entry) bool {
	before := e.purges.Save()
	s.log.Check(&e.purges, e.Key, e.Tags, e.id)
	return e.purges.Save() != before
}

// writeBackPurgeState lets the next copy be compared only with the purges that come after this one's check.
func writeBackPurgeState(e *Entry, stored []byte) {
	if state := e.purges.Save(); state.Checked >= binary.LittleEndian.Uint64(stored) {
		appendPurgeState(stored[:0], state)
	}
}
