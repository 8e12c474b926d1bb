// Package purgelog remembers recent purges, and tells which of them apply to an entry.
package purgelog

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"sort"
	"sync"
	"sync/atomic"

	"github.com/maypok86/otter/v2"

	"github.com/herdgate/herdgate/internal/storage/table"
)

const (
	// Capacity is how many purges are remembered, here and in Redis.
	Capacity = 100_000
	slotBits = 16
)

// Position is a point in the history of purges.
type Position struct {
	// Tick counts the purges that this replica has applied.
	Tick uint64
	// Epoch names the fleet's log in Redis, and Sequence is the position in it.
	Epoch, Sequence uint64
}

// Log is this replica's record of recent purges. A purge is one record,
// whatever it matches, and an entry is looked up by its own URL and tags,
// however many records there are. Reads take no lock.
type Log struct {
	// Clock reads the clock of deadlines. Set it before the first use. Without it, quick repeats of a gradual purge may end entries early.
	Clock func() int64

	head atomic.Pointer[Position]
	// Purges up to the tick floor may have been forgotten or missed.
	floor atomic.Uint64
	// suspended is a second floor, which Reinstate takes away.
	suspended atomic.Uint64
	// records is keyed by a hash of what was purged; a collision purges too much, never too little.
	records table.Table[uint64, record]
	seed    uint64
	// latest has the tick of the last purge of each selector, to skip whole kinds.
	latest [ByPattern]atomic.Uint64
	// touched has the tick of the last purge whose hash fell in each slot. Most
	// lookups find nothing, and this says so without a search of records.
	touched [1 << slotBits]atomic.Uint64
	// prefixLengths has a bit for each length of prefix ever purged.
	prefixLengths [MaxValue/64 + 1]atomic.Uint64
	// latestShortDigest is the tick of the last purge that gave a short URL by its digest.
	latestShortDigest atomic.Uint64
	patterns          patterns

	mutex         sync.RWMutex
	order         []orderedRecord // oldest first
	floorSequence uint64          // floor, as a position in the fleet's log
	capacity      int
	// repeats counts the hard purges since order was last compacted that repeated an earlier one.
	repeats  int
	advanced chan struct{}
	last     lastRecord
	// unsaved has the changes since Save, while saving is set.
	unsaved []byte
	saving  bool
}

type record struct {
	// latest has the purges of one thing, newest first. When there are more than three, neighbours are merged.
	latest [3]occurrence
	spare  uint64
}

type occurrence struct {
	tick uint64
	// at is the time of a soft purge, the deadline of a gradual one, and 0 for a hard one.
	at int64
}

// merged stands for two purges, with the later tick and the earlier time.
func merged(newer, older occurrence) occurrence {
	if older.tick != 0 {
		newer.at = min(newer.at, older.at)
	}
	return newer
}

type orderedRecord struct{ hash, tick, sequence uint64 }

// New returns a Log that remembers capacity purges.
func New(capacity int) *Log {
	l := &Log{records: otter.Must(&otter.Options[uint64, record]{}), seed: rand.Uint64(), capacity: capacity, advanced: make(chan struct{}, 1)}
	// Starting at 1 leaves tick 0 below the floor, for entries of unknown age.
	l.head.Store(&Position{Tick: 1})
	l.floor.Store(1)
	return l
}

// Apply records a purge. One from the fleet's log moves the sequence on; any other comes after it.
func (l *Log) Apply(c Purge, logged bool) {
	var compiled *pattern
	c = c.Compact()
	if c.isPattern() {
		var err error
		compiled, err = newPattern(c)
		if err != nil { // from a release with other limits
			c = Purge{Selector: ByAll, SoftAt: c.SoftAt, Deadline: c.Deadline}
		}
	}
	l.mutex.Lock()
	defer l.mutex.Unlock()
	head := *l.head.Load()
	l.noteChange(func(out []byte) []byte {
		if logged {
			return c.appendTo(append(out, opApply))
		}
		return c.appendTo(append(out, opApplyLocal))
	})
	head.Tick++
	var hash uint64
	if compiled != nil {
		repeated := l.patterns.add(compiled, head.Tick)
		if repeated {
			l.repeats++
		}
	} else {
		hash = l.index(c, head.Tick)
	}
	l.order = append(l.order, orderedRecord{hash, head.Tick, head.Sequence + 1})
	if l.repeats > l.capacity/4 {
		l.order, l.repeats = slices.DeleteFunc(l.order, l.isRepeated), 0
	}
	if len(l.order) > l.capacity {
		l.forgetOldest()
	}
	if logged {
		head.Sequence++
	}
	l.head.Store(&head)
	if head.Tick%uint64(max(l.capacity/4, 1)) == 0 || l.patterns.load >= maxPatternLoad/4 {
		l.patterns.load = 0
		select {
		case l.advanced <- struct{}{}:
		default:
		}
	}
}

// Advanced receives each time that a quarter of the log's capacity, for purges or for patterns,
// has been used. Entries that are checked this often never become older than the log.
func (l *Log) Advanced() <-chan struct{} { return l.advanced }

// index files a purge under the hash of its value, and returns that hash.
func (l *Log) index(c Purge, tick uint64) uint64 {
	value := cmp.Or(c.digest, unescape(c.Value, c.Selector))
	hash := finishHash(extendHash(l.seed, value), c.Selector, c.SoftAt != 0)
	old, _ := l.records.GetIfPresent(hash)
	first, second, third := old.latest[0], old.latest[1], old.latest[2]
	latest := [3]occurrence{{tick, cmp.Or(c.SoftAt, c.Deadline)}, first, merged(second, third)}
	// A gradual purge that is under way must not get the deadline of one that has ended.
	if c.SoftAt == 0 && third.tick != 0 && l.Clock != nil && third.at <= l.Clock() && l.Clock() < second.at {
		latest[1], latest[2] = merged(first, second), third
	}
	l.records.Set(hash, record{latest: latest, spare: c.Spare})
	if first.tick != 0 && c.IsHard() {
		l.repeats++
	}
	if c.short {
		l.latestShortDigest.Store(tick)
		l.noteChange(func(out []byte) []byte { return appendNumbers(append(out, opShortDigest), tick) })
	}
	l.slot(hash).Store(tick)
	if c.Selector == ByPrefix {
		l.prefixLengths[len(value)/64].Or(1 << (len(value) % 64))
	}
	l.latest[c.Selector].Store(tick)
	return hash
}

// isRepeated reports whether a later purge ends every entry that o does, and no later. o can then be forgotten at no cost.
func (l *Log) isRepeated(o orderedRecord) bool {
	if o.hash == 0 {
		return l.patterns.wasReplaced(o.tick)
	}
	current, _ := l.records.GetIfPresent(o.hash)
	return current.latest[0].tick != o.tick && current.latest[0].at == 0
}

func (l *Log) forgetOldest() {
	oldest := l.order[0]
	l.order = l.order[1:]
	if l.isRepeated(oldest) {
		return
	}
	// TickOf can no longer place an entry from Redis before this purge.
	l.floorSequence = max(l.floorSequence, oldest.sequence)
	if current, _ := l.records.GetIfPresent(oldest.hash); current.latest[0].tick == oldest.tick {
		// The floor rises first, so a reader that misses the record sees the floor.
		l.floor.Store(max(l.floor.Load(), oldest.tick))
		l.records.Invalidate(oldest.hash)
	}
}

// Doubt makes every entry up to now unverified.
func (l *Log) Doubt() {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	head := *l.head.Load()
	head.Tick++
	l.floor.Store(head.Tick)
	l.head.Store(&head)
	l.noteChange(func(out []byte) []byte { return append(out, opDoubt) })
}

// Suspend makes the entries from before Load unverified, until Reinstate. Call it before any other use of the log.
func (l *Log) Suspend() { l.suspended.Store(l.Head().Tick) }

// Reinstate ends Suspend, once the log has the purges that were made while this replica was down.
func (l *Log) Reinstate() { l.suspended.Store(0) }

// Suspended reports whether Suspend is in force.
func (l *Log) Suspended() bool { return l.suspended.Load() != 0 }

// Horizon returns the tick after which the log is half full, of purges or of
// patterns, or 0. An entry that was last checked before it should be checked soon.
func (l *Log) Horizon() (tick uint64) {
	l.mutex.RLock()
	defer l.mutex.RUnlock()
	if older := len(l.order) - l.capacity/2; older > 0 {
		tick = l.order[older-1].tick
	}
	load := 0
	for _, p := range slices.Backward(l.patterns.kept) {
		load += p.load
		if load > maxPatternLoad/2 {
			return max(tick, p.tick)
		}
	}
	return tick
}

// Skip passes over a record of the fleet's log that stands for purges which
// the log does not list. Entries that reach Redis from before it are unverified.
func (l *Log) Skip() {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	head := *l.head.Load()
	head.Sequence++
	l.floorSequence = head.Sequence
	l.head.Store(&head)
	l.noteChange(func(out []byte) []byte { return append(out, opSkip) })
}

// Resume continues at a position of a log whose earlier records are not to be had.
func (l *Log) Resume(epoch, sequence uint64) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	for i := len(l.order) - 1; i >= 0 && l.order[i].sequence != 0; i-- {
		l.order[i].sequence = 0
	}
	l.floorSequence = sequence
	l.head.Store(&Position{Tick: l.head.Load().Tick, Epoch: epoch, Sequence: sequence})
	l.noteChange(func(out []byte) []byte { return appendNumbers(append(out, opResume), epoch, sequence) })
}

// AdvanceTo passes over records of the fleet's log, up to the position sequence, which later records repeat.
func (l *Log) AdvanceTo(sequence uint64) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	head := *l.head.Load()
	head.Sequence = max(head.Sequence, sequence)
	l.head.Store(&head)
	l.saving, l.unsaved = false, nil // no saved change says this, so the next Save has the whole state
}

// HasPatterns reports whether Check may have regular expressions to run.
func (l *Log) HasPatterns() bool {
	return l.patterns.forURLs.latest.Load() != 0 || l.patterns.forTags.latest.Load() != 0
}

// DroppedPattern returns the tick of the last pattern that was dropped for lack of room, or 0.
func (l *Log) DroppedPattern() uint64 { return l.patterns.dropped.Load() }

// TickOf places a position made by any replica on this replica's ticks, or returns 0 if it cannot.
func (l *Log) TickOf(position Position) uint64 {
	l.mutex.RLock()
	defer l.mutex.RUnlock()
	head := l.head.Load()
	if position.Epoch != head.Epoch || position.Sequence < l.floorSequence {
		return 0
	}
	next := sort.Search(len(l.order), func(i int) bool { return l.order[i].sequence > position.Sequence })
	if next == len(l.order) {
		return head.Tick
	}
	return l.order[next].tick - 1
}

// Head returns the present position.
func (l *Log) Head() Position { return *l.head.Load() }
