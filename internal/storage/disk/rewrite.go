package disk

import (
	"cmp"
	"slices"
	"time"
)

const (
	// rewriteTimeAtClose is how long records in use are still rewritten after Close has begun.
	rewriteTimeAtClose = 2 * time.Second
	// usualKeyEnd is how much of a record is read first to find its key.
	usualKeyEnd = 512
)

// maxRewriteCredit is the most that is rewritten between two new records.
func (t *Tier) maxRewriteCredit() int64 { return t.options.Size / 2 }

// evictKeepingUsed makes room for a new record of this many bytes. Before it deletes a
// segment, it copies the records that Options.InUse selects to the open one.
func (w *writer) evictKeepingUsed(bytes int64) {
	if w.options.InUse == nil {
		return
	}
	w.rewriteCredit = min(w.rewriteCredit+bytes, w.maxRewriteCredit())
	// The copies are made while their segment exists, so there must be room for its records and their index rows.
	spare := w.segmentSize() * 5 / 4
	for w.segments.bytes.Load()+bytes+spare > w.options.Size {
		oldest := w.segments.get(w.segments.oldest.Load())
		if oldest == nil {
			return
		}
		if oldest == w.open {
			w.seal()
		}
		w.rewriteUsed(oldest)
		w.evictions.Add(w.deleteSegment(oldest))
	}
}

// rewriteUsed reads s in the order of its file, which lets the kernel read ahead.
func (w *writer) rewriteUsed(s *segment) {
	var rows []row
	w.eachListed(s, func(hash uint64, l located) bool {
		rows = append(rows, row{hash, l.slot})
		return true
	})
	slices.SortFunc(rows, func(a, b row) int { return cmp.Compare(a.offset, b.offset) })
	for _, r := range rows {
		if !w.queue.allowsRewrites() {
			return
		}
		key, err := w.readKey(s, r.slot)
		if err != nil || !w.options.InUse(key, r.id) {
			continue
		}
		if next := w.beginRewrite(r); next != nil {
			w.rewriteCredit -= next.length()
			w.write(next)
		}
	}
}

// readKey does not verify the key.
func (w *writer) readKey(s *segment, at slot) (string, error) {
	for length := int64(min(at.length, usualKeyEnd)); length >= fixedSize && length <= int64(at.length); {
		w.buffer = slices.Grow(w.buffer[:0], int(length))[:length]
		if err := s.readAt(w.buffer, int64(at.offset)); err != nil {
			return "", err
		}
		end := fixedSize + int64(bigEndian.Uint32(w.buffer[atTextSizes:]))
		if end <= length {
			return string(w.buffer[fixedSize:end]), nil
		}
		length = end
	}
	return "", errDamaged
}

// beginRewrite lists a write in place of a record, and marks that dead. It returns nil if the record is not to be kept.
func (w *writer) beginRewrite(r row) *write {
	l, listed := w.locateAt(r.hash, r.place)
	if !listed {
		return nil
	}
	tick := w.Purges().Head().Tick
	h, found := w.read(r.hash, l)
	if !found || h.headSize()+h.bodySize > w.rewriteCredit || w.options.Unwanted(h.Record) || !w.verify(r.hash, l, &h) {
		return nil
	}
	h.Tick = max(h.Tick, tick) // Sweep does not check a new segment against earlier purges

	s := w.index.shard(r.hash)
	s.changing.Lock()
	defer s.changing.Unlock()
	if _, listed := w.locateAt(r.hash, r.place); !listed { // it was replaced or removed while it was read
		return nil
	}
	next := w.admit(r.hash, h.Record)
	if next != nil {
		r.place = place{0, next.ticket}
		w.markDead(w.index.add(r.hash, r.slot, next))
	}
	return next
}

func (t *Tier) locateAt(hash uint64, at place) (l located, listed bool) {
	for _, l := range t.locate(nil, hash) {
		if l.place == at {
			return l, true
		}
	}
	return located{}, false
}
