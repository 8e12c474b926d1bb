package store

import (
	"cmp"
	"math/rand/v2"
	"sort"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/maypok86/otter/v2"
)

const (
	// ledgerSize is how many purges are remembered, here and in Redis.
	ledgerSize = 100_000
	// maxPurgeValue bounds the URL, prefix or tag of a purge.
	maxPurgeValue = 64 << 10
	slotBits      = 16
)

// Stamp is a point in the history of purges. An entry carries the stamp from
// just before its fetch, and any later purge that matches ends it. That is the
// fence: it does not matter whether the entry was stored before or after.
type Stamp struct {
	// tick counts the purges that this replica has applied.
	tick uint64
	// epoch names the fleet's log in Redis, and sequence is the position in it.
	epoch, sequence uint64
}

// Standing is what purges have done to an entry.
type Standing struct {
	// Expires is the entry's expiry, brought forward by a soft purge.
	Expires Instant
	// Purged entries must not be used at all.
	Purged bool
	// Unverified entries are older than the purges on record, so one may have
	// been missed. They need the origin's word before they are used.
	Unverified bool
	// Touched is true if either of these is, or a soft purge has matched.
	Touched bool
}

// ledger is this replica's record of recent purges. A purge is one record,
// whatever it matches, and an entry is looked up by its own URL and tags,
// however many records there are. Reads take no lock.
type ledger struct {
	head atomic.Pointer[Stamp]
	// Purges up to the tick floor may have been forgotten or missed.
	floor atomic.Uint64
	// records is keyed by a hash of what was purged; a collision purges too much, never too little.
	records *otter.Cache[uint64, record]
	seed    uint64
	// latest has the tick of the last purge of each selector, to skip whole kinds.
	latest [selectorCount]atomic.Uint64
	// touched has the tick of the last purge whose hash fell in each slot. Most
	// lookups find nothing, and this says so without a search of records.
	touched [1 << slotBits]atomic.Uint64
	// prefixLengths has a bit for each length of prefix ever purged.
	prefixLengths [maxPurgeValue/64 + 1]atomic.Uint64

	mutex         sync.RWMutex
	order         []orderedRecord // oldest first
	floorSequence uint64          // floor, as a position in the fleet's log
	capacity      int
}

type record struct {
	// latest has the last two purges of one thing, newest first. The third
	// stands for all before them, with their last tick and their first time.
	latest [3]occurrence
	spare  uint64
}

type occurrence struct {
	tick uint64
	at   Instant
}

type orderedRecord struct{ hash, tick, sequence uint64 }

// selector is the part of an entry that a purge is compared with.
type selector uint8

const (
	byURL selector = iota
	byTag
	byPrefix
	byAll
	selectorCount
)

// change is a purge as the ledger takes it.
type change struct {
	selector selector
	value    string
	// softAt is when a soft purge was made, and 0 for a hard one.
	softAt Instant
	// spare is the id of an entry that the purge does not touch.
	spare uint64
}

func newLedger(capacity int) *ledger {
	l := &ledger{records: otter.Must(&otter.Options[uint64, record]{}), seed: rand.Uint64(), capacity: capacity}
	// Starting at 1 leaves tick 0 below the floor, for entries of unknown age.
	l.head.Store(&Stamp{tick: 1})
	l.floor.Store(1)
	return l
}

// apply records a purge. One from the fleet's log moves the sequence on; any other comes after it.
func (l *ledger) apply(c change, logged bool) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	head := *l.head.Load()
	head.tick++
	value := unescape(c.value, c.selector)
	hash := finishHash(extendHash(l.seed, value), c.selector, c.softAt != 0)
	old, _ := l.records.GetIfPresent(hash)
	earlier := occurrence{old.latest[1].tick, cmp.Or(old.latest[2].at, old.latest[1].at)}
	l.records.Set(hash, record{latest: [3]occurrence{{head.tick, c.softAt}, old.latest[0], earlier}, spare: c.spare})
	l.slot(hash).Store(head.tick)
	if c.selector == byPrefix {
		l.prefixLengths[len(value)/64].Or(1 << (len(value) % 64))
	}
	l.latest[c.selector].Store(head.tick)
	l.order = append(l.order, orderedRecord{hash, head.tick, head.sequence + 1})
	if len(l.order) > l.capacity {
		l.forgetOldest()
	}
	if logged {
		head.sequence++
	}
	l.head.Store(&head)
}

func (l *ledger) forgetOldest() {
	oldest := l.order[0]
	l.order = l.order[1:]
	if current, _ := l.records.GetIfPresent(oldest.hash); current.latest[0].tick != oldest.tick {
		return // a later purge of the same thing stands for it
	}
	// The floor rises first, so a reader that misses the record sees the floor.
	l.floor.Store(max(l.floor.Load(), oldest.tick))
	l.floorSequence = max(l.floorSequence, oldest.sequence)
	l.records.Invalidate(oldest.hash)
}

// doubt makes every entry up to now unverified.
func (l *ledger) doubt() {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	head := *l.head.Load()
	head.tick++
	l.floor.Store(head.tick)
	l.head.Store(&head)
}

// skip passes over a record of the fleet's log that stands for purges which
// the log does not list. Entries that reach Redis from before it are unverified.
func (l *ledger) skip() {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	head := *l.head.Load()
	head.sequence++
	l.floorSequence = head.sequence
	l.head.Store(&head)
}

// resume continues at a position of a log whose earlier records are not to be had.
func (l *ledger) resume(epoch, sequence uint64) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	for i := range l.order {
		l.order[i].sequence = 0
	}
	l.floorSequence = sequence
	l.head.Store(&Stamp{tick: l.head.Load().tick, epoch: epoch, sequence: sequence})
}

// tickOf places a stamp made by any replica on this replica's ticks, or returns 0 if it cannot.
func (l *ledger) tickOf(stamp Stamp) uint64 {
	l.mutex.RLock()
	defer l.mutex.RUnlock()
	head := l.head.Load()
	if stamp.epoch != head.epoch || stamp.sequence < l.floorSequence {
		return 0
	}
	next := sort.Search(len(l.order), func(i int) bool { return l.order[i].sequence > stamp.sequence })
	if next == len(l.order) {
		return head.tick
	}
	return l.order[next].tick - 1
}

// check costs two loads unless a purge has been made since the entry's last check.
func (l *ledger) check(e *Entry) Standing {
	standing := Standing{Expires: e.Expires}
	if tick, since := l.head.Load().tick, e.checked.Load(); since != tick {
		found := l.match(e.Key, e.Tags, e.id, since)
		if found.softAt != 0 {
			e.softPurged.CompareAndSwap(0, int64(found.softAt))
		}
		standing.Purged, standing.Unverified = found.hard > 0, since < l.floor.Load()
		standing.Touched = standing.Purged || standing.Unverified
		if !standing.Touched && tick > since {
			e.checked.CompareAndSwap(since, tick)
		}
	}
	if at := Instant(e.softPurged.Load()); at != 0 {
		standing.Expires, standing.Touched = min(e.Expires, at), true
	}
	return standing
}

// matches gathers the purges after the tick since that apply to the entry id.
type matches struct {
	id, since uint64
	// hard counts the hard purges, but no more than three of any one thing.
	hard   int
	softAt Instant
}

func (l *ledger) match(key, tags string, id, since uint64) matches {
	found := matches{id: id, since: since}
	if l.latest[byAll].Load() > since {
		l.lookUp(&found, l.seed, byAll)
	}
	if tags != "" && l.latest[byTag].Load() > since {
		for tag := range strings.SplitSeq(tags, "\n") {
			l.lookUp(&found, extendHash(l.seed, tag), byTag)
		}
	}
	prefixes := l.latest[byPrefix].Load() > since
	if !prefixes && l.latest[byURL].Load() <= since {
		return found
	}
	_, withHost, _ := strings.Cut(key, "://")
	path := withHost[max(strings.IndexByte(withHost, '/'), 0):]
	for _, url := range [...]string{unescape(withHost, byURL), unescape(path, byURL)} {
		hash := l.seed
		for length := 1; length <= len(url); length++ {
			hash = extendHash(hash, url[length-1:length])
			if prefixes && length <= maxPurgeValue && l.prefixLengths[length/64].Load()&(1<<(length%64)) != 0 {
				l.lookUp(&found, hash, byPrefix)
			}
		}
		l.lookUp(&found, hash, byURL)
	}
	return found
}

func (l *ledger) lookUp(found *matches, hash uint64, kind selector) {
	if l.slot(finishHash(hash, kind, false)).Load() <= found.since {
		return
	}
	hard, _ := l.records.GetIfPresent(finishHash(hash, kind, false))
	for _, purge := range hard.latest {
		if purge.tick > found.since && (hard.spare == 0 || hard.spare != found.id) {
			found.hard++
		}
	}
	soft, _ := l.records.GetIfPresent(finishHash(hash, kind, true))
	for _, purge := range soft.latest {
		if purge.tick > found.since && (found.softAt == 0 || purge.at < found.softAt) {
			found.softAt = purge.at
		}
	}
}

// slot is the same for the hard and the soft purge of one thing.
func (l *ledger) slot(finished uint64) *atomic.Uint64 {
	return &l.touched[(finished>>1)*0x9e3779b97f4a7c15>>(64-slotBits)]
}

// extendHash is FNV-1a, which yields the hash of every prefix on its way.
func extendHash(hash uint64, text string) uint64 {
	for i := range len(text) {
		hash = (hash ^ uint64(text[i])) * 1099511628211
	}
	return hash
}

// finishHash keeps the kind of purge in the low bits, so kinds never collide.
func finishHash(hash uint64, kind selector, soft bool) uint64 {
	hash = (hash^hash>>32)<<3 | uint64(kind)<<1
	if soft {
		hash |= 1
	}
	return hash
}

// unescape decodes the valid %XX in a URL, so that a purge finds it however either side spelt it.
func unescape(url string, kind selector) string {
	if kind == byTag || !strings.Contains(url, "%") {
		return url
	}
	plain := make([]byte, 0, len(url))
	for i := 0; i < len(url); i++ {
		if url[i] == '%' && i+2 < len(url) {
			if high, low := hexValue(url[i+1]), hexValue(url[i+2]); high >= 0 && low >= 0 {
				plain = append(plain, byte(high<<4|low))
				i += 2
				continue
			}
		}
		plain = append(plain, url[i])
	}
	return string(plain)
}

func hexValue(c byte) int {
	if 'A' <= c && c <= 'F' {
		c += 'a' - 'A'
	}
	return strings.IndexByte("0123456789abcdef", c)
}
