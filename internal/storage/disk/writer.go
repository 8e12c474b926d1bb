package disk

import (
	"context"
	"errors"
	"hash/crc32"
	"slices"
)

var errUnwanted = errors.New("the record was replaced, or its body was lost, before it was written")

// writer appends records to the open segment. One goroutine owns it.
type writer struct {
	*Tier
	open *segment
	end  int64
	// buffer is reused for each head and small body.
	buffer []byte
	// rewriteCredit is the bytes of records in use that may be rewritten. Each new
	// record adds its own length, so rewrites at most double what is written.
	rewriteCredit int64
}

func (t *Tier) writeQueued() {
	w := &writer{Tier: t, rewriteCredit: t.maxRewriteCredit()}
	for {
		select {
		case <-t.queue.wake:
			w.drain()
		case sealed := <-t.queue.seal:
			w.drain()
			w.seal()
			close(sealed)
		case <-t.closing:
			w.drain()
			w.seal()
			return
		}
	}
}

func (w *writer) drain() {
	for next, paused := w.queue.next(); next != nil; next, paused = w.queue.next() {
		if paused {
			w.abandon(next)
			continue
		}
		w.evictKeepingUsed(next.length())
		w.write(next)
	}
}

// write appends next, or abandons it.
func (w *writer) write(next *write) {
	err := w.append(next)
	if err == nil {
		next.body.Close()
		return
	}
	w.abandon(next)
	if w.open != nil {
		_ = w.open.file.Truncate(w.end) // failing that, a scan stops at the partial record
	}
	if !errors.Is(err, errUnwanted) {
		w.afterFailure(err)
	}
}

// afterFailure follows a failed write. On a full disk the oldest segment is deleted, so that writes can go on in the space that is left.
func (w *writer) afterFailure(err error) {
	if w.open != nil && w.open.deleted.Load() || w.checkFolder() {
		return
	}
	w.health.note(errorWrite, err)
	freed := isFull(err) && w.evictOldest()
	w.seal()
	if !freed {
		w.queue.pause()
	}
}

func (w *writer) append(next *write) error {
	headSize, total := next.record.headSize(), next.length()
	if w.open != nil && w.end+total > w.segmentSize() {
		w.seal()
	}
	w.makeRoom(total + rowSize + indexOverhead)
	if err := w.ensureOpen(); err != nil {
		return err
	}
	w.buffer = slices.Grow(w.buffer[:0], int(headSize))[:headSize]
	sum, err := w.writeBody(next, w.end+headSize)
	if err != nil {
		return err
	}
	next.record.putHead(w.buffer[:headSize], w.salt, next.size, sum)
	at := place{w.open.number, uint32(w.end)}
	if err := w.writeHead(next, at); err != nil {
		return err
	}
	w.end += total
	w.open.dirty.Store(true)
	w.index.update(next.hash, place{0, next.ticket}, func(s *slot) { s.place = at })
	if !w.segments.grow(w.open, total+rowSize, next.hash) {
		w.index.remove(next.hash, func(held slot) bool { return held.place == at })
	}
	return nil
}

// writeBody writes a large body at offset, and adds a small one to the buffer, to go with the head.
func (w *writer) writeBody(next *write, offset int64) (sum uint32, err error) {
	sum = checksum(w.salt, nil)
	for end := offset + next.size; offset < end; {
		data, err := next.body.Next(context.Background())
		if err != nil {
			return 0, errUnwanted
		}
		if isSmall(next.size) {
			w.buffer = append(w.buffer, data...)
		} else if _, err := w.open.file.WriteAt(data, offset); err != nil {
			return 0, err
		}
		sum, offset = crc32.Update(sum, castagnoli, data), offset+int64(len(data))
	}
	if next.copied && sum != next.checksum { // a new checksum would make the damage pass for good
		w.health.note(errorDamaged, errDamaged)
		return 0, errUnwanted
	}
	return sum, nil
}

func (w *writer) writeHead(next *write, at place) error {
	next.mutex.Lock()
	defer next.mutex.Unlock()
	if next.cancelled {
		return errUnwanted
	}
	if _, err := w.open.file.WriteAt(w.buffer, int64(at.offset)); err != nil {
		return err
	}
	next.written = at
	return nil
}

func (w *writer) ensureOpen() error {
	if w.open != nil && !w.open.deleted.Load() {
		return nil
	}
	w.open, w.end = nil, 0
	number := w.segments.newest.Add(1)
	file, err := w.folder.create(fileName(number, segmentSuffix))
	if err != nil {
		return err
	}
	w.open = newSegment(number, file)
	w.open.firstTick = w.Purges().Head().Tick
	w.segments.change(func(all map[uint32]*segment) { all[number] = w.open })
	w.segments.grow(w.open, indexOverhead)
	return nil
}

func (w *writer) seal() {
	switch {
	case w.open == nil:
		return
	case w.end == 0:
		w.deleteSegment(w.open)
	default:
		w.saveIndex(w.open)
		w.open.sealed.Store(true)
	}
	w.open = nil
}

// Seal waits until all that is queued is in a sealed segment. It reports false if the tier closes first.
func (t *Tier) Seal() bool {
	sealed := make(chan struct{})
	select {
	case t.queue.seal <- sealed:
		<-sealed
		return true
	case <-t.closing:
		return false
	}
}
