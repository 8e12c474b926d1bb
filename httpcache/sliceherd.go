package httpcache

import (
	"container/list"
	"context"
	"sync"
	"time"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/store"
)

const (
	// A client waits for slower ones for herdPatience at most, and earns patiencePerMiB back with each MiB that it reads.
	herdPatience   = time.Second
	patiencePerMiB = 100 * time.Millisecond
	// windowShare is the part of the memory tier's size, 1 in this many, by which a client may lead another.
	windowShare = 8
	// pinnedWindows bounds the pinned slices of all objects together.
	pinnedWindows = 2
)

// herds knows which clients are reading each sliced object, and where.
//
// With no tier but memory, clients that drift apart would each fetch the same slices, because those are evicted
// in between. So a slice is pinned while a client within the window behind it needs it, and a client that is
// further ahead than the window waits before it fetches another. When its patience ends, it leaves the slower ones behind.
type herds struct {
	mutex sync.Mutex
	// byObject is keyed by slicedObject.name.
	byObject map[string]*herd
	// pins has every *pin, oldest first, and pinned their bytes.
	pins   list.List
	pinned int64
}

type herd struct {
	members map[*member]struct{}
	// pins is keyed by the slice's first offset.
	pins map[int64]*list.Element
	// groups counts the times that members were left behind.
	groups int
}

// pin keeps a slice readable after its eviction. The store's budget counts it from then on, and may take it away.
type pin struct {
	herd  *herd
	slice policy.Span
	entry *store.Entry
	body  object.Reader
}

// member is one client of a herd. The mutex of herds guards what others read: need, group and moved.
type member struct {
	herds  *herds
	herd   *herd
	object string
	// first is where the first slice that it reads begins, and need is from its present slice to the end of its part.
	first int64
	need  policy.Span
	// group is shared by the members that wait for each other.
	group int
	// moved is made by whoever first waits for this member, and closed when need changes.
	moved chan struct{}
	// waited is the patience that it has used and not earned back.
	waited time.Duration
}

// pacing is how far apart the members of a herd may be, in bytes. The zero value pins nothing and holds nobody back.
type pacing struct {
	// window is the lead at which a member waits. It does not wait for one that is more than reach behind.
	window, reach int64
}

func pacingFor(s *store.Store, sliceSize int64) pacing {
	if !s.OnlyInMemory() {
		return pacing{}
	}
	return pacing{window: max(s.MemorySize()/windowShare, sliceSize), reach: s.MemorySize()}
}

// join adds a client that will read part, which begins where a slice does. It must leave.
func (all *herds) join(object string, part policy.Span) *member {
	all.mutex.Lock()
	defer all.mutex.Unlock()
	if all.byObject == nil {
		all.byObject = map[string]*herd{}
	}
	h := all.byObject[object]
	if h == nil {
		h = &herd{members: map[*member]struct{}{}, pins: map[int64]*list.Element{}}
		all.byObject[object] = h
	}
	m := &member{herds: all, herd: h, object: object, first: part.Start, need: part}
	h.members[m] = struct{}{}
	return m
}

// reading reports whether an object has a client.
func (all *herds) reading(object string) bool {
	all.mutex.Lock()
	defer all.mutex.Unlock()
	return all.byObject[object] != nil
}

func (m *member) leave(p pacing) {
	all := m.herds
	all.mutex.Lock()
	defer all.mutex.Unlock()
	if delete(m.herd.members, m); len(m.herd.members) == 0 {
		delete(all.byObject, m.object)
	}
	m.wake()
	for start := range m.herd.pins {
		m.unpinIfUnneeded(start, p)
	}
}

// moveTo notes that the member reads this slice next.
func (m *member) moveTo(slice policy.Span, p pacing) {
	m.waited = max(m.waited-patiencePerMiB*time.Duration(slice.End-slice.Start)>>20, 0)
	m.herds.mutex.Lock()
	defer m.herds.mutex.Unlock()
	previous := m.need.Start
	m.need.Start = slice.Start
	m.wake()
	m.unpinIfUnneeded(previous, p)
}

// progress returns how many bytes the member has passed, and where the bytes after slice end that are for it to fetch:
// at the end of its part, or at the next member ahead.
func (m *member) progress(slice policy.Span) (read, end int64) {
	m.herds.mutex.Lock()
	defer m.herds.mutex.Unlock()
	end = m.need.End
	for other := range m.herd.members {
		if other.need.Start > slice.Start {
			end = min(end, other.need.Start)
		}
	}
	return m.need.Start - m.first, end
}

// alone reports whether the object has no other client.
func (m *member) alone() bool {
	m.herds.mutex.Lock()
	defer m.herds.mutex.Unlock()
	return len(m.herd.members) == 1
}

// pinned returns the entry of a slice that is pinned, or nil.
func (m *member) pinned(slice policy.Span) *store.Entry {
	m.herds.mutex.Lock()
	defer m.herds.mutex.Unlock()
	if held := m.herd.pins[slice.Start]; held != nil {
		return held.Value.(*pin).entry
	}
	return nil
}

// share pins the slice that the member has opened, if another is about to need it.
func (m *member) share(slice policy.Span, entry *store.Entry, p pacing) {
	if p.window == 0 {
		return
	}
	all := m.herds
	all.mutex.Lock()
	defer all.mutex.Unlock()
	if held := m.herd.pins[slice.Start]; held != nil {
		if held.Value.(*pin).entry.ID() == entry.ID() {
			return
		}
		all.unpin(held)
	}
	if !m.herd.needs(slice.Start, p, m) {
		return
	}
	body, held := entry.Content().Open()
	if !held {
		return
	}
	m.herd.pins[slice.Start] = all.pins.PushBack(&pin{m.herd, slice, entry, body})
	for all.pinned += slice.End - slice.Start; all.pinned > pinnedWindows*p.window; {
		all.unpin(all.pins.Front())
	}
}

// awaitSlower returns when the member may fetch the slice that it has moved to. Its only error is that of ctx.
func (m *member) awaitSlower(ctx context.Context, p pacing) error {
	for moved := m.slowestMoved(p); moved != nil; moved = m.slowestMoved(p) {
		began := time.Now()
		select {
		case <-moved:
		case <-time.After(herdPatience - m.waited):
		case <-ctx.Done():
			return ctx.Err()
		}
		if m.waited += time.Since(began); m.waited >= herdPatience {
			m.leaveSlowerBehind(p)
			break
		}
	}
	return nil
}

// slowestMoved returns the next move of the last member that m has to wait for, or nil if there is none.
func (m *member) slowestMoved(p pacing) <-chan struct{} {
	if p.window == 0 {
		return nil
	}
	m.herds.mutex.Lock()
	defer m.herds.mutex.Unlock()
	var slowest *member
	for other := range m.herd.members {
		if m.waitsFor(other, p) && (slowest == nil || other.need.Start < slowest.need.Start) {
			slowest = other
		}
	}
	if slowest == nil {
		return nil
	}
	if slowest.moved == nil {
		slowest.moved = make(chan struct{})
	}
	return slowest.moved
}

// leaveSlowerBehind gives the members that m waits for a group of their own, so that they stay together and delay nobody else.
func (m *member) leaveSlowerBehind(p pacing) {
	m.herds.mutex.Lock()
	defer m.herds.mutex.Unlock()
	m.herd.groups++
	for other := range m.herd.members {
		if m.waitsFor(other, p) {
			other.group = m.herd.groups
			other.wake()
		}
	}
}

// The methods below need the mutex.

// waitsFor is true only of a member among the slices that m has read itself, so a client that seeks ahead never waits.
func (m *member) waitsFor(other *member, p pacing) bool {
	lead := m.need.Start - other.need.Start
	return other.group == m.group && other.need.Start >= m.first && m.need.Start < other.need.End && p.window < lead && lead <= p.reach
}

func (m *member) wake() {
	if m.moved != nil {
		close(m.moved)
		m.moved = nil
	}
}

// needs reports whether a member other than except is within the window behind the slice at start, and will read it.
func (h *herd) needs(start int64, p pacing, except *member) bool {
	for m := range h.members {
		if m != except && m.need.Start <= start && start < m.need.End && start-m.need.Start <= p.window {
			return true
		}
	}
	return false
}

func (m *member) unpinIfUnneeded(start int64, p pacing) {
	if held := m.herd.pins[start]; held != nil && !m.herd.needs(start, p, nil) {
		m.herds.unpin(held)
	}
}

func (all *herds) unpin(held *list.Element) {
	p := all.pins.Remove(held).(*pin)
	delete(p.herd.pins, p.slice.Start)
	all.pinned -= p.slice.End - p.slice.Start
	p.body.Close()
}
