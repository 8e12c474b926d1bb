package disk

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/internal/storage/purgelog"
)

const (
	// saveTimeout bounds a purge's wait for the disk.
	saveTimeout = 2 * time.Second
	// The journal is rewritten when its changes outgrow the whole state by this much.
	journalSlack = 256 << 10
	// maxJournalSize is twice what a full purge log and its changes take.
	maxJournalSize = 64 << 20
)

var (
	errOtherIdentity = errors.New("the origin or the namespace has changed")
	errTooSlow       = errors.New("the disk did not answer in time")
)

// journal keeps the purge log on disk. Segments are used after a restart only
// if it is intact, so removing it is the safe answer to any failure to write it.
type journal struct {
	tier     *Tier
	log      *purgelog.Log
	restored bool
	offset   time.Duration
	requests chan chan error
	// active says that records have been written since the header's moment.
	active atomic.Bool

	// The rest belongs to the goroutine. file is nil while the folder has no complete journal.
	file              *os.File
	length, wholeSize int64
	failedAt          time.Time
}

// openJournal also sets the tier's salt.
func openJournal(t *Tier) *journal {
	j := &journal{tier: t, requests: make(chan chan error)}
	err := j.restore()
	j.restored = err == nil
	if j.restored {
		return j
	}
	j.log, j.offset, t.salt = purgelog.New(t.options.PurgeCapacity), 0, rand.Uint64()
	switch {
	case errors.Is(err, fs.ErrNotExist):
	case errors.Is(err, errOtherFormat), errors.Is(err, errOtherIdentity):
		t.options.Logger.Info("the disk tier starts empty", "because", err)
	default:
		t.health.note(errorRead, fmt.Errorf("the disk tier starts empty, because its purge log is lost: %w", err))
	}
	return j
}

func (j *journal) restore() error {
	t := j.tier
	data, err := t.folder.read(journalName, maxJournalSize)
	if err != nil {
		return err
	}
	h, saved, err := parseJournal(data)
	if err != nil {
		return err
	}
	if h.Identity != j.identity() {
		return errOtherIdentity
	}
	now := t.moment(0)
	elapsed, known := now.since(h.At)
	j.offset, t.salt = time.Duration(h.At.Disk+elapsed-now.Disk), h.Salt
	j.log, err = purgelog.Load(t.options.PurgeCapacity, saved, h.Offset-j.offset)
	if err != nil {
		return errors.Join(errDamaged, err)
	}
	switch {
	case !known:
		j.doubt("the clock has been set back, so their ages are unknown")
	case !h.Stopped && now.Boot != h.At.Boot:
		j.doubt("the machine stopped before the last writes were flushed")
	}
	return nil
}

func (j *journal) doubt(why string) {
	j.tier.options.Logger.Warn("entries on disk will be revalidated before use", "because", why)
	j.log.Doubt()
}

func (j *journal) identity() [32]byte { return sha256.Sum256([]byte(j.tier.options.Identity)) }

// SavePurges returns nil once no restart can serve what the purges so far have
// removed: they are on disk, or else the disk's records have been made unusable.
func (t *Tier) SavePurges() error {
	timeout := time.NewTimer(saveTimeout)
	defer timeout.Stop()
	done := make(chan error, 1)
	for requests := t.journal.requests; ; {
		select {
		case requests <- done:
			requests = nil
		case err := <-done:
			return err
		case <-t.closing:
			return fs.ErrClosed
		case <-timeout.C:
			return errTooSlow
		}
	}
}

// run saves once for all the purges that wait at a time.
func (j *journal) run() {
	ticker := time.NewTicker(flushInterval)
	defer ticker.Stop()
	for {
		var waiting []chan error
		select {
		case done := <-j.requests:
			waiting = append(waiting, done)
		case <-ticker.C:
		case <-j.tier.closing:
			return
		}
		for more := true; more; {
			select {
			case done := <-j.requests:
				waiting = append(waiting, done)
			default:
				more = false
			}
		}
		err := j.save(false)
		for _, done := range waiting {
			done <- err
		}
	}
}

func (j *journal) save(stopped bool) error {
	if j.file == nil && !stopped && time.Since(j.failedAt) < errorPause {
		return j.invalidate()
	}
	err := j.write(stopped)
	madeRoom := isFull(err) && j.tier.evictOldest()
	if madeRoom {
		j.tier.health.note(errorWrite, err)
		j.closeFile()
		err = j.write(stopped)
	}
	if err == nil {
		return nil
	}
	j.tier.health.note(errorWrite, err)
	j.closeFile()
	j.failedAt = time.Now()
	return j.invalidate()
}

// invalidate makes the next start discard every segment, unless a later save succeeds.
func (j *journal) invalidate() error {
	if err := j.tier.folder.remove(journalName); err != nil {
		return err
	}
	return j.tier.folder.flush()
}

func (j *journal) write(stopped bool) error {
	data, whole := j.log.Save(j.file == nil || j.length > 2*j.wholeSize+journalSlack)
	if whole {
		return j.rewrite(data, stopped)
	}
	if len(data) > 0 {
		frame := appendFrame(nil, j.tier.salt, data)
		if _, err := j.file.WriteAt(frame, j.length); err != nil {
			return err
		}
		if err := j.file.Sync(); err != nil {
			return err
		}
		j.length += int64(len(frame))
	} else {
		active := j.active.Swap(false)
		if !active && !stopped {
			return nil
		}
	}
	_, err := j.file.WriteAt(j.header(stopped), 0)
	return err
}

// rewrite replaces the journal with the whole state, which drops the purges that the log has forgotten.
func (j *journal) rewrite(whole []byte, stopped bool) (err error) {
	folder := j.tier.folder
	j.closeFile()
	j.file, err = folder.create(newJournalName)
	if err != nil {
		return err
	}
	j.length = int64(headerSize + frameHead + len(whole))
	j.wholeSize = j.length
	_, err = j.file.Write(appendFrame(j.header(stopped), j.tier.salt, whole))
	if err == nil {
		err = j.file.Sync()
	}
	if err == nil {
		err = folder.Rename(newJournalName, journalName)
	}
	if err != nil {
		return errors.Join(err, folder.remove(newJournalName))
	}
	return folder.flush()
}

func (j *journal) header(stopped bool) []byte {
	return header{Identity: j.identity(), Salt: j.tier.salt, Length: j.length, Offset: j.offset, At: j.tier.moment(j.offset), Stopped: stopped}.encode()
}

func (j *journal) closeFile() {
	_ = j.file.Close() // what matters in it has been flushed, and closing a nil file does nothing
	j.file = nil
}

func (j *journal) close() {
	err := j.save(true)
	if err == nil && j.file != nil {
		_ = j.file.Sync() // failing that, the next start only takes this stop for a crash
	}
	j.closeFile()
}
