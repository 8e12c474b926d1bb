package store

import (
	"cmp"
	"fmt"
	"slices"
	"time"
	"unsafe"

	"github.com/herdgate/herdgate/internal/storage/disk"
	"github.com/herdgate/herdgate/internal/text/wire"
	"github.com/herdgate/herdgate/keying"
)

// DiskError is Open's error for a DiskPath that cannot be used.
type DiskError struct{ Err error }

func (e DiskError) Error() string { return e.Err.Error() }
func (e DiskError) Unwrap() error { return e.Err }

// openDisk replaces the store's purge log with the one on disk.
func (s *Store) openDisk(options Options, purgeCapacity int) error {
	diskOptions := disk.Options{
		Path: options.DiskPath, Size: cmp.Or(options.DiskSize, defaultDiskSize), PurgeCapacity: purgeCapacity, Logger: s.logger,
		Identity: fmt.Sprintf("%q %q", cmp.Or(options.Namespace, defaultNamespace), options.DiskIdentity),
		Now:      func() int64 { return int64(s.Now()) }, WallClock: s.WallClock,
	}
	if options.MemorySize > 0 {
		diskOptions.InUse, diskOptions.Unwanted = s.inUseInMemory, s.unwantedOnDisk
	}
	tier, err := disk.Open(diskOptions)
	if err != nil {
		return DiskError{err}
	}
	s.disk, s.log = tier, tier.Purges()
	switch {
	case !tier.Restored():
	case options.RedisURL != "":
		s.log.Suspend() // until the fleet has read the purges that it missed
	case s.log.Head().Epoch != 0:
		s.logger.Warn("entries on disk will be revalidated before use", "because", "they were stored in a fleet, whose purges are no longer read")
		s.log.Doubt()
		s.log.Resume(0, 0)
	}
	return nil
}

func (s *Store) closeDisk() error {
	if s.disk == nil {
		return nil
	}
	return s.disk.Close()
}

func (s *Store) diskTakes(key string) bool { return s.disk != nil && key != "" && !isDerived(key) }

// Find is Lookup, and also says whether the entry is from disk. Call Promote if an entry from there is served.
func (s *Store) Find(key string, fields keying.Fields) (entry *Entry, vary string, onDisk bool) {
	entry, vary = s.memory.Get(key, fields)
	if entry != nil || !s.diskTakes(key) {
		return entry, vary, false
	}
	record, diskVary, found := s.disk.Get(key, fields)
	if found {
		entry = s.entryOf(record)
		if entry != nil && s.Now() < entry.Discard {
			return entry, entry.Vary, true
		}
	}
	return nil, cmp.Or(vary, diskVary), false
}

// Has reports whether selected is true of an entry of key in memory or on disk.
// It is cheaper than Find for a large body, which selected must not read.
func (s *Store) Has(key string, selected func(*Entry) bool) bool {
	return slices.ContainsFunc(s.memory.Peek(key), selected) || s.disk != nil && s.disk.Has(key, func(record disk.Record) bool {
		e := s.entryOf(record)
		return e != nil && selected(e)
	})
}

// Promote notes a hit on an entry from disk. It is copied to memory unless its body is
// large, which is sent from its file, and written anew if the disk is about to evict it.
func (s *Store) Promote(e *Entry) {
	inMemory := s.memorySize > 0 && !e.Content().IsInFile() && s.admitToMemory(e)
	switch held, old := s.disk.Holds(e.Key, e.id); {
	case !held && inMemory: // it may have been ended since it was read
		s.dropFromMemory(e)
	case old:
		s.startChore(func() { s.disk.Renew(s.recordOf(e)) })
	}
}

// admitToDisk is Admit for the disk.
func (s *Store) admitToDisk(e *Entry) bool {
	if !s.diskTakes(e.Key) || s.Check(e).Purged {
		return false
	}
	repeated := false
	return s.disk.Put(s.recordOf(e), func(record disk.Record) bool {
		held := s.entryOf(record)
		if held == nil || s.Check(held).Touched {
			return false
		}
		repeated = s.repeats(e, held)
		return repeated || s.outranks(held, e)
	}) || repeated
}

// repeats reports whether e only revalidates held, and neither may be served without validation.
// Every request makes such an entry, and the disk gains nothing from writing each.
func (s *Store) repeats(e, held *Entry) bool {
	neverFresh := func(e *Entry) bool {
		return e.Expires <= e.Fetched && e.StaleWhileRevalidate == 0 && e.StaleIfError == 0
	}
	validators := func(e *Entry) [2]string {
		return [...]string{wire.Value(e.Header, "Etag"), wire.Value(e.Header, "Last-Modified")}
	}
	return neverFresh(e) && neverFresh(held) && validators(e) == validators(held) && validators(e) != [2]string{} &&
		e.Vary == held.Vary && e.Tags == held.Tags && e.Flags == held.Flags && e.Status == held.Status && e.Size() == held.Size() &&
		held.Discard.Sub(e.Fetched) > e.Discard.Sub(e.Fetched)/2
}

// dropFromDisk removes e, and any earlier entry of its variant.
func (s *Store) dropFromDisk(e *Entry) {
	s.removeFromDisk(e.Key, func(held *Entry) bool {
		return held.id == e.id || held.Vary == e.Vary && held.Variant == e.Variant && held.Fetched < e.Fetched
	})
}

func (s *Store) removeFromDisk(key string, unwanted func(*Entry) bool) {
	if s.disk != nil {
		s.disk.RemoveWhere(key, func(record disk.Record) bool {
			held := s.entryOf(record)
			return held == nil || unwanted(held)
		})
	}
}

func (s *Store) peekDisk(key string) (entries []*Entry) {
	if s.disk == nil {
		return nil
	}
	for _, record := range s.disk.Peek(key) {
		if entry := s.entryOf(record); entry != nil {
			entries = append(entries, entry)
		}
	}
	return entries
}

// recordOf makes Meta an encoded entry without the parts that a record has itself.
func (s *Store) recordOf(e *Entry) disk.Record {
	rest := &Entry{Response: e.Response, id: e.id, stamp: e.stamp}
	rest.Key, rest.Vary, rest.Variant, rest.Body = "", "", "", nil
	meta := encode(rest, s.disk.ClockOffset())
	return disk.Record{
		ID: e.id, Tick: e.stamp.tick, Key: e.Key, Vary: e.Vary, Variant: e.Variant, Body: e.Content(),
		Meta: unsafe.String(unsafe.SliceData(meta), len(meta)), // nothing else has meta
	}
}

// entryOf returns nil for an unreadable record.
func (s *Store) entryOf(record disk.Record) *Entry {
	e, err := decode(record.Meta, s.disk.ClockOffset())
	if err != nil {
		return nil
	}
	e.Key, e.Vary, e.Variant, e.stamp.tick = record.Key, record.Vary, record.Variant, record.Tick
	e.Body, e.stream = record.Body.Parts()
	e.purges.Start(record.Tick)
	return e
}

// savePurges follows a purge, and returns an error if a restart could undo it.
func (s *Store) savePurges() error {
	if s.disk == nil {
		return nil
	}
	if err := s.disk.SavePurges(); err != nil {
		return unsavedError{err}
	}
	return nil
}

// unsavedError is ErrUnconfirmed for a purge that the disk has not taken.
type unsavedError struct{ cause error }

func (e unsavedError) Error() string {
	return "in force, but a restart of this replica could undo it, because its disk is failing (" + e.cause.Error() + "); repeat it, or empty DISK_PATH before the next start"
}

func (unsavedError) Unwrap() error { return ErrUnconfirmed }

// inUseInMemory selects the entries that the disk keeps although it sees none of their hits.
func (s *Store) inUseInMemory(key string, id uint64) bool {
	return s.memory.InUse(key, func(held *Entry) bool { return held.id == id })
}

func (s *Store) unwantedOnDisk(record disk.Record) bool {
	e := s.entryOf(record)
	return e == nil || s.Now() >= e.Discard || s.Check(e).Touched
}

// sweepDisk checks entries against the purge log before that forgets a purge which they may need.
func (s *Store) sweepDisk() {
	const interval, rest = time.Second, 2 * time.Millisecond
	for s.pause(interval) {
		if !s.log.Suspended() {
			s.disk.Sweep(s.log.Horizon(), s.unwantedOnDisk, func() bool { return s.pause(rest) })
		}
	}
}
