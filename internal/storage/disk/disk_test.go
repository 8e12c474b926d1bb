package disk

import (
	"bytes"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/internal/storage/purgelog"
)

const large = object.ChunkSize + 5000

func optionsFor(path string, size int64) Options {
	return Options{
		Path: path, Size: size, Identity: "test", PurgeCapacity: 100, Logger: slog.New(slog.DiscardHandler),
		Now: func() int64 { return time.Now().UnixNano() }, WallClock: time.Now,
	}
}

// open returns a tier and the function that closes it, which may be left to the test's end.
func open(t testing.TB, options Options) (*Tier, func()) {
	t.Helper()
	tier, err := Open(options)
	succeed(t, err)
	stop := sync.OnceFunc(func() { succeed(t, tier.Close()) })
	t.Cleanup(stop)
	return tier, stop
}

func succeed(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func keyOf(n int) string { return fmt.Sprint("http://h/", n) }

func bodyOf(id uint64, size int) []byte {
	return bytes.Repeat(fmt.Appendf(nil, "%7d,", id), size/8+1)[:size]
}

func put(tier *Tier, n int, id uint64, size int) bool {
	record := Record{ID: id, Tick: tier.Purges().Head().Tick, Key: keyOf(n), Meta: "meta", Body: object.Inline(bodyOf(id, size))}
	return tier.Put(record, func(Record) bool { return false })
}

// get returns the ID under a key, or 0. It fails the test if the record is not what put stored.
func get(t testing.TB, tier *Tier, n int) uint64 {
	t.Helper()
	record, _, found := tier.Get(keyOf(n), http.Header{})
	body, intact := record.Body.AppendTo(nil)
	if !found || !intact {
		return 0
	}
	if record.Key != keyOf(n) || record.Meta != "meta" || !bytes.Equal(body, bodyOf(record.ID, len(body))) {
		t.Errorf("record %d is damaged", n)
	}
	return record.ID
}

func filesOf(t testing.TB, path, pattern string) []string {
	t.Helper()
	files, err := filepath.Glob(filepath.Join(path, FolderName, pattern))
	succeed(t, err)
	return files
}

func usage(t testing.TB, path string) (total int64) {
	for _, file := range filesOf(t, path, "0*") {
		info, err := os.Stat(file)
		succeed(t, err)
		total += info.Size()
	}
	return total
}

func TestTheOldestSegmentsMakeRoomAndSizeMayChangeBothWays(t *testing.T) {
	path, next := t.TempDir(), 1
	for _, step := range []struct{ size, writes, least int }{{4 << 20, 600, 360}, {1 << 20, 0, 80}, {3 << 20, 150, 230}} {
		tier, stop := open(t, optionsFor(path, int64(step.size)))
		for range step.writes {
			put(tier, next, uint64(next), 10_000)
			next++
		}
		tier.Seal()
		for n := next - step.least; n < next; n++ {
			if get(t, tier, n) == 0 {
				t.Fatalf("with %d bytes, record %d of %d is gone", step.size, n, next)
			}
		}
		if stats := tier.Stats(); usage(t, path) > stats.Bytes || stats.Bytes > int64(step.size) || stats.Entries > int64(step.size/10_000) {
			t.Errorf("%d bytes in files, and %+v", usage(t, path), stats)
		}
		stop()
	}
}

func TestARecordInUseIsRenewedAheadOfEviction(t *testing.T) {
	tier, _ := open(t, optionsFor(t.TempDir(), MinSize))
	for n := 1; n < 250; n++ {
		put(tier, n, uint64(n), 10_000)
		tier.Seal()
		if record, _, found := tier.Get(keyOf(1), nil); found {
			tier.Renew(record)
		}
	}
	if get(t, tier, 1) == 0 || get(t, tier, 2) != 0 {
		t.Error("want the record in use, and not the one beside it")
	}
}

func TestAReaderFinishesABodyWhoseSegmentIsDeleted(t *testing.T) {
	tier, _ := open(t, optionsFor(t.TempDir(), MinSize))
	put(tier, 1, 1, large)
	tier.Seal()
	record, _, _ := tier.Get(keyOf(1), nil)
	reader, _ := record.Body.Open()
	tier.evictOldest()
	body := make([]byte, large)
	if _, err := reader.ReadAt(body, 0); err != nil || !bytes.Equal(body, bodyOf(1, large)) {
		t.Errorf("the body is cut or changed: %v", err)
	}
	reader.Close()
	reader.Close()
	if _, held := record.Body.Open(); held {
		t.Error("the file is still open after its last reader")
	}
}

func TestDamageAnywhereIsAMissAndRevivesNothing(t *testing.T) {
	pristine := t.TempDir()
	tier, stop := open(t, optionsFor(pristine, 64<<20))
	for version := range 2 {
		for n := range 6 {
			put(tier, n, uint64(100*version+n+1), map[bool]int{false: 40, true: large}[n == 3 && version == 1])
		}
		tier.Seal()
	}
	tier.Purges().Apply(purgelog.Purge{Selector: purgelog.ByURL, Value: "/5"}, false)
	stop()

	random, misses := rand.New(rand.NewPCG(1, 2)), 0
	for range 40 {
		path := t.TempDir()
		succeed(t, os.CopyFS(path, os.DirFS(pristine)))
		files := filesOf(t, path, "*")
		file := files[random.IntN(len(files))]
		data, err := os.ReadFile(file)
		succeed(t, err)
		if at := random.IntN(min(len(data), []int{500, len(data)}[random.IntN(2)])); random.IntN(3) == 0 {
			data = data[:at]
		} else {
			data[at] ^= 1 << random.IntN(8)
		}
		succeed(t, os.WriteFile(file, data, 0o600))
		if random.IntN(2) == 0 {
			succeed(t, os.Remove(strings.TrimSuffix(files[0], indexSuffix)+indexSuffix))
		}
		tier, stop := open(t, optionsFor(path, 64<<20))
		for n := range 6 {
			switch id := get(t, tier, n); {
			case id == 0:
				misses++
			case id < 100:
				t.Errorf("after damage to %s, a replaced record is back", file)
			case n == 5 && tier.Purges().Match(keyOf(5), "", id, 1).Hard == 0:
				t.Errorf("after damage to %s, a purged record is back", file)
			}
		}
		stop()
	}
	if misses == 0 || misses > 40*6*2/3 {
		t.Errorf("%d misses: damage should cost some records and not all", misses)
	}
}

// A revalidation and Renew both copy a large body from its segment, some time after it was verified.
func TestDamageIsNotCopiedUnderANewChecksum(t *testing.T) {
	for _, damaged := range []bool{false, true} {
		tier, _ := open(t, optionsFor(t.TempDir(), MinSize))
		put(tier, 1, 1, large)
		tier.Seal()
		record, _, _ := tier.Get(keyOf(1), nil)
		if damaged {
			_, err := tier.segments.get(1).file.WriteAt([]byte("?"), large/2)
			succeed(t, err)
		}
		tier.Put(record, func(Record) bool { return false })
		tier.Seal()
		if missed := get(t, tier, 1) == 0; missed != damaged || (tier.Stats().Errors["damaged"] == 1) != damaged {
			t.Errorf("damaged %v, missed %v: %+v", damaged, missed, tier.Stats())
		}
	}
}

func TestConcurrentUseServesOnlyTheLatestVersion(t *testing.T) {
	options := optionsFor(t.TempDir(), 2<<20)
	tier, stop := open(t, options)
	var workers sync.WaitGroup
	var latest [4][8]uint64
	for worker := range latest {
		workers.Go(func() {
			random := rand.New(rand.NewPCG(uint64(worker), 0))
			for id := uint64(1); id < 300; id++ {
				n := random.IntN(8)
				if latest[worker][n] = id; id%7 == 0 {
					tier.RemoveWhere(keyOf(worker*8+n), func(Record) bool { return true })
				} else {
					put(tier, worker*8+n, id, []int{10, 9000, 9000, large}[random.IntN(4)])
				}
				get(t, tier, random.IntN(32))
				if got := get(t, tier, worker*8+n); got != 0 && got != id {
					t.Errorf("found version %d after %d", got, id)
				}
			}
		})
	}
	workers.Wait()
	stop()
	for _, file := range filesOf(t, options.Path, "*"+indexSuffix) {
		succeed(t, os.Remove(file))
	}
	tier, _ = open(t, options)
	for n := range 32 {
		if got := get(t, tier, n); got != 0 && got != latest[n/8][n%8] {
			t.Errorf("version %d is back, in place of %d", got, latest[n/8][n%8])
		}
	}
}

func TestAPurgeThatTheDiskRefusesMakesItsRecordsUnusable(t *testing.T) {
	options := optionsFor(t.TempDir(), MinSize)
	tier, stop := open(t, options)
	put(tier, 1, 1, 10)
	tier.Seal()
	succeed(t, tier.journal.file.Close())
	tier.Purges().Apply(purgelog.Purge{Selector: purgelog.ByURL, Value: "/other"}, false)
	succeed(t, tier.SavePurges())
	crashed := t.TempDir()
	succeed(t, os.CopyFS(crashed, os.DirFS(options.Path)))
	if after, _ := open(t, optionsFor(crashed, MinSize)); get(t, after, 1) != 0 {
		t.Error("a record is usable although a purge was lost")
	}
	stop()
	if after, _ := open(t, options); get(t, after, 1) == 0 || tier.Stats().Errors["write"] != 1 {
		t.Errorf("want one error, and the record once the purge is saved after all: %+v", tier.Stats())
	}
}

func TestTheJournalDoesNotGrowWithOldPurges(t *testing.T) {
	options := optionsFor(t.TempDir(), MinSize)
	tier, _ := open(t, options)
	for n := range 2000 {
		if tier.Purges().Apply(purgelog.Purge{Selector: purgelog.ByTag, Value: fmt.Sprintf("%1000d", n)}, false); n%100 == 99 {
			succeed(t, tier.SavePurges())
		}
	}
	info, err := os.Stat(filesOf(t, options.Path, journalName)[0])
	if succeed(t, err); info.Size() > 2*journalSlack {
		t.Errorf("the journal has %d bytes", info.Size())
	}
}

func TestRecordsAreDoubtedAfterAnUnsafeRestartOfTheMachine(t *testing.T) {
	for name, test := range map[string]struct {
		edit    func(*header)
		doubted bool
	}{
		"clean stop":     {func(*header) {}, false},
		"power loss":     {func(h *header) { h.Stopped = false }, true},
		"clock set back": {func(h *header) { h.At.Wall += int64(time.Hour) }, true},
	} {
		options := optionsFor(t.TempDir(), MinSize)
		_, stop := open(t, options)
		stop()
		file := filesOf(t, options.Path, journalName)[0]
		data, err := os.ReadFile(file)
		succeed(t, err)
		h, _, err := parseJournal(data)
		succeed(t, err)
		h.At.Boot++
		test.edit(&h)
		copy(data, h.encode())
		succeed(t, os.WriteFile(file, data, 0o600))
		if tier, _ := open(t, options); !tier.Restored() || tier.Purges().Complete(1) == test.doubted {
			t.Errorf("%s: want doubted to be %v", name, test.doubted)
		}
	}
}

func TestFilesArePrivateAndOthersAreLeftAlone(t *testing.T) {
	options := optionsFor(t.TempDir(), MinSize)
	succeed(t, os.Mkdir(filepath.Join(options.Path, FolderName), 0o755))
	theirs := []string{"00000001.segment", "purges", FolderName + "/notes.segment", FolderName + "/1.segment"}
	for _, name := range theirs {
		succeed(t, os.WriteFile(filepath.Join(options.Path, name), []byte("theirs"), 0o600))
	}
	tier, stop := open(t, options)
	put(tier, 1, 1, 10)
	stop()
	for _, file := range append(filesOf(t, options.Path, "*"), filepath.Join(options.Path, FolderName)) {
		if info, err := os.Stat(file); err != nil || info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s is not private: %v", file, err)
		}
	}
	options.Identity = "other"
	open(t, options)
	for _, name := range theirs {
		if data, _ := os.ReadFile(filepath.Join(options.Path, name)); string(data) != "theirs" {
			t.Errorf("%s was harmed", name)
		}
	}
}

func TestWritesAreRefusedOnceTheFolderIsGone(t *testing.T) {
	for _, replaced := range []bool{false, true} {
		var log bytes.Buffer
		options := optionsFor(t.TempDir(), MinSize)
		options.Logger = slog.New(slog.NewTextHandler(&log, nil))
		tier, stop := open(t, options)
		succeed(t, os.RemoveAll(filepath.Join(options.Path, FolderName)))
		if replaced {
			open(t, optionsFor(options.Path, MinSize))
		}
		put(tier, 1, 1, 10)
		tier.Seal()
		if tier.HasRoomFor(10) || put(tier, 2, 2, 10) {
			t.Error("a write was accepted")
		}
		stop()
		if strings.Count(log.String(), "folder is gone") != 1 || len(filesOf(t, options.Path, "0*")) != 0 {
			t.Errorf("want one report and no segments; the log has %s", &log)
		}
	}
}

func TestAFolderThatIsALinkIsRefused(t *testing.T) {
	path := t.TempDir()
	succeed(t, os.Symlink(t.TempDir(), filepath.Join(path, FolderName)))
	if _, err := Open(optionsFor(path, MinSize)); err == nil || !strings.Contains(err.Error(), "is a link") {
		t.Errorf("got %v", err)
	}
}

// BenchmarkOpen is a start with a million records of 1 KiB.
func BenchmarkOpen(b *testing.B) {
	const records = 1_000_000
	options := optionsFor(b.TempDir(), 10<<30)
	tier, stop := open(b, options)
	for n := range records {
		for !put(tier, n, uint64(n+1), 1<<10) && tier.Stats().Errors["write"]+tier.Stats().Errors["full"] == 0 {
			time.Sleep(time.Millisecond)
		}
	}
	stop()
	for b.Loop() {
		tier, err := Open(options)
		if succeed(b, err); tier.Entries() != records {
			b.Fatalf("%d records", tier.Entries())
		}
		succeed(b, tier.Close())
	}
}
