package fleet

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	// unnamedLimit is the id of the limit with an empty name, which every replica takes part in.
	unnamedLimit = "-"
	// restingPerExchange is how many idle limits have their shares worked out again in one exchange, in turn.
	restingPerExchange = 16
	// drainTime is how long a replica that has lost Redis gives the others to come down to an equal share of a capacity.
	drainTime = time.Second
)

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
	// exchanges counts the calls of demands.
	exchanges uint64
	// others has the sorted ids of the other replicas, as last seen.
	others []string
	// awaySince is when Redis was lost, or zero.
	awaySince time.Time
}

type limit struct {
	id           string
	quota        Quota
	total, share int
	// lends says that shares follow demand.
	lends bool
	// settled says that the limit was idle and kept its share when that was last worked out, in the exchange numbered checked.
	settled bool
	checked uint64
}

// demand is what one exchange tells the fleet about one limit.
type demand struct {
	*limit
	hold, want int
}

// demands is what one exchange tells the fleet about all limits.
type demands struct {
	// active are those whose shares are to be worked out, the ones with work first.
	active []demand
	// resting has " id:held:0" for each other limit, as the replica's record in Redis has it.
	resting []byte
}

// String is the active demands, each as "id:total:hold:want:lends ".
func (d demands) String() string {
	var text []byte
	for _, a := range d.active {
		text = append(text, a.id...)
		for _, number := range [...]int{a.total, a.hold, a.want} {
			text = strconv.AppendInt(append(text, ':'), int64(number), 10)
		}
		text = append(strconv.AppendBool(append(text, ':'), a.lends), ' ')
	}
	return string(text)
}

func limitID(name string) string {
	sum := sha256.Sum256([]byte(name))
	return hex.EncodeToString(sum[:8])
}

// ShareLimit divides total equally among the replicas that use name, and keeps quota
// told of this one's part until stop is called or another call replaces it.
func (f *Fleet) ShareLimit(name string, total int, quota Quota) (stop func()) {
	id := unnamedLimit
	if name != "" {
		id = limitID(name)
	}
	defer f.Wake()
	return f.limits.add(&limit{id: id, quota: quota, total: total})
}

// ShareCapacity is ShareLimit with parts that follow demand. To an earlier release it is a limit that only others use.
func (f *Fleet) ShareCapacity(name string, total int, quota Quota) (stop func()) {
	defer f.Wake()
	return f.limits.add(&limit{id: limitID("capacity\n" + name), quota: quota, total: total, lends: true})
}

func (l *limits) add(added *limit) (stop func()) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if replaced := l.byID[added.id]; replaced != nil {
		added.setShare(min(replaced.share, added.total))
	}
	if l.byID == nil {
		l.byID = map[string]*limit{}
	}
	l.byID[added.id] = added
	return func() {
		l.mutex.Lock()
		defer l.mutex.Unlock()
		if l.byID[added.id] == added {
			delete(l.byID, added.id)
		}
	}
}

// demands counts a whole share as held, since it may fill before the reply comes.
func (l *limits) demands() (d demands) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.exchanges++
	var idle []demand
	for _, limit := range l.byID {
		used, waiting := limit.quota.Demand()
		next := demand{limit: limit, hold: max(used, limit.share), want: used + waiting}
		if next.want == 0 && limit.settled && limit.id != unnamedLimit {
			idle = append(idle, next)
		} else {
			d.active = append(d.active, next)
		}
	}
	slices.SortFunc(d.active, func(a, b demand) int { return cmp.Compare(b.want, a.want) })
	slices.SortFunc(idle, func(a, b demand) int { return cmp.Compare(a.checked, b.checked) })
	due := min(len(idle), restingPerExchange)
	d.active = append(d.active, idle[:due]...)
	for _, rest := range idle[due:] {
		d.resting = append(append(append(d.resting, ' '), rest.id...), ':')
		d.resting = append(strconv.AppendInt(d.resting, int64(rest.hold), 10), ":0"...)
	}
	return d
}

// grant hands out the shares that answer d. It reports whether the others wait for another exchange:
// a share has shrunk, or they want a limit that was resting here.
func (l *limits) grant(d demands, reply syncReply) (urgent bool) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.awaySince = time.Time{}
	for i, a := range d.active {
		if l.byID[a.id] == a.limit {
			share := min(reply.shares[i], a.total)
			urgent = urgent || share < a.share
			a.settled, a.checked = a.want == 0 && share == a.share && !reply.settling, l.exchanges
			a.setShare(share)
		}
	}
	for id := range strings.FieldsSeq(reply.wanted) {
		if wanted := l.byID[id]; wanted != nil {
			urgent = urgent || wanted.checked < l.exchanges
			wanted.settled = false
		}
	}
	if others := slices.Sorted(slices.Values(reply.others)); !slices.Equal(others, l.others) {
		l.others = others
		for _, limit := range l.byID {
			limit.settled = false
		}
	}
	return urgent
}

// keepShares makes sure that a replica without Redis can still fetch. A capacity goes back to equal shares.
func (l *limits) keepShares(replicas int) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.awaySince.IsZero() {
		l.awaySince = time.Now()
	}
	drained := time.Since(l.awaySince) >= drainTime
	for _, limit := range l.byID {
		equal := max(limit.total/replicas, 1)
		switch {
		case !limit.lends && limit.share > 0:
		case !limit.lends, drained, replicas == 1, limit.share > equal+1:
			limit.setShare(equal)
		}
		limit.settled = false
	}
}

func (l *limit) setShare(share int) {
	if share != l.share {
		l.share = share
		l.quota.Grant(share)
	}
}
