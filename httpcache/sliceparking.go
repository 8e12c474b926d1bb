package httpcache

import (
	"sync"
	"time"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/store"
)

// parkedFor is how long a parked reply stays open while no client reads its object.
const parkedFor = time.Second

// parking holds the replies that have more slices than were read so far. The fetch of the next slice
// continues such a reply, so a run of slices takes one request, and the bytes already on their way are not lost.
type parking struct {
	mutex sync.Mutex
	// replies is keyed by slicedObject.name, then by the start of the next slice that each has.
	replies map[string]map[int64]*parkedReply
	// herds has the clients that a reply is kept for.
	herds herds
}

type parkedReply struct {
	*reply
	// stamp is from before the origin was asked.
	stamp store.Stamp
	timer *time.Timer
}

// put parks r until take asks for next. While the object has readers it waits as long as one of them may stall.
func (p *parking) put(object string, next policy.Span, r *reply, stamp store.Stamp) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if earlier := p.remove(object, next.Start); earlier != nil {
		discard(earlier.response)
	}
	if p.replies == nil {
		p.replies = map[string]map[int64]*parkedReply{}
	}
	if p.replies[object] == nil {
		p.replies[object] = map[int64]*parkedReply{}
	}
	parked, since := &parkedReply{reply: r, stamp: stamp}, time.Now()
	p.replies[object][next.Start] = parked
	parked.timer = time.AfterFunc(parkedFor, func() {
		p.mutex.Lock()
		defer p.mutex.Unlock()
		switch {
		case p.replies[object][next.Start] != parked:
		case p.herds.reading(object) && time.Since(since) < clientStall:
			parked.timer.Reset(parkedFor)
		default:
			discard(p.remove(object, next.Start).response)
		}
	})
}

// reach returns where the reply ends whose next slice is this one, if there is such a reply.
func (p *parking) reach(object string, slice policy.Span) (end int64, found bool) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if parked := p.replies[object][slice.Start]; parked != nil {
		return parked.unread.End, true
	}
	return 0, false
}

// take returns the reply whose next slice is this one, or else the nearest rangeless one before it, or nil.
// It is then the caller's to close.
func (p *parking) take(object string, slice policy.Span) *parkedReply {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	nearest := int64(-1)
	for start, parked := range p.replies[object] {
		if start == slice.Start || parked.rangeless && start < slice.Start {
			nearest = max(nearest, start)
		}
	}
	return p.remove(object, nearest)
}

// skip closes the reply whose next slice was found elsewhere. A rangeless one stays, for the next slice that is missing.
func (p *parking) skip(object string, slice policy.Span) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if parked := p.replies[object][slice.Start]; parked != nil && !parked.rangeless {
		discard(p.remove(object, slice.Start).response)
	}
}

// remove needs the mutex. It returns nil if no reply is parked at start.
func (p *parking) remove(object string, start int64) *parkedReply {
	parked := p.replies[object][start]
	if parked != nil {
		parked.timer.Stop()
		if delete(p.replies[object], start); len(p.replies[object]) == 0 {
			delete(p.replies, object)
		}
	}
	return parked
}
