package disk

import (
	"errors"
	"io/fs"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/herdgate/herdgate/test/rig"
)

// fillUntilItFails also checks that no request fails, that the error is logged once, and that a purge then holds across a kill.
func (s *site) fillUntilItFails(kind, message string, breakDisk func()) {
	purged := pathOf(1000, 0)
	s.get(purged, "stored")
	s.restart()
	breakDisk()
	n := 0
	rig.Eventually(s.t, "two errors", func() bool {
		n++
		s.get(pathOf(50_000, n), "")
		s.get(pathOf(200_000, n), "")
		return s.metric("disk_errors_total", "kind", kind) >= 2
	})
	if !s.write(purged) {
		s.t.Error("the write failed")
	}
	s.Kill()
	if logged := strings.Count(s.Output(), message); logged != 1 {
		s.t.Errorf("logged %d times", logged)
	}
	s.restart()
	s.get(purged, "fwd=uri-miss")
}

func TestADiskThatTakesNoWriteFailsNoRequestAndLosesNoPurge(t *testing.T) {
	t.Parallel()
	s := newSite(t, t.TempDir(), "--memory-size", "0")
	s.fillUntilItFails("write", "cannot be written", func() {
		if err := unix.Prlimit(s.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 1, Max: 1}, nil); err != nil {
			t.Fatal(err)
		}
	})
}

func TestAFullDiskFailsNoRequestAndLosesNoPurge(t *testing.T) {
	t.Parallel()
	path := t.TempDir()
	switch err := unix.Mount("tmpfs", path, "tmpfs", 0, "size=2m"); {
	case errors.Is(err, fs.ErrPermission): // no installation gives that right, so a strict run skips too
		t.Skipf("needs the right to mount a tmpfs: %v", err)
	case err != nil && !rig.Strict():
		t.Skipf("cannot mount a tmpfs: %v", err)
	case err != nil:
		t.Fatalf("cannot mount a tmpfs: %v", err)
	}
	t.Cleanup(func() { _ = unix.Unmount(path, unix.MNT_DETACH) })
	newSite(t, path).fillUntilItFails("full", "the disk is full", func() {})
}
