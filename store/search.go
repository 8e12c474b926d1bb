package store

import (
	"time"

	"github.com/herdgate/herdgate/internal/storage/disk"
)

// searchTime bounds each search of the entries.
const searchTime = 100 * time.Millisecond

// Holds reports whether this replica's memory or disk has a usable entry that p selects.
// Call it before the purge. It searches for 100 ms at most, and reports true
// if that was not enough, so false is certain. It is false for an invalid p.
func (s *Store) Holds(p Purge) bool {
	found, finished := s.Search(p, func(*Entry) bool { return true })
	return found || !finished
}

// Search is Holds for the entries of which wanted is true, and says whether it had the time
// to finish. wanted must not keep the entry, or read its body.
func (s *Store) Search(p Purge, wanted func(*Entry) bool) (found, finished bool) {
	record, err := p.record(0)
	if err != nil {
		return false, true
	}
	matches, err := record.Matcher()
	if err != nil {
		return false, true
	}
	selected := func(e *Entry) bool { return !isDerived(e.Key) && matches(e.Key, e.Tags) && !s.useless(e) && wanted(e) }
	if s.Has(p.Value, selected) {
		return true, true
	}
	late, deadline := false, time.Now().Add(searchTime)
	stopsAt := func(e *Entry) bool {
		if !found && !late {
			found, late = e != nil && selected(e), time.Now().After(deadline)
		}
		return found || late
	}
	s.memory.Sweep(func(e *Entry) (remove bool) {
		stopsAt(e)
		return false
	}, func() bool { return !found && !late })
	if s.disk != nil && !found && !late {
		s.disk.Any(func(record disk.Record) bool { return stopsAt(s.entryOf(record)) })
	}
	return found, found || !late
}

// Purging counts the entries in memory that a gradual purge has matched, and that may still be served.
// It searches for 100 ms at most. If that is not enough, the count is estimated from the entries that it saw.
func (s *Store) Purging() (entries int64, exact bool) {
	seen, late, deadline := int64(0), false, time.Now().Add(searchTime)
	s.memory.Sweep(func(e *Entry) (remove bool) {
		seen++
		if !isDerived(e.Key) && s.Check(e).Deadline != 0 && !s.useless(e) {
			entries++
		}
		return false
	}, func() bool {
		late = time.Now().After(deadline)
		return !late
	})
	if late {
		entries = entries * s.memory.Entries() / max(seen, 1)
	}
	return entries, !late
}
