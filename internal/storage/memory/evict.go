package memory

import "slices"

// Eviction is S3-FIFO (Yang and others, SOSP 2023). The oldest record of
// probation moves to main if it has had a hit, and is evicted if not. The oldest
// of main moves to main's end, once for each hit up to maxHeat. A scan only passes through probation.
const (
	maxHeat = 3
	// probationShare is the part of the size, 1 in this many, that probation may keep when the tier is full.
	probationShare = 10
	// holesShare is the part of the size, 1 in this many, that dead records may take when the tier is full.
	holesShare = 16
	// moveAllowance bounds the bytes that one Put moves for their hits, beyond four times what it must free.
	moveAllowance = 1 << 20
)

// makeRoom brings the tier within its size. It never evicts newcomer, which may be nowhere.
func (t *Tier[E]) makeRoom(newcomer location) {
	l := &t.log
	if l.holes() > l.live/3+int64(l.segmentSize) {
		t.compact(&newcomer)
	}
	excess := func() int64 { return l.cost() + l.holes() - t.options.Size }
	for allowance := moveAllowance + 4*excess(); excess() > 0; {
		if l.holes() > t.options.Size/holesShare {
			t.compact(&newcomer)
			continue
		}
		q := t.queueToShorten(newcomer, allowance > 0)
		if q == nil {
			break
		}
		if oldest := q.segments[0].first(); oldest == newcomer {
			newcomer = t.move(oldest, q)
		} else {
			allowance -= t.moveOrEvict(oldest, allowance > 0)
		}
	}
	t.entries.Store(l.entries())
	t.bytes.Store(l.cost())
}

// queueToShorten returns nil if the tier holds nothing but newcomer.
func (t *Tier[E]) queueToShorten(newcomer location, mayMove bool) *queue {
	preferred, other := &t.log.main, &t.log.probation
	if other.cost > t.options.Size/probationShare || !mayMove {
		preferred, other = other, preferred
	}
	for _, q := range [...]*queue{preferred, other} {
		if q.entries > 1 || q.entries == 1 && q.segments[0].first() != newcomer {
			return q
		}
	}
	return nil
}

// moveOrEvict takes a record from the start of its queue, and returns the bytes that it moved.
func (t *Tier[E]) moveOrEvict(at location, mayMove bool) (moved int64) {
	r, onProbation := t.log.record(at), t.log.queueOf(at) == &t.log.probation
	key, _, _ := t.identify(r)
	s, hash := t.shardOf(key)
	s.mutex.Lock()
	held := t.appendRecords(t.held[:0], s, hash, key)
	if r.heat > 0 && mayMove {
		r.heat--
		if onProbation {
			r.heat = 0
		}
		moved = int64(r.span() + indexShare)
		t.moveLocked(s, hash, held, at, &t.log.main)
		s.mutex.Unlock()
		return moved
	}
	t.relink(s, hash, held, slices.DeleteFunc(append(t.kept[:0], held...), func(other location) bool { return other == at }))
	s.mutex.Unlock()
	if onProbation {
		t.ghosts.add(hash, t.log.entries())
	}
	t.release(at)
	t.evictions.Add(1)
	return 0
}

// move puts a record at the end of q, and returns its new location.
func (t *Tier[E]) move(at location, q *queue) location {
	key, _, _ := t.identify(t.log.record(at))
	s, hash := t.shardOf(key)
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return t.moveLocked(s, hash, t.appendRecords(t.held[:0], s, hash, key), at, q)
}

func (t *Tier[E]) moveLocked(s *shard[E], hash keyHash, held []location, at location, q *queue) location {
	old := t.log.record(at)
	cost := t.cost(old)
	next, r := t.log.append(q, *old, cost)
	copy(r.bytes()[recordHead:], old.bytes()[recordHead:])
	kept := append(t.kept[:0], held...)
	kept[slices.Index(kept, at)] = next
	t.relink(s, hash, held, kept)
	t.log.remove(at, cost)
	return next
}

// compact frees the segment that replaced and removed entries have left emptiest,
// by moving its live records. It keeps *followed pointing at the same entry.
func (t *Tier[E]) compact(followed *location) {
	s := t.log.emptiest()
	if s == s.queue.newest() {
		t.log.extend(s.queue)
	}
	for s.live > 0 {
		at := s.first()
		if next := t.move(at, s.queue); at == *followed {
			*followed = next
		}
	}
}
