package store

import (
	"time"

	"github.com/herdgate/herdgate/internal/storage/memory"
)

const (
	sweepInterval = 30 * time.Second
	// dropWarningInterval is the least time between two warnings that patterns were dropped.
	dropWarningInterval = 10 * time.Minute
)

// isDerived is true of a key that starts with a control character. Such an entry is made from another, and has meaning only in this process.
func isDerived(key string) bool { return key != "" && key[0] < ' ' }

// SweepOrphans has the store ask isOrphan, twice a minute, about each entry whose key starts with a control character, and remove
// those of which it is true. No purge names such an entry, so this is how it leaves memory with the entry that it was made from.
// isOrphan must not keep the entry. A second call replaces the function.
func (s *Store) SweepOrphans(isOrphan func(*Entry) bool) { s.isOrphan.Store(&isOrphan) }

func (s *Store) useless(e *Entry) bool { return s.Now() >= e.Discard || s.Check(e).Purged }

func (s *Store) unwantedInMemory(e *Entry) bool {
	isOrphan := s.isOrphan.Load()
	return s.useless(e) || isOrphan != nil && isDerived(e.Key) && (*isOrphan)(e)
}

// sweep frees the memory of dead entries. Checking the live ones also keeps
// them ahead of the oldest purge that the log remembers, however rarely they are read.
func (s *Store) sweep() {
	ticker := time.NewTicker(sweepInterval)
	defer ticker.Stop()
	reported, reportedAt := s.log.DroppedPattern(), time.Time{}
	for {
		select {
		case <-ticker.C:
			// The rests add up to two thirds of the interval, however many entries there are.
			rest := sweepInterval * 2 / 3 / time.Duration(s.memory.Entries()/memory.SweepBatch+1)
			s.memory.Sweep(s.unwantedInMemory, func() bool { return len(s.log.Advanced()) > 0 || s.pause(rest) })
		case <-s.log.Advanced(): // a flood of writes or patterns, which leaves no time for rests
			s.memory.Sweep(s.unwantedInMemory, func() bool { return s.closing.Err() == nil })
		case <-s.closing.Done():
			return
		}
		if dropped := s.log.DroppedPattern(); dropped != reported && time.Since(reportedAt) >= dropWarningInterval {
			reported, reportedAt = dropped, time.Now()
			s.logger.Warn("the purge log is full of patterns and has dropped the oldest; entries that were not compared with them, such as older ones in Redis, count as purged",
				"remedy", "purge by tag, URL or prefix where you can")
		}
	}
}
