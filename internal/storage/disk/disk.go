// Package disk is the tier in files. Records are appended to segments, the
// oldest segment is deleted to make room, and an index in memory finds them.
// The purge log is kept beside them, so that purges outlast the process too.
// docs/storage.md describes the format.
package disk

import (
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/internal/storage/purgelog"
)

const (
	// MinSize is the smallest tier.
	MinSize = 1 << 20
	// flushInterval is how often what has been written is forced to the device.
	flushInterval = time.Second
	// closeTimeout bounds Close's wait for a disk that does not answer.
	closeTimeout = 10 * time.Second
)

// Options configures a Tier. All fields are required, except InUse and Unwanted.
type Options struct {
	// Path is a directory, which is made if it is absent. The tier uses one folder inside it.
	Path string
	// Size bounds the segments and their index files, in bytes.
	Size int64
	// Identity names whose responses these are. Those stored under another are deleted.
	Identity string
	// PurgeCapacity is the capacity of the purge log.
	PurgeCapacity int
	Logger        *slog.Logger
	// Now is the clock of entries and purges, in nanoseconds since 1970. WallClock is the system's.
	Now       func() int64
	WallClock func() time.Time
	// InUse selects the records that are written again when their segment is evicted.
	InUse func(key string, id uint64) bool
	// Unwanted is required with InUse, and overrules it. It must be true of every record that a purge has touched.
	Unwanted func(Record) bool
}

// Record is one variant of a key, as the tier stores it.
type Record struct {
	ID uint64
	// Tick is the point in the purge log up to which no purge applies to the record.
	Tick               uint64
	Key, Vary, Variant string
	// Meta is the rest of the entry, which the tier does not interpret.
	Meta string
	Body object.Body
}

// Tier is safe for concurrent use. No failure of the disk reaches its callers, except from SavePurges.
type Tier struct {
	options Options
	folder  *folder
	journal *journal
	// salt is random for each set of files. It seeds their checksums and the index's hashes.
	salt     uint64
	index    index
	segments segments
	queue    queue
	health   health
	opened   time.Time

	verifying singleflight.Group
	evictions atomic.Uint64

	closing chan struct{}
	workers sync.WaitGroup
}

// Open locks the path and loads what an earlier process left there. A disk that is full is no error.
func Open(options Options) (*Tier, error) {
	if options.Size < MinSize {
		return nil, errors.New("the disk tier needs a size of at least 1 MiB")
	}
	f, err := openFolder(options.Path)
	if err != nil {
		return nil, err
	}
	t := &Tier{options: options, folder: f, opened: time.Now(), closing: make(chan struct{})}
	t.health.logger = options.Logger
	t.queue.wake, t.queue.seal = make(chan struct{}, 1), make(chan chan struct{})
	t.segments.byNumber.Store(&map[uint32]*segment{})
	t.journal = openJournal(t)
	if err := t.load(); err != nil {
		f.close()
		return nil, err
	}
	_ = t.journal.save(false) // a failure is reported, and the save is tried again
	t.workers.Go(t.writeQueued)
	t.workers.Go(t.flushSegments)
	t.workers.Go(t.journal.run)
	return t, nil
}

// Purges returns the purge log that the tier keeps on disk.
func (t *Tier) Purges() *purgelog.Log { return t.journal.log }

// Restored reports whether the purge log continues an earlier process's.
func (t *Tier) Restored() bool { return t.journal.restored }

// ClockOffset is the disk's clock minus Options.Now. Times in Meta must be on the disk's clock, which never goes back.
func (t *Tier) ClockOffset() time.Duration { return t.journal.offset }

// Close writes what is queued and unlocks the path.
func (t *Tier) Close() error {
	t.queue.close()
	close(t.closing)
	done := make(chan struct{})
	go func() {
		defer close(done)
		t.workers.Wait()
		t.flushOnce()
		if err := t.folder.flush(); err != nil { // or a deleted segment could be back after a power loss
			t.health.note(errorWrite, err)
		}
		t.journal.close()
		for _, s := range t.segments.list() {
			s.Release()
		}
		t.folder.close()
	}()
	select {
	case <-done:
		return nil
	case <-time.After(closeTimeout):
		return errors.New("the disk did not take the last writes in time")
	}
}

// Stats is a snapshot of a Tier.
type Stats struct {
	Size, Bytes, Entries int64
	Evictions            uint64
	// Skipped counts records that were not written, because the disk was behind or failing.
	Skipped uint64
	// Errors counts by kind: "read", "write", "full" and "damaged".
	Errors map[string]uint64
}

// Stats does not touch the disk.
func (t *Tier) Stats() Stats {
	return Stats{
		Size: t.options.Size, Bytes: t.segments.bytes.Load(), Entries: t.Entries(), Evictions: t.evictions.Load(),
		Skipped: t.queue.skipped.Load(), Errors: t.health.counts(),
	}
}

// Entries is the number of records in the index. After a restart it includes removed ones, until they are looked up.
func (t *Tier) Entries() int64 { return t.index.entries.Load() }
