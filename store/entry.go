package store

import (
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/internal/storage/purgelog"
)

// entryOverhead is an Entry's struct, and the memory tier's record of it.
const entryOverhead = 384

// Instant is a time on this replica's clock, in nanoseconds since 1970. It is
// a third the size of a time.Time and holds no pointer.
type Instant int64

// Add returns i moved by d.
func (i Instant) Add(d time.Duration) Instant { return i + Instant(d) }

// Sub returns the time from earlier to i.
func (i Instant) Sub(earlier Instant) time.Duration { return time.Duration(i - earlier) }

// Time converts i.
func (i Instant) Time() time.Time { return time.Unix(0, int64(i)) }

// Response is what an Entry holds.
type Response struct {
	// Key, Vary and Variant are as package keying makes them.
	Key, Vary, Variant string
	// Header is in wire form: "Name: value\r\n" for each line.
	Header string
	// Tags is the purge tags, joined by "\n".
	Tags string
	Body []byte

	// Fetched is when the response arrived, and Born when its age was zero.
	Fetched, Born Instant
	// Expires ends freshness. RefreshAt is the logical expiry, at or before it.
	Expires, RefreshAt Instant
	// NoRefreshBefore holds back background refreshes.
	NoRefreshBefore Instant
	// Discard is when the entry is of no more use.
	Discard Instant
	// Delta is how long this key takes to fetch.
	Delta time.Duration
	// The stale windows count from Expires.
	StaleWhileRevalidate, StaleIfError, StaleIfUnreachable time.Duration

	// Flags belong to the caller. The store keeps them as they are.
	Flags  uint32
	Status uint16
}

// Entry is a stored response. Nothing in its Response changes after NewEntry,
// so any number of requests may read it, and its body, at once.
type Entry struct {
	Response

	// stream holds a large body in place of Body: see Content.
	stream *object.Stream
	id     uint64
	stamp  Stamp
	purges purgelog.State
	// uses is the memory tier's count of hits on this variant, as of its last Peek.
	uses atomic.Uint32
}

// NewEntry makes the entry for a response whose fetch began at stamp.
func NewEntry(response Response, stamp Stamp) *Entry {
	// One allocation for all the text, which also lets go of the buffers it was cut from.
	texts := [...]*string{&response.Key, &response.Vary, &response.Variant, &response.Header, &response.Tags}
	packed := strings.Clone(response.Key + response.Vary + response.Variant + response.Header + response.Tags)
	for _, text := range texts {
		*text, packed = packed[:len(*text)], packed[len(*text):]
	}
	entry := &Entry{Response: response, id: newID(), stamp: stamp}
	entry.purges.Start(stamp.tick)
	return entry
}

// ID tells one version of a response from another, across the fleet. It is 0 only for a nil entry.
func (e *Entry) ID() uint64 {
	if e == nil {
		return 0
	}
	return e.id
}

// Predates reports whether this replica has learnt of a purge, of anything,
// between the start of the entry's fetch and stamp.
func (e *Entry) Predates(stamp Stamp) bool { return e.stamp.tick < stamp.tick }

// weight is the memory that the entry takes on the heap, with an eighth for the allocator's rounding.
func (e *Entry) weight() int {
	text := len(e.Key) + len(e.Vary) + len(e.Variant) + len(e.Header) + len(e.Tags)
	return entryOverhead + text + text/8 + e.bodyWeight()
}

func (e *Entry) bodyWeight() int {
	if e.stream != nil {
		return int(e.stream.Size()) + object.ChunkSize/16
	}
	if cap(e.Body) > len(e.Body) {
		return cap(e.Body)
	}
	return len(e.Body) + min(len(e.Body)/8, 8<<10)
}

func newID() uint64 { return rand.Uint64() | 1 }
