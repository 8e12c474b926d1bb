package disk

import (
	"errors"
	"hash/crc32"
	"io"
	"os"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/keying"
)

// trustSeconds is how long a large body is sent straight from its file after its checksum was
// verified. That read has just put it in the page cache, so the device is not asked again.
const trustSeconds = 5

var chunks = sync.Pool{New: func() any { return new([object.ChunkSize]byte) }}

// isSmall is true of a body that is read into memory with its head.
func isSmall(bodySize int64) bool { return bodySize <= object.ChunkSize }

// Get returns the variant of key that fits fields, and the Vary of the key's records. A damaged record is removed, and not found.
func (t *Tier) Get(key string, fields keying.Fields) (r Record, vary string, found bool) {
	hash := t.keyHash(key)
	var space [4]located
	held := t.locate(space[:0], hash)
	var l located
	var h head
	// The newest readable record tells the Vary.
	for ; !found && len(held) > 0; held = held[:len(held)-1] {
		l = held[len(held)-1]
		h, found = t.read(hash, l)
	}
	if !found || h.Key != key {
		return Record{}, "", false
	}
	vary = h.Vary
	if variant := keying.Variant(vary, fields); variant != h.Variant {
		wanted := uint32(t.hash(variant))
		i := slices.IndexFunc(held, func(other located) bool { return other.variant == wanted })
		if i < 0 {
			return Record{}, vary, false
		}
		l = held[i]
		h, found = t.read(hash, l)
		if !found || h.Key != key || h.Vary != vary || h.Variant != variant {
			return Record{}, vary, false
		}
	}
	if !t.verify(hash, l, &h) {
		return Record{}, vary, false
	}
	return h.Record, vary, true
}

// Peek lists a key's records, newest first.
func (t *Tier) Peek(key string) (records []Record) {
	hash := t.keyHash(key)
	for _, l := range slices.Backward(t.locate(nil, hash)) {
		if h, found := t.read(hash, l); found && h.Key == key && t.verify(hash, l, &h) {
			records = append(records, h.Record)
		}
	}
	return records
}

// Has reports whether selected is true of a record of key. A large body is not verified, and must not be read.
func (t *Tier) Has(key string, selected func(Record) bool) bool {
	hash := t.keyHash(key)
	return slices.ContainsFunc(t.locate(nil, hash), func(l located) bool {
		h, found := t.read(hash, l)
		return found && h.Key == key && selected(h.Record)
	})
}

// Holds reports whether the index lists a record, and whether that is among the next to be evicted.
func (t *Tier) Holds(key string, id uint64) (held, old bool) {
	var space [4]located
	for _, l := range t.locate(space[:0], t.keyHash(key)) {
		if l.id == id {
			oldest, newest := t.segments.oldest.Load(), t.segments.newest.Load()
			nearlyFull := t.segments.bytes.Load() > t.options.Size/8*7
			return true, nearlyFull && !l.queued() && l.segment-oldest < (newest-oldest)/8
		}
	}
	return false, false
}

// read returns a record, whose body is yet to be verified if it is large. It removes one that is unreadable.
func (t *Tier) read(hash uint64, l located) (head, bool) {
	h, err := t.readRecord(l)
	if err != nil {
		t.discard(hash, l, err)
	}
	return h, err == nil
}

func (t *Tier) readRecord(l located) (head, error) {
	switch {
	case l.queued():
		return head{Record: l.write.record}, nil
	case l.file == nil:
		return head{}, errDead
	}
	data := make([]byte, l.length)
	if err := l.file.readAt(data, int64(l.offset)); err != nil {
		return head{}, err
	}
	h, err := parseHead(data, t.salt)
	if err != nil {
		return head{}, err
	}
	h.Tick = max(h.Tick, l.checked)
	switch body := data[h.headSize():]; {
	case h.ID != l.id:
		return head{}, errDamaged
	case !isSmall(h.bodySize):
		h.Body = object.InFile(l.file, int64(l.offset)+h.headSize(), h.bodySize)
	case int64(len(body)) != h.bodySize || checksum(t.salt, body) != h.bodyChecksum:
		return head{}, errDamaged
	default:
		h.Body = object.Inline(body)
	}
	return h, nil
}

func (s *segment) readAt(into []byte, offset int64) error {
	switch _, err := s.file.ReadAt(into, offset); {
	case errors.Is(err, io.EOF):
		return errDamaged
	case errors.Is(err, os.ErrClosed):
		return errDead
	default:
		return err
	}
}

// verify checks a large body before any of it is sent, so that damage is a miss and not a broken response.
func (t *Tier) verify(hash uint64, l located, h *head) bool {
	if isSmall(h.bodySize) || t.seconds() < l.trustedUntil {
		return true
	}
	start, size, want := int64(l.offset)+h.headSize(), h.bodySize, h.bodyChecksum
	_, err, _ := t.verifying.Do(strconv.FormatUint(uint64(l.segment)<<32|uint64(l.offset), 36), func() (any, error) {
		err := t.verifyBody(l.file, start, size, want)
		if err != nil {
			t.discard(hash, l, err)
		} else {
			l.file.noteChecksum(start, want)
			t.index.update(hash, l.place, func(s *slot) { s.trustedUntil = t.seconds() + trustSeconds })
		}
		return nil, err
	})
	return err == nil
}

func (t *Tier) verifyBody(s *segment, start, size int64, want uint32) error {
	buffer := chunks.Get().(*[object.ChunkSize]byte)
	defer chunks.Put(buffer)
	sum := checksum(t.salt, nil)
	for done := int64(0); done < size; done += object.ChunkSize {
		part := buffer[:min(size-done, object.ChunkSize)]
		if err := s.readAt(part, start+done); err != nil {
			return err
		}
		sum = crc32.Update(sum, castagnoli, part)
	}
	if sum != want {
		return errDamaged
	}
	return nil
}

func (t *Tier) seconds() uint32 { return uint32(time.Since(t.opened) / time.Second) }

// discard removes a record that could not be read. It is marked too, in case it can be read again after a restart.
func (t *Tier) discard(hash uint64, l located, cause error) {
	removed := t.index.remove(hash, func(held slot) bool { return held.place == l.place })
	if len(removed) > 0 && !errors.Is(cause, errDead) {
		t.health.note(errorRead, cause)
		t.markDead(removed)
	}
}
