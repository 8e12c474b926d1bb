package fleet

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"sort"
	"time"
)

// The bounds that the product states.
const (
	// catchUpBound is how long a replica may serve a purged body after it can reach Redis again.
	catchUpBound = 2 * time.Second
	// redisPatience is how long a request on a replica that stood still waits for Redis.
	redisPatience = 200 * time.Millisecond
)

// span is a stretch of a run, as time since its start.
type span struct{ start, end time.Duration }

func (s span) overlaps(other span) bool { return s.start <= other.end && other.start <= s.end }

func (s span) String() string {
	return fmt.Sprintf("%.3fs-%.3fs", s.start.Seconds(), s.end.Seconds())
}

// history is what clients saw, and what was done to the fleet meanwhile.
type history struct {
	reads    []read
	changes  []change
	failures []failure
	faults   []fault
	// leaks describes each response that was meant for another client.
	leaks  []string
	events []event
}

// event is the start of a fault, for the report of a failed run.
type event struct {
	at   time.Duration
	name string
}

func (e event) String() string { return fmt.Sprintf("%.3fs %s", e.at.Seconds(), e.name) }

type read struct {
	span
	replica     int
	path        string
	version     int
	stale       bool // its Cache-Status says so
	cacheStatus string
}

// change is a confirmed write or purge, for one item. The origin had version
// before the purge began, or in answer to the write.
type change struct {
	span
	path    string
	version int
	soft    bool
	how     string
}

// failure is a request that got no proper answer.
type failure struct {
	span
	replica int
	err     error
	// write is true for a request that the replica must not send to the origin twice.
	write bool
	// status is zero if there was no answer.
	status int
}

type faultKind uint8

const (
	replicaKilled faultKind = iota
	replicaFrozen
	// replicaCutOff ends when the replica has Redis again, and linkDown as soon as it could have.
	replicaCutOff
	linkDown
	redisAway
	// originServerDying is the moment in which a server drops its connections.
	originServerDying
	// originServerFailing lasts while a server answers 503.
	originServerFailing
)

type fault struct {
	span
	kind    faultKind
	replica int // not for redisAway and an origin server's faults
}

// verdict is the checker's answer.
type verdict struct {
	// violations are reads of a version older than a change confirmed before they began.
	violations []string
	// failures are failed requests, other than to a killed replica, and writes under way when an origin server died,
	// and 503s while one was giving them.
	failures []string
	// constrained counts reads that began after a confirmed change of their item.
	constrained int
	// excused counts old reads on a replica that could not ask Redis.
	excused int
}

func (h *history) check() verdict {
	var v verdict
	byPath := map[string][]change{}
	for _, c := range h.changes {
		byPath[c.path] = append(byPath[c.path], c)
	}
	timelines := map[string]timeline{}
	for path, changes := range byPath {
		timelines[path] = newTimeline(changes)
	}
	for _, r := range h.reads {
		line := timelines[r.path]
		if len(line.changes) > 0 && line.firstEnd[0] < r.start {
			v.constrained++
		}
		missed := line.missedBy(r)
		if at := slices.IndexFunc(missed, func(c change) bool { return !h.excuses(r, c) }); at >= 0 {
			v.violations = append(v.violations, fmt.Sprintf("at %v replica %d served version %d of %s (%s), but a %s had confirmed version %d at %v",
				r.span, r.replica, r.version, r.path, r.cacheStatus, missed[at].how, missed[at].version, missed[at].span))
		} else if len(missed) > 0 {
			v.excused++
		}
	}
	for _, failed := range h.failures {
		if !slices.ContainsFunc(h.faults, func(f fault) bool {
			return f.overlaps(failed.span) && (f.kind == replicaKilled && f.replica == failed.replica || f.kind == originServerDying && failed.write ||
				f.kind == originServerFailing && failed.status == http.StatusServiceUnavailable)
		}) {
			v.failures = append(v.failures, fmt.Sprintf("at %v on replica %d: %v", failed.span, failed.replica, failed.err))
		}
	}
	return v
}

// timeline is one item's changes, by version.
type timeline struct {
	changes []change
	// firstEnd[i] is the earliest confirmation among changes[i:].
	firstEnd []time.Duration
}

func newTimeline(changes []change) timeline {
	slices.SortFunc(changes, func(a, b change) int { return cmp.Compare(a.version, b.version) })
	line := timeline{changes: changes, firstEnd: make([]time.Duration, len(changes))}
	first := changes[len(changes)-1].end
	for index, c := range slices.Backward(changes) {
		first = min(first, c.end)
		line.firstEnd[index] = first
	}
	return line
}

// missedBy returns the changes that r should have seen and did not. After a
// soft purge the old version may be served, but only as stale.
func (l timeline) missedBy(r read) (missed []change) {
	index := sort.Search(len(l.changes), func(i int) bool { return l.changes[i].version > r.version })
	for ; index < len(l.changes) && l.firstEnd[index] < r.start; index++ {
		if c := l.changes[index]; c.end < r.start && (!c.soft || !r.stale) {
			missed = append(missed, c)
		}
	}
	return missed
}

// excuses reports whether c was made while r's replica was absent, and the
// replica has had no chance since to hear of it.
func (h *history) excuses(r read, c change) bool {
	return slices.ContainsFunc(h.faults, func(absence fault) bool {
		if absence.replica != r.replica {
			return false
		}
		if absence.kind == linkDown {
			return absence.start <= c.end && r.start < h.caughtUpBy(absence, r.replica)
		}
		if !absence.overlaps(c.span) {
			return false
		}
		switch absence.kind {
		case replicaCutOff:
			return r.start < absence.end+catchUpBound
		case replicaFrozen:
			waitedInVain := r.start < absence.end+catchUpBound && r.end-max(r.start, absence.end) >= redisPatience
			return waitedInVain || h.wokeWithoutRedis(absence.end, r)
		default:
			return false
		}
	})
}

func (h *history) wokeWithoutRedis(woke time.Duration, r read) bool {
	return slices.ContainsFunc(h.faults, func(outage fault) bool {
		return outage.keepsFromRedis(r.replica) && outage.overlaps(span{woke, woke + redisPatience}) && r.start < h.caughtUpBy(outage, r.replica)
	})
}

func (f fault) keepsFromRedis(replica int) bool {
	return f.kind == redisAway || f.kind == linkDown && f.replica == replica
}

// caughtUpBy returns when a replica must know every purge again: after the
// first stretch of catchUpBound that follows an outage and has no other in it.
func (h *history) caughtUpBy(outage fault, replica int) time.Duration {
	deadline := outage.end + catchUpBound
	for _, next := range h.faults { // in the order of their starts
		if next.keepsFromRedis(replica) && next.start < deadline {
			deadline = max(deadline, next.end+catchUpBound)
		}
	}
	return deadline
}
