package revalidate

import (
	"strconv"
	"sync/atomic"

	"golang.org/x/sync/singleflight"
)

// maxRefreshes bounds background refreshes under way. One that finds no room is left to a later request.
const maxRefreshes = 4096

// refreshes runs one background revalidation of an entry at a time.
type refreshes struct {
	// group is keyed by the entry's key and ID.
	group singleflight.Group
	count atomic.Int64
	// recent has the IDs of some entries in group. Hits on those skip group's lock.
	recent [1024]atomic.Uint64
}

// Refresh revalidates job.Stale in the background, unless that is under way or
// the origin is being spared. It takes no lock in those cases. A client that
// has to wait for the same entry joins the refresh's flight.
func (c *Coordinator) Refresh(job Job, prepare func() Fetcher) {
	r, id := &c.refreshes, job.Stale.ID()
	slot := &r.recent[id>>1%uint64(len(r.recent))] // an ID is always odd
	if id != 0 && slot.Load() == id || r.count.Load() >= maxRefreshes || c.backoff.remaining(id, c.store.Now()) > 0 {
		return
	}
	slot.Store(id)
	r.count.Add(1)
	job.Background = true
	fetcher := prepare() // now, while the request that it copies still exists
	name := job.Key + "\n" + strconv.FormatUint(id, 16)
	done := func() {
		slot.CompareAndSwap(id, 0)
		r.count.Add(-1)
	}
	refresh := func() (any, error) {
		<-c.Join(job, nil, func() Fetcher { return fetcher }).ended
		return nil, nil
	}
	if !c.spawn(func() { defer done(); _, _, _ = r.group.Do(name, refresh) }) { // the result is in the store
		done()
	}
}
