package memory

import (
	"slices"
	"unsafe"
)

// maxSpares is how many empty segments are kept for reuse. The others go back to the system.
const maxSpares = 2

// segment is a block that records are appended to. It is freed when the last of them is dead.
type segment struct {
	block
	number uint32
	queue  *queue
	// The live records lie between start and end, and live counts them. dead is the bytes of all others.
	start, end, dead, live int
}

// queue is records in order of arrival.
type queue struct {
	segments []*segment
	// entries and cost count the live records.
	entries, cost int64
}

// segmentLog owns the segments. Only the tier's writer calls its methods, except record.
type segmentLog struct {
	segmentSize int
	segments    registry[segment]
	spares      []block
	// New entries go to probation, and to main once they have had a hit.
	probation, main queue
	// live and dead are the bytes of all records.
	live, dead int64
}

// segmentSizeFor keeps the partly filled segments to a small part of size, and their number within the system's limit on mappings.
func segmentSizeFor(size int64) int {
	const unit = 64 << 10
	return int(max(min(size/256, 1<<20), 256<<10, min(size>>14, 64<<20)) / unit * unit)
}

func (l *segmentLog) record(at location) *record {
	return (*record)(unsafe.Pointer(&l.segments.get(at.segment).data[at.offset]))
}

func (l *segmentLog) queueOf(at location) *queue { return l.segments.get(at.segment).queue }

// append adds a record with this head, for the caller to fill.
func (l *segmentLog) append(q *queue, head record, cost int64) (location, *record) {
	if len(q.segments) == 0 || q.newest().end+head.span() > l.segmentSize {
		l.extend(q)
	}
	s := q.newest()
	at := location{s.number, uint32(s.end)}
	s.end += head.span()
	s.live++
	q.entries++
	q.cost += cost
	l.live += int64(head.span())
	r := l.record(at)
	*r = head
	return at, r
}

func (q *queue) newest() *segment { return q.segments[len(q.segments)-1] }

// extend starts a new segment at the end of q.
func (l *segmentLog) extend(q *queue) {
	s := &segment{queue: q}
	if last := len(l.spares) - 1; last >= 0 {
		s.block, l.spares = l.spares[last], l.spares[:last]
	} else {
		s.block = allocate(l.segmentSize)
	}
	s.number = l.segments.add(s)
	q.segments = append(q.segments, s)
}

// remove marks a record dead. Its memory may be reused or unmapped at once, so the index must not lead to it.
func (l *segmentLog) remove(at location, cost int64) {
	s, r := l.segments.get(at.segment), l.record(at)
	r.dead = true
	s.live--
	s.dead += r.span()
	s.queue.entries--
	s.queue.cost -= cost
	l.live -= int64(r.span())
	l.dead += int64(r.span())
	if s.live == 0 {
		l.free(s)
		return
	}
	for r := l.record(s.first()); r.dead; r = l.record(s.first()) {
		s.start += r.span()
	}
}

// first is the segment's oldest live record.
func (s *segment) first() location { return location{s.number, uint32(s.start)} }

func (l *segmentLog) free(s *segment) {
	l.dead -= int64(s.dead)
	position := slices.Index(s.queue.segments, s)
	s.queue.segments = slices.Delete(s.queue.segments, position, position+1)
	l.segments.remove(s.number)
	if len(l.spares) < maxSpares {
		l.spares = append(l.spares, s.block)
	} else {
		s.free()
	}
}

// holes is the dead bytes that count against the tier's size. Those at the start of
// a queue do not, so that each eviction makes room although its segment is freed later.
func (l *segmentLog) holes() int64 { return l.dead - int64(l.probation.consumed()+l.main.consumed()) }

func (q *queue) consumed() int {
	if len(q.segments) == 0 {
		return 0
	}
	return q.segments[0].start
}

func (s *segment) holes() int {
	if s == s.queue.segments[0] {
		return s.dead - s.start
	}
	return s.dead
}

// emptiest returns the segment with the most holes. There must be a segment.
func (l *segmentLog) emptiest() (found *segment) {
	for _, q := range [...]*queue{&l.probation, &l.main} {
		for _, s := range q.segments {
			if found == nil || s.holes() > found.holes() {
				found = s
			}
		}
	}
	return found
}

func (l *segmentLog) freeSpares() {
	for i := range l.spares {
		l.spares[i].free()
	}
	l.spares = nil
}

func (l *segmentLog) entries() int64 { return l.probation.entries + l.main.entries }

func (l *segmentLog) cost() int64 { return l.probation.cost + l.main.cost }
