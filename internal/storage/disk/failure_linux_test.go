package disk

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/herdgate/herdgate/test/rig"
)

// redirect makes a segment's descriptor stand for another file, opened with flag.
func redirect(t *testing.T, tier *Tier, s *segment, name string, flag int) {
	t.Helper()
	tier.flushOnce()
	other, err := os.OpenFile(name, flag, 0)
	succeed(t, err)
	succeed(t, unix.Dup3(int(other.Fd()), int(s.file.Fd()), unix.O_CLOEXEC))
	succeed(t, other.Close())
}

func TestOnAFullDiskTheOldestSegmentMakesWay(t *testing.T) {
	tier, _ := open(t, optionsFor(t.TempDir(), MinSize))
	for n := 1; n <= 2; n++ {
		put(tier, n, uint64(n), 10)
		tier.Seal()
	}
	put(tier, 3, 3, 10)
	rig.Eventually(t, "the write", func() bool { s := tier.segments.get(3); return s != nil && len(s.keys()) == 1 })
	redirect(t, tier, tier.segments.get(3), "/dev/full", os.O_RDWR)
	put(tier, 4, 4, 10)
	put(tier, 5, 5, 10)
	tier.Seal()
	for n, want := range map[int]uint64{1: 0, 2: 2, 4: 0, 5: 5} {
		if got := get(t, tier, n); got != want {
			t.Errorf("record %d is %d, want %d", n, got, want)
		}
	}
	if stats := tier.Stats(); stats.Errors["full"] != 1 || stats.Skipped != 1 {
		t.Errorf("%+v", stats)
	}
}

func TestARecordThatCannotBeMarkedDeadTakesItsSegmentAlong(t *testing.T) {
	options := optionsFor(t.TempDir(), MinSize)
	tier, stop := open(t, options)
	put(tier, 1, 1, 10)
	tier.Seal()
	redirect(t, tier, tier.segments.get(1), filesOf(t, options.Path, "*"+segmentSuffix)[0], os.O_RDONLY)
	tier.RemoveWhere(keyOf(1), func(Record) bool { return true })
	stop()
	if after, _ := open(t, options); get(t, after, 1) != 0 || tier.Stats().Errors["write"] != 1 {
		t.Errorf("the record is back, or the error was not counted: %+v", tier.Stats())
	}
}

func TestARecordThatCannotBeReadIsAMiss(t *testing.T) {
	options := optionsFor(t.TempDir(), 64<<20)
	tier, _ := open(t, options)
	put(tier, 1, 1, 10)
	put(tier, 2, 2, large)
	tier.Seal()
	redirect(t, tier, tier.segments.get(1), filesOf(t, options.Path, "*"+segmentSuffix)[0], os.O_WRONLY)
	if get(t, tier, 1)+get(t, tier, 2) != 0 || tier.Stats().Errors["read"] != 2 || tier.Entries() != 0 {
		t.Errorf("%+v", tier.Stats())
	}
}
