package disk

import (
	"errors"
	"log/slog"
	"sync/atomic"
	"syscall"
	"time"
)

// quietTime is how long a kind of error must stay away before it is logged again.
const quietTime = 10 * time.Minute

type errorKind uint8

const (
	errorRead errorKind = iota
	errorWrite
	errorFull
	errorDamaged
	errorKinds
)

var errorTexts = [errorKinds]struct{ name, message string }{
	{"read", "the disk cannot be read; what is unreadable is a miss"},
	{"write", "the disk cannot be written; requests are served without storing on it"},
	{"full", "the disk is full; free some space or lower HERDGATE_DISK_SIZE"},
	{"damaged", "data on disk is damaged; what is damaged is a miss"},
}

// health counts errors, and logs the first of each run of one kind.
type health struct {
	logger     *slog.Logger
	folderGone atomic.Bool
	errors     [errorKinds]struct {
		count atomic.Uint64
		last  atomic.Pointer[time.Time]
	}
}

func (h *health) note(kind errorKind, err error) {
	switch {
	case isFull(err):
		kind = errorFull
	case errors.Is(err, errDamaged):
		kind = errorDamaged
	}
	h.errors[kind].count.Add(1)
	last := h.errors[kind].last.Swap(new(time.Now()))
	if last == nil || time.Since(*last) > quietTime {
		h.logger.Warn(errorTexts[kind].message, "error", err)
	}
}

func (h *health) counts() map[string]uint64 {
	counts := make(map[string]uint64, errorKinds)
	for kind, text := range errorTexts {
		counts[text.name] = h.errors[kind].count.Load()
	}
	return counts
}

// checkFolder refuses all later writes if the folder is gone, and reports whether it is.
// A new folder is not made, because another process may have taken the path.
func (t *Tier) checkFolder() (gone bool) {
	if !t.health.folderGone.Load() && t.folder.isGone() {
		t.queue.close()
		known := t.health.folderGone.Swap(true)
		if !known {
			t.health.logger.Error("the disk tier's folder is gone; nothing is stored on disk until herdgate is restarted", "folder", t.folder.path)
		}
	}
	gone = t.health.folderGone.Load()
	if gone { // each check counts, so that an alert on the rate of errors stays on
		t.health.errors[errorWrite].count.Add(1)
	}
	return gone
}

func isFull(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }
