package fleet

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"sync"
)

// unnamedLimit is the id of the limit with an empty name, which every replica takes part in.
const unnamedLimit = "-"

// Quota is a replica's part of a limit that the whole fleet shares.
type Quota interface {
	// Demand returns how many slots are in use, and how many more are wanted.
	Demand() (used, waiting int)
	// Grant sets how many slots may be in use from now on.
	Grant(slots int)
}

// limits has the fleet-wide limits that this replica takes part in.
type limits struct {
	mutex sync.Mutex
	byID  map[string]*limit
}

type limit struct {
	quota        Quota
	total, share int
}

// demand is what one exchange tells the fleet about one limit.
type demand struct {
	id                string
	total, hold, want int
}

func (d demand) String() string { return fmt.Sprintf("%s:%d:%d:%d", d.id, d.total, d.hold, d.want) }

// ShareLimit divides total among the replicas that use name, and keeps quota
// told of this one's part until stop is called or another call replaces it.
func (f *Fleet) ShareLimit(name string, total int, quota Quota) (stop func()) {
	id := unnamedLimit
	if name != "" {
		sum := sha256.Sum256([]byte(name))
		id = hex.EncodeToString(sum[:8])
	}
	l, added := &f.limits, &limit{quota: quota, total: total}
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if replaced := l.byID[id]; replaced != nil {
		added.setShare(min(replaced.share, total))
	}
	if l.byID == nil {
		l.byID = map[string]*limit{}
	}
	l.byID[id] = added
	f.Wake()
	return func() {
		l.mutex.Lock()
		defer l.mutex.Unlock()
		if l.byID[id] == added {
			delete(l.byID, id)
		}
	}
}

// demands counts a whole share as held, since it may fill before the reply comes.
func (l *limits) demands() (demands []demand) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	for id, limit := range l.byID {
		used, waiting := limit.quota.Demand()
		demands = append(demands, demand{id: id, total: limit.total, hold: max(used, limit.share), want: used + waiting})
	}
	return demands
}

// grant hands out the shares that answer demands, and reports whether one has shrunk.
func (l *limits) grant(demands []demand, shares []int) (shrunk bool) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	for i, d := range demands {
		if limit := l.byID[d.id]; limit != nil {
			shrunk = shrunk || shares[i] < limit.share
			limit.setShare(min(shares[i], limit.total))
		}
	}
	return shrunk
}

// keepShares makes sure that a replica without Redis can still fetch.
func (l *limits) keepShares(replicas int) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	for _, limit := range l.byID {
		if limit.share == 0 {
			limit.setShare(max(limit.total/replicas, 1))
		}
	}
}

func (l *limit) setShare(share int) {
	if share != l.share {
		l.share = share
		l.quota.Grant(share)
	}
}
