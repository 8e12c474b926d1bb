package store

import (
	"strings"

	"github.com/herdgate/herdgate/internal/storage/purgelog"
)

// Stamp is a point in the history of purges. An entry carries the stamp from
// just before its fetch, and any later purge that matches ends it. That is the
// fence: it does not matter whether the entry was stored before or after.
type Stamp struct {
	// The fields are those of purgelog.Position.
	tick, epoch, sequence uint64
}

func (s Stamp) position() purgelog.Position {
	return purgelog.Position{Tick: s.tick, Epoch: s.epoch, Sequence: s.sequence}
}

// Standing is what purges have done to an entry.
type Standing struct {
	// Expires is the entry's expiry, brought forward by a soft purge.
	Expires Instant
	// Purged entries must not be used at all.
	Purged bool
	// Unverified entries are older than the purges on record, so one may have
	// been missed. They must be revalidated before they are used.
	Unverified bool
	// Touched is true if either of these is, or a soft or gradual purge has matched.
	Touched bool
	// Deadline is when a gradual purge ends the entry, or 0 if none has matched. From then on Purged is true.
	Deadline Instant
}

// Stamp returns the present point in the history of purges. Take it just before asking the origin.
func (s *Store) Stamp() Stamp {
	head := s.log.Head()
	return Stamp{tick: head.Tick, epoch: head.Epoch, sequence: head.Sequence}
}

// Check says what purges have done to e. It takes no lock and does not call Redis.
func (s *Store) Check(e *Entry) Standing {
	verdict := s.log.Check(&e.purges, e.Key, e.Tags, e.id)
	standing := Standing{Expires: e.Expires, Purged: verdict.Purged, Unverified: verdict.Unverified, Touched: verdict != purgelog.Verdict{}}
	if verdict.SoftAt != 0 {
		standing.Expires = min(e.Expires, Instant(verdict.SoftAt))
	}
	if verdict.Deadline != 0 {
		standing.Deadline = Instant(verdict.Deadline)
		standing.Purged = standing.Purged || s.Now() >= standing.Deadline
	}
	return standing
}

// PurgedOnce reports whether exactly one purge since stamp, a hard one, covers
// this key and these tags. It tells a writer that its own was the only one.
func (s *Store) PurgedOnce(key string, tags []string, stamp Stamp) bool {
	found := s.log.Match(key, strings.Join(tags, "\n"), 0, stamp.tick)
	return found.Hard == 1 && found.SoftAt == 0 && found.Deadline == 0 && s.log.Complete(stamp.tick)
}

// Overtaken reports whether a purge has, or may have, fenced the fetch of key that began at
// stamp. Its tags are not known yet; those of stale, which may be nil, stand in.
func (s *Store) Overtaken(key string, stale *Entry, stamp Stamp) bool {
	if stamp.tick == s.Stamp().tick {
		return false
	}
	tags := ""
	if stale != nil {
		tags = stale.Tags
	}
	found := s.log.Match(key, tags, 0, stamp.tick)
	return found.Any() || !s.log.Complete(stamp.tick)
}
