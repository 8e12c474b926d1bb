package disk

import "github.com/herdgate/herdgate/internal/storage/object"

// maxRecordSize keeps offsets within 32 bits.
const maxRecordSize = 2 << 30

// HasRoomFor reports whether a record with a body of size bytes would be taken now.
func (t *Tier) HasRoomFor(size int64) bool {
	return size <= min(t.options.Size/2, maxRecordSize) && t.queue.hasRoom()
}

// Put queues r for writing, and Get finds it from now on. It does nothing if
// yieldsTo is true of a record that r would replace. Otherwise those records are
// marked dead before it returns, even if r is not taken, so no crash brings them back.
// It reports whether the tier holds r, or a record with its ID.
func (t *Tier) Put(r Record, yieldsTo func(held Record) bool) bool {
	hash, size := t.keyHash(r.Key), r.Body.Size()
	added, s := t.slotOf(&r, size), t.index.shard(hash)
	s.changing.Lock()
	defer s.changing.Unlock()
	for _, l := range t.locate(nil, hash) {
		if !added.replaces(l.slot) {
			continue
		}
		if h, found := t.read(hash, l); found && h.Key == r.Key && yieldsTo(h.Record) {
			return h.ID == r.ID
		}
	}
	return t.replace(hash, added, r)
}

// Renew writes r again if it is among the next to be evicted.
func (t *Tier) Renew(r Record) {
	hash := t.keyHash(r.Key)
	s := t.index.shard(hash)
	s.changing.Lock()
	defer s.changing.Unlock()
	if _, old := t.Holds(r.Key, r.ID); old && t.queue.hasRoom() {
		t.replace(hash, t.slotOf(&r, r.Body.Size()), r)
	}
}

// replace needs the shard's changing lock.
func (t *Tier) replace(hash uint64, added slot, r Record) bool {
	w := t.admit(hash, r)
	if w == nil {
		t.markDead(t.index.remove(hash, added.replaces))
		return false
	}
	added.offset = w.ticket
	t.markDead(t.index.add(hash, added, w))
	queued := t.queue.push(w)
	if !queued {
		t.abandon(w)
		return false
	}
	return true
}

// admit returns nil if r cannot be written.
func (t *Tier) admit(hash uint64, r Record) *write {
	size := r.Body.Size()
	if r.headSize() > maxHeadSize || r.headSize()+size > min(t.options.Size/2, maxRecordSize) {
		return nil
	}
	w := &write{hash: hash, record: r, size: size, weight: writeOverhead + r.headSize() + min(size, object.ChunkSize)}
	var held bool
	w.body, held = r.Body.Open()
	if !held {
		return nil
	}
	if file, start := w.body.File(); file != nil {
		w.checksum, w.copied = t.segments.checksumOf(file, start)
		if !w.copied {
			w.body.Close()
			return nil
		}
	}
	w.ticket = t.queue.tickets.Add(1)
	return w
}

// RemoveWhere takes out the unwanted records of key, for good. Their bodies must not be read.
func (t *Tier) RemoveWhere(key string, unwanted func(Record) bool) {
	hash := t.keyHash(key)
	for _, l := range t.locate(nil, hash) {
		if h, found := t.read(hash, l); found && h.Key == key && unwanted(h.Record) {
			t.remove(hash, h.ID)
		}
	}
}

func (t *Tier) remove(hash, id uint64) {
	s := t.index.shard(hash)
	s.changing.Lock()
	defer s.changing.Unlock()
	t.markDead(t.index.remove(hash, func(held slot) bool { return held.id == id }))
}

// markDead overwrites the state of records that have left the index. If it cannot, their whole segment goes.
func (t *Tier) markDead(removed []located) {
	for _, l := range removed {
		at := l.place
		if l.queued() {
			at = l.write.cancel()
		}
		s := t.segments.get(at.segment)
		if s == nil {
			continue
		}
		if _, err := s.file.WriteAt([]byte(stateDead), int64(at.offset)+atState); err != nil && !s.deleted.Load() {
			t.health.note(errorWrite, err)
			t.deleteSegment(s)
		}
		s.dirty.Store(true)
	}
}
