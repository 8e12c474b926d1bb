package disk

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	segmentSuffix = ".segment"
	indexSuffix   = ".index"
	// maxSegments bounds the open files.
	maxSegments = 16384
)

// segment is one file of records.
type segment struct {
	number uint32
	file   *os.File
	// users counts the tier and the readers of large bodies. The last one closes the file.
	users atomic.Int64
	// checked is the tick up to which no purge applies to any listed record.
	checked atomic.Uint64
	// firstTick is the purge log's when the segment was made, or 0 for one from before a restart. It only schedules Sweep.
	firstTick uint64
	// sealed is set once no more records are appended, and dirty while there are writes to flush.
	sealed, dirty, deleted atomic.Bool

	mutex sync.Mutex
	// hashes has the key of each record. It is only appended to.
	hashes []uint64
	// bytes is the segment's share of Options.Size, its index file included.
	bytes int64
	// checksums has those of the large bodies that have been read, by the offset of their first byte.
	checksums map[int64]uint32
}

func newSegment(number uint32, file *os.File) *segment {
	s := &segment{number: number, file: file}
	s.users.Store(1)
	return s
}

func fileName(number uint32, suffix string) string { return fmt.Sprintf("%08x%s", number, suffix) }

// Acquire keeps the file open until Release. It reports false if the file is closed already.
func (s *segment) Acquire() (*os.File, bool) {
	for {
		users := s.users.Load()
		settled := users == 0 || s.users.CompareAndSwap(users, users+1)
		if settled {
			return s.file, users > 0
		}
	}
}

// Release ends one use of the file.
func (s *segment) Release() {
	users := s.users.Add(-1)
	if users == 0 {
		_ = s.file.Close() // it has been flushed or deleted
	}
}

func (s *segment) keys() []uint64 {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.hashes
}

func (s *segment) noteChecksum(start int64, sum uint32) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.checksums == nil {
		s.checksums = map[int64]uint32{}
	}
	s.checksums[start] = sum
}

// segments is the set of files.
type segments struct {
	mutex sync.Mutex
	// byNumber is replaced, never changed.
	byNumber atomic.Pointer[map[uint32]*segment]
	bytes    atomic.Int64
	// oldest and newest are the range of numbers in use.
	oldest, newest atomic.Uint32
}

func (all *segments) get(number uint32) *segment { return (*all.byNumber.Load())[number] }

func (all *segments) count() int { return len(*all.byNumber.Load()) }

// checksumOf returns the checksum that was stored with the large body at start in file, unless its segment is gone.
func (all *segments) checksumOf(file *os.File, start int64) (sum uint32, known bool) {
	for _, s := range *all.byNumber.Load() {
		if s.file == file {
			s.mutex.Lock()
			sum, known = s.checksums[start]
			s.mutex.Unlock()
		}
	}
	return sum, known
}

// list returns the segments, oldest first.
func (all *segments) list() []*segment {
	return slices.SortedFunc(maps.Values(*all.byNumber.Load()), func(a, b *segment) int { return cmp.Compare(a.number, b.number) })
}

func (all *segments) change(edit func(map[uint32]*segment)) {
	all.mutex.Lock()
	defer all.mutex.Unlock()
	next := maps.Clone(*all.byNumber.Load())
	edit(next)
	all.byNumber.Store(&next)
	if len(next) > 0 {
		all.oldest.Store(slices.Min(slices.Collect(maps.Keys(next))))
	}
}

// grow counts bytes and records that have been added to s. It reports false if s has been deleted.
func (all *segments) grow(s *segment, bytes int64, hashes ...uint64) bool {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.deleted.Load() {
		return false
	}
	s.bytes, s.hashes = s.bytes+bytes, append(s.hashes, hashes...)
	all.bytes.Add(bytes)
	return true
}

// segmentSize is where a segment is sealed: a 32nd of a small tier, 64 MiB of most, and more of a very large one.
func (t *Tier) segmentSize() int64 {
	return min(max(t.options.Size/1024, min(t.options.Size/32, 64<<20)), 1<<30)
}

// makeRoom deletes the oldest segments until bytes more fit.
func (t *Tier) makeRoom(bytes int64) {
	for t.segments.bytes.Load()+bytes > t.options.Size || t.segments.count() > maxSegments {
		evicted := t.evictOldest()
		if !evicted {
			return
		}
	}
}

func (t *Tier) evictOldest() bool {
	oldest := t.segments.get(t.segments.oldest.Load())
	if oldest != nil {
		t.evictions.Add(t.deleteSegment(oldest))
	}
	return oldest != nil
}

// deleteSegment returns how many records went with s. Clients that are reading its bodies finish them.
func (t *Tier) deleteSegment(s *segment) (records uint64) {
	s.mutex.Lock()
	again := s.deleted.Swap(true)
	s.mutex.Unlock()
	// The files go first. markDead skips a segment that is not listed, so a crash must not find its file.
	t.deleteFiles(s.number)
	t.segments.change(func(all map[uint32]*segment) { delete(all, s.number) })
	if again {
		return 0
	}
	t.segments.bytes.Add(-s.bytes)
	for _, hash := range s.hashes {
		records += uint64(len(t.index.remove(hash, func(held slot) bool { return held.segment == s.number })))
	}
	s.Release()
	return records
}

func (t *Tier) deleteFiles(number uint32) {
	for _, suffix := range [...]string{segmentSuffix, indexSuffix} {
		if err := t.folder.remove(fileName(number, suffix)); err != nil {
			t.health.note(errorWrite, err)
		}
	}
}

func (t *Tier) flushSegments() {
	ticker := time.NewTicker(flushInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			t.checkFolder()
			t.flushOnce()
		case <-t.closing:
			return
		}
	}
}

func (t *Tier) flushOnce() {
	for _, s := range *t.segments.byNumber.Load() {
		dirty := s.dirty.Swap(false)
		if !dirty {
			continue
		}
		t.journal.active.Store(true)
		if err := s.file.Sync(); err != nil && !s.deleted.Load() {
			t.health.note(errorWrite, err)
			t.deleteSegment(s) // the mark on a removed record may be among the lost writes
		}
	}
}
