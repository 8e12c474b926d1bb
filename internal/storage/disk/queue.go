package disk

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/internal/storage/object"
)

const (
	// maxQueued bounds the weight of the records that wait to be written.
	maxQueued = 16 << 20
	// maxEvicted bounds the queued large bodies that the memory tier has evicted, which nothing else would keep in memory.
	// It is a count, so that it leaves room for the largest objects as the budget of bodies does.
	maxEvicted = 2
	// writeOverhead is the memory of a queued record beyond its bytes.
	writeOverhead = 384
	// errorPause is how long nothing is written after a write has failed.
	errorPause = time.Second
)

// write is a record on its way to a segment.
type write struct {
	hash   uint64
	record Record
	size   int64
	// body is open, so the budget of bodies counts a large one. weight counts only its first chunk.
	body   object.Reader
	weight int64
	ticket uint32
	// evicted says that the write counts toward maxEvicted. The queue's mutex guards it.
	evicted bool
	// copied says that the body is read from a segment, where it was stored with this checksum.
	copied   bool
	checksum uint32

	// mutex is held while the head is written, which is what makes the record exist on disk.
	mutex     sync.Mutex
	cancelled bool
	written   place
}

// length is what the record takes in a segment.
func (w *write) length() int64 { return w.record.headSize() + w.size }

// cancel keeps w from being written, or returns where it has been.
func (w *write) cancel() place {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.cancelled = true
	return w.written
}

// queue passes writes to the one goroutine that appends.
type queue struct {
	wake chan struct{}
	// seal asks for the open segment to be sealed. The channel sent is closed when it is.
	seal    chan chan struct{}
	tickets atomic.Uint32
	skipped atomic.Uint64

	mutex       sync.Mutex
	writes      []*write
	weight      int64
	evicted     int
	pausedUntil time.Time
	// closedAt is zero while the queue is open.
	closedAt time.Time
}

func (q *queue) hasRoom() bool {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	return q.accepts()
}

func (q *queue) accepts() bool {
	return q.closedAt.IsZero() && q.weight < maxQueued && time.Now().After(q.pausedUntil)
}

// allowsRewrites is false after a failed write, and once Close has waited for rewriteTimeAtClose.
func (q *queue) allowsRewrites() bool {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	return time.Now().After(q.pausedUntil) && (q.closedAt.IsZero() || time.Since(q.closedAt) < rewriteTimeAtClose)
}

func (q *queue) push(w *write) bool {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	if !q.accepts() {
		return false
	}
	q.writes, q.weight = append(q.writes, w), q.weight+w.weight
	select {
	case q.wake <- struct{}{}:
	default:
	}
	return true
}

// next takes the oldest write, or returns nil. paused says that it must not be tried.
func (q *queue) next() (w *write, paused bool) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	if len(q.writes) == 0 {
		return nil, false
	}
	w, q.writes[0] = q.writes[0], nil
	q.writes, q.weight = q.writes[1:], q.weight-w.weight
	if w.evicted {
		q.evicted--
	}
	return w, time.Now().Before(q.pausedUntil)
}

// noteEvicted counts w toward maxEvicted if it is still waiting. At the limit it takes w out instead, and reports true.
func (q *queue) noteEvicted(w *write) (removed bool) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	position := slices.Index(q.writes, w)
	if position < 0 || w.evicted {
		return false
	}
	if q.evicted < maxEvicted {
		w.evicted = true
		q.evicted++
		return false
	}
	q.writes, q.weight = slices.Delete(q.writes, position, position+1), q.weight-w.weight
	return true
}

func (q *queue) pause() {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	q.pausedUntil = time.Now().Add(errorPause)
}

func (q *queue) close() {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	q.closedAt = time.Now()
}

// abandon gives up a write.
func (t *Tier) abandon(w *write) {
	w.body.Close()
	t.queue.skipped.Add(uint64(len(t.index.remove(w.hash, func(held slot) bool { return held.place == place{0, w.ticket} }))))
}

// LeftMemory says that the memory tier no longer holds a record's large body. If the record
// is still queued, and maxEvicted others like it are too, it is skipped. It does not wait for the disk.
func (t *Tier) LeftMemory(key string, id uint64) {
	var space [4]located
	for _, l := range t.locate(space[:0], t.keyHash(key)) {
		if l.id == id && l.queued() && t.queue.noteEvicted(l.write) {
			t.abandon(l.write)
		}
	}
}
