package disk

import (
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/herdgate/herdgate/internal/storage/object"
)

func optionsKeeping(t *testing.T, inUse func(key string, id uint64) bool) Options {
	options := optionsFor(t.TempDir(), MinSize)
	options.InUse, options.Unwanted = inUse, func(Record) bool { return false }
	return options
}

// wrap writes records from number 1000 on, of twice the tier's size in all, and returns their bytes.
func wrap(tier *Tier) int {
	const records, size = 70, 30_000
	for n := 1000; n < 1000+records; n++ {
		put(tier, n, uint64(n), size)
	}
	tier.Seal()
	return records * size
}

func TestRecordsInUseOutliveTheirSegments(t *testing.T) {
	options := optionsKeeping(t, func(key string, id uint64) bool { return id <= 20 && strings.HasPrefix(key, "http://h/") })
	tier, stop := open(t, options)
	longKey := keyOf(1) + strings.Repeat("x", 2*usualKeyEnd)
	tier.Put(Record{ID: 19, Key: longKey, Body: object.Inline(nil)}, nil)
	for n := 1; n <= 18; n++ { // they fill whole segments
		put(tier, n, uint64(n), 5000)
	}
	put(tier, 20, 20, large)
	put(tier, 21, 21, 10)
	wrap(tier)
	if used := usage(t, options.Path); used > MinSize {
		t.Errorf("the files take %d bytes", used)
	}
	stop()
	tier, _ = open(t, options)
	for n := 1; n <= 21; n++ {
		if kept := get(t, tier, n) != 0; kept != (n != 19 && n != 21) {
			t.Errorf("record %d: kept is %v", n, kept)
		}
	}
	if len(tier.Peek(longKey)) != 1 {
		t.Error("the record with a long key is gone")
	}
}

func TestARecordChangedDuringItsRewriteDoesNotComeBack(t *testing.T) {
	var tier *Tier
	options := optionsKeeping(t, func(_ string, id uint64) bool { return id <= 3 })
	options.Unwanted = func(r Record) bool {
		switch r.ID {
		case 1:
			tier.RemoveWhere(r.Key, func(Record) bool { return true })
		case 2:
			put(tier, 2, 3, 10)
		}
		return false
	}
	tier, stop := open(t, options)
	put(tier, 1, 1, 10)
	put(tier, 2, 2, 10)
	wrap(tier)
	stop()
	if after, _ := open(t, options); get(t, after, 1) != 0 || get(t, after, 2) != 3 {
		t.Errorf("got versions %d and %d, want none and 3", get(t, after, 1), get(t, after, 2))
	}
}

func TestRewritesAreBoundedWhenEveryRecordIsInUse(t *testing.T) {
	var rewritten atomic.Int64
	options := optionsKeeping(t, func(string, uint64) bool { return true })
	options.Unwanted = func(r Record) bool { rewritten.Add(r.Body.Size()); return false }
	tier, _ := open(t, options)
	if written := int64(wrap(tier)); rewritten.Load() == 0 || rewritten.Load() > written+MinSize/2 {
		t.Errorf("%d bytes were rewritten for %d new ones", rewritten.Load(), written)
	}
}

func TestRewritesStopSomeTimeAfterCloseHasBegun(t *testing.T) {
	var q queue
	if q.closedAt = time.Now().Add(time.Hour); !q.allowsRewrites() {
		t.Error("the last writes would evict records in use")
	}
	if q.closedAt = time.Now().Add(-rewriteTimeAtClose); q.allowsRewrites() {
		t.Error("rewrites go on")
	}
}
