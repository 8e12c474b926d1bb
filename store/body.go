package store

import (
	"context"
	"errors"
	"strings"

	"github.com/herdgate/herdgate/internal/storage/object"
)

// smallestBudget is the Budget's limit until a Handler raises it.
const smallestBudget = 8 << 20

var errNoRoom = errors.New("other large bodies hold all the memory set aside for them")

// NewEntryWithBody is NewEntry with body in place of response.Body.
func NewEntryWithBody(response Response, body object.Body, stamp Stamp) *Entry {
	entry := NewEntry(response, stamp)
	entry.Body, entry.stream = body.Parts()
	return entry
}

// Content returns the entry's body, whether that is in Body or in chunks.
func (e *Entry) Content() object.Body {
	if e.stream != nil {
		return e.stream.Body()
	}
	return object.Inline(e.Body)
}

// Size is the length of the entry's body.
func (e *Entry) Size() int64 { return e.Content().Size() }

// Budget bounds the large bodies that are in memory but not in the memory tier.
func (s *Store) Budget() *object.Budget { return s.budget }

// HasRoomFor reports whether some tier can now take e with a body of size bytes in place of its own.
func (s *Store) HasRoomFor(e *Entry, size int64) bool {
	rest := int64(e.weight() - e.bodyWeight())
	return rest+size+min(size/8, object.ChunkSize/16) <= s.memorySize || s.disk != nil && s.disk.HasRoomFor(rest+size) || s.Sharing()
}

func (e *Entry) retainBody() {
	if e.stream != nil {
		e.stream.Retain()
	}
}

func (e *Entry) releaseBody() {
	if e.stream != nil {
		e.stream.Release()
	}
}

// withWholeBody returns e, or a copy with all of a chunked body in Body. It returns nil if those chunks are gone.
func (e *Entry) withWholeBody() *Entry {
	if e == nil || e.stream == nil {
		return e
	}
	whole, intact := &Entry{Response: e.Response, id: e.id, stamp: e.stamp}, false
	whole.Body, intact = e.Content().AppendTo(make([]byte, 0, e.Size()))
	if !intact {
		return nil
	}
	whole.purges.Start(e.stamp.tick)
	return whole
}

func withWholeBodies(entries []*Entry) (whole []*Entry) {
	for _, e := range entries {
		if copied := e.withWholeBody(); copied != nil {
			whole = append(whole, copied)
		}
	}
	return whole
}

// chunkBody moves a large Body of a new entry into chunks, and lets go of the buffer that the entry was decoded from.
func (s *Store) chunkBody(e *Entry) {
	if len(e.Body) <= object.ChunkSize {
		return
	}
	e.Body, e.stream = s.budget.Copy(e.Body).Parts()
	for _, text := range [...]*string{&e.Key, &e.Vary, &e.Variant, &e.Header, &e.Tags} {
		*text = strings.Clone(*text)
	}
}

// encodeWithinBudget encodes e, which may be nil, and counts the copy until release. data is nil if there is no room for it.
func (s *Store) encodeWithinBudget(ctx context.Context, e *Entry) (data []byte, release func()) {
	if e == nil {
		return nil, func() {}
	}
	endTurn, granted := awaitTurn(ctx, s.largeWrites, e.Size(), largeWriteWait)
	if !granted {
		return nil, func() {}
	}
	giveBack, granted := s.budget.Borrow(ctx, e.Size())
	if !granted {
		return nil, endTurn
	}
	return encode(e, s.fleet.ClockOffset()), func() {
		giveBack()
		endTurn()
	}
}
