package httpcache

import (
	"sync"
	"time"

	"github.com/herdgate/herdgate/store"
)

// parkedFor is how long a parked reply stays open while no client reads its object.
const parkedFor = time.Second

// parking holds the replies that have more slices than were read so far. The fetch of the next slice
// continues such a reply, so a download takes one request, and the bytes already on their way are not lost.
type parking struct {
	mutex sync.Mutex
	// replies is keyed by the next slice that each has.
	replies map[string]*parkedReply
	// herds has the clients that a reply is kept for.
	herds herds
}

type parkedReply struct {
	*reply
	// stamp is from before the origin was asked.
	stamp store.Stamp
	timer *time.Timer
}

// put parks r until take asks for key. While the object has readers it waits as long as one of them may stall.
func (p *parking) put(object, key string, r *reply, stamp store.Stamp) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.replies == nil {
		p.replies = map[string]*parkedReply{}
	}
	parked, since := &parkedReply{reply: r, stamp: stamp}, time.Now()
	if earlier := p.replies[key]; earlier != nil {
		earlier.timer.Stop()
		discard(earlier.response)
	}
	p.replies[key] = parked
	parked.timer = time.AfterFunc(parkedFor, func() {
		p.mutex.Lock()
		defer p.mutex.Unlock()
		switch {
		case p.replies[key] != parked:
		case p.herds.reading(object) && time.Since(since) < clientStall:
			parked.timer.Reset(parkedFor)
		default:
			delete(p.replies, key)
			discard(r.response)
		}
	})
}

// take returns the reply whose next slice is key, or nil. It is then the caller's to close.
func (p *parking) take(key string) *parkedReply {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	parked := p.replies[key]
	if parked != nil {
		parked.timer.Stop()
		delete(p.replies, key)
	}
	return parked
}
