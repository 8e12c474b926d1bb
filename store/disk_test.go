package store

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/herdgate/herdgate/internal/storage/disk"
	"github.com/herdgate/herdgate/internal/storage/purgelog"
	"github.com/herdgate/herdgate/test/rig"
)

// replica is a store with a disk, which can be stopped and started.
type replica struct {
	*Store
	t        *testing.T
	options  Options
	capacity int
}

func newReplica(t *testing.T, options Options) *replica {
	options.DiskPath, options.Logger = t.TempDir(), slog.New(slog.DiscardHandler)
	r := &replica{t: t, options: options, capacity: purgelog.Capacity}
	r.start()
	if options.RedisURL != "" {
		rig.Eventually(t, "Redis", r.Sharing)
	}
	return r
}

func (r *replica) start() {
	r.t.Helper()
	s, err := openWith(r.options, r.capacity)
	if err != nil {
		r.t.Fatal(err)
	}
	r.Store = s
	r.t.Cleanup(func() { _ = s.Close() })
}

func (r *replica) stop() {
	r.t.Helper()
	if err := r.Close(); err != nil {
		r.t.Fatal(err)
	}
}

func (r *replica) restart() {
	r.stop()
	r.start()
}

// crash continues from a copy of the files as they are now, which is what a killed process leaves.
func (r *replica) crash() {
	r.t.Helper()
	copied := r.t.TempDir()
	if err := os.CopyFS(copied, os.DirFS(r.options.DiskPath)); err != nil {
		r.t.Fatal(err)
	}
	r.stop()
	r.options.DiskPath = copied
	r.start()
}

func (r *replica) put(key, body string) *Entry {
	entry := NewEntry(response(r.Store, key, body, "", nil), r.Stamp())
	r.Keep(entry)
	return entry
}

// holds fails unless key has this body, or is "absent", "unverified" or "stale".
func (r *replica) holds(key, want string) {
	r.t.Helper()
	if got := r.state(key); got != want {
		r.t.Errorf("%s is %.40q, want %.40q", key, got, want)
	}
}

func (r *replica) state(key string) string {
	entry, _ := r.Get(key, http.Header{})
	switch {
	case entry == nil || r.Check(entry).Purged:
		return "absent"
	case r.Check(entry).Unverified:
		return "unverified"
	case r.Check(entry).Expires <= r.Now():
		return "stale"
	}
	return string(entry.Body)
}

func TestAnEntrySurvivesARestartWhole(t *testing.T) {
	for _, size := range []int{0, 1000, 128 << 10, 128<<10 + 1, 1 << 20} {
		r := newReplica(t, Options{})
		want := response(r.Store, "http://h/k", strings.Repeat("abcdefg", size)[:size], "Foo", http.Header{"Foo": {"a"}})
		want.Header, want.Flags, want.StaleIfError = "Etag: \"1\"\r\n", 7, time.Minute
		stored := NewEntryWithBody(want, r.Budget().Copy(want.Body), r.Stamp())
		r.Keep(stored)
		r.restart()
		got, _ := r.Get("http://h/k", http.Header{"Foo": {"a"}})
		if got.ID() != stored.ID() || string(got.Body) != string(want.Body) || got.Header != want.Header || got.Tags != want.Tags ||
			got.Flags != 7 || got.StaleIfError != time.Minute || got.Expires.Sub(got.Fetched) != time.Hour || r.Check(got).Touched {
			t.Errorf("a body of %d bytes came back changed", size)
		}
		if other, vary := r.Get("http://h/k", http.Header{"Foo": {"b"}}); other != nil || vary != "Foo" {
			t.Errorf("another variant finds %v, with Vary %q", other, vary)
		}
	}
}

func TestEveryKindOfPurgeHoldsAcrossACrashAndLaterRestarts(t *testing.T) {
	long := "http://h/p/1" + strings.Repeat("x", 500) + "1"
	for key, purges := range map[string][]Purge{
		"http://h/p/1": {
			{Kind: PurgeURL, Value: "/p/1"}, {Kind: PurgeWrite, Value: "http://h/p/1"}, {Kind: PurgeTag, Value: "tag of 1"}, {Kind: PurgePrefix, Value: "/p/"},
			{Kind: PurgeAll}, {Kind: PurgePattern, Value: `p/\d`, Host: "^h$"}, {Kind: PurgeTagPattern, Value: `of \d`},
			{Kind: PurgeURL, Value: "/p/1", Soft: true}, {Kind: PurgePattern, Value: `p/\d`, Soft: true},
		},
		long: {{Kind: PurgeURL, Value: long}},
	} {
		for _, p := range purges {
			r := newReplica(t, Options{})
			r.put(key, "old")
			r.put("http://h/other", "kept")
			r.disk.Seal()
			purge(t, r.Store, p)
			r.crash()
			for range 2 { // from the changes, then from the whole state
				r.holds(key, map[bool]string{false: "absent", true: "stale"}[p.Soft])
				r.holds("http://h/other", map[bool]string{false: "kept", true: "absent"}[p.Kind == PurgeAll])
				r.restart()
			}
			r.put(key, "new")
			r.restart()
			r.holds(key, "new")
		}
	}
}

func TestAPurgeAfterARestartReachesEntriesFromAfterUnsavedPurges(t *testing.T) {
	r := newReplica(t, Options{})
	journal := filepath.Join(r.options.DiskPath, disk.FolderName, "purges")
	before, err := os.ReadFile(journal)
	if err != nil {
		t.Fatal(err)
	}
	purge(t, r.Store, Purge{Kind: PurgeURL, Value: "/a"})
	r.put("http://h/k", "old")
	r.stop()
	if err := os.WriteFile(journal, before, 0o600); err != nil {
		t.Fatal(err)
	}
	r.start()
	r.holds("http://h/k", "old")
	purge(t, r.Store, Purge{Kind: PurgeURL, Value: "/k"})
	r.holds("http://h/k", "absent")
}

func TestAReplacedOrEndedEntryDoesNotComeBack(t *testing.T) {
	r := newReplica(t, Options{MemorySize: 8 << 20, DiskSize: 1 << 20})
	r.put("http://h/replaced", "old")
	ended := r.put("http://h/ended", "old")
	r.disk.Seal()
	r.put("http://h/replaced", strings.Repeat("too large for the disk", 50_000))
	r.Drop(ended)
	r.crash()
	r.holds("http://h/replaced", "absent")
	r.holds("http://h/ended", "absent")
}

func TestEntriesUsedFromMemoryStayOnDiskAsItWraps(t *testing.T) {
	for name, restart := range map[string]func(*replica){
		"stop":  (*replica).restart,
		"crash": func(r *replica) { r.disk.Seal(); r.crash() },
	} {
		t.Run(name, func(t *testing.T) {
			r := newReplica(t, Options{MemorySize: 512 << 10, DiskSize: 1 << 20})
			entries := map[string]*Entry{}
			for _, key := range []string{"hot", "purged", "stale", "replaced", "ended"} {
				entries[key] = r.put("http://h/"+key, "old")
				r.holds("http://h/"+key, "old")
			}
			r.put("http://h/cold", "old")
			wrap := func(round int) {
				for i := range 50 {
					r.put(fmt.Sprint("http://h/filler/", round, "/", i), strings.Repeat("x", 30_000))
				}
			}
			wrap(1)
			r.disk.Seal()
			purge(t, r.Store, Purge{Kind: PurgeURL, Value: "/purged"})
			purge(t, r.Store, Purge{Kind: PurgeURL, Value: "/stale", Soft: true})
			r.put("http://h/replaced", "new")
			r.Drop(entries["ended"])
			wrap(2)
			restart(r)
			for key, want := range map[string]string{"hot": "old", "replaced": "new", "purged": "absent", "stale": "absent", "ended": "absent", "cold": "absent"} {
				r.holds("http://h/"+key, want)
			}
		})
	}
}

func TestAnEntryEndedDuringItsDiskHitStaysOutOfMemory(t *testing.T) {
	r := newReplica(t, Options{MemorySize: 1 << 20})
	r.put("http://h/k", "old")
	r.restart()
	entry, _, onDisk := r.Find("http://h/k", http.Header{})
	if !onDisk {
		t.Fatal("not on disk")
	}
	r.Drop(entry)
	r.Promote(entry)
	r.holds("http://h/k", "absent")
}

func TestForgottenPurgesLetNoEntryBackAndCostNoOther(t *testing.T) {
	r := newReplica(t, Options{})
	r.stop()
	r.capacity = 16
	r.start()
	r.put("http://h/purged", "old")
	r.put("http://h/kept", "kept")
	r.disk.Seal() // a segment that is begun after the purges is not due for a sweep
	purge(t, r.Store, Purge{Kind: PurgeURL, Value: "/purged"})
	for round := range 3 {
		before := r.Stamp().tick
		if _, err := r.PurgeMany(t.Context(), manyPurges(10, PurgeURL, fmt.Sprint("/other/", round))); err != nil {
			t.Fatal(err)
		}
		rig.Eventually(t, "the sweep", func() bool { return r.peekDisk("http://h/kept")[0].stamp.tick > before })
	}
	r.restart()
	r.holds("http://h/purged", "absent")
	r.holds("http://h/kept", "kept")
}

func TestAnEntryOlderThanThePurgeLogIsNotServed(t *testing.T) {
	r := newReplica(t, Options{})
	r.stop()
	r.capacity = 16
	r.start()
	r.put("http://h/other/0", "old")
	if _, err := r.PurgeMany(t.Context(), manyPurges(40, PurgeURL, "/other/")); err != nil {
		t.Fatal(err)
	}
	r.restart()
	if r.state("http://h/other/0") == "old" {
		t.Error("it came back")
	}
}

func TestAnotherOriginOrNamespaceFindsNothing(t *testing.T) {
	for _, change := range []func(*Options){func(o *Options) { o.Namespace = "other" }, func(o *Options) { o.DiskIdentity = "other" }} {
		r := newReplica(t, Options{})
		r.put("http://h/k", "old")
		change(&r.options)
		r.restart()
		r.holds("http://h/k", "absent")
		if bytes := r.Stats().DiskBytes; bytes != 0 {
			t.Errorf("%d bytes are left", bytes)
		}
	}
}

func TestAgesSurviveARestartAndAChangedClockErrsTowardStale(t *testing.T) {
	for step, wantAge := range map[time.Duration]time.Duration{0: 10 * time.Minute, 20 * time.Minute: 30 * time.Minute, -24 * time.Hour: 10 * time.Minute} {
		var now atomic.Int64
		now.Store(time.Now().UnixNano())
		r := newReplica(t, Options{Now: func() time.Time { return time.Unix(0, now.Load()) }})
		r.put("http://h/k", "v")
		now.Add(int64(10 * time.Minute))
		r.stop()
		now.Add(int64(step))
		r.start()
		entry, _ := r.Get("http://h/k", http.Header{})
		if age := r.Now().Sub(entry.Fetched); age < wantAge || age > wantAge+time.Minute {
			t.Errorf("after a step of %v the age is %v, want %v", step, age, wantAge)
		}
	}
}

func TestRevalidationsOfAnEntryThatIsNeverFreshAreNotEachWritten(t *testing.T) {
	r := newReplica(t, Options{})
	put := func(etag string) *Entry {
		stored := response(r.Store, "http://h/k", "v", "", nil)
		stored.Header, stored.Expires = "Etag: "+etag+"\r\n", stored.Fetched
		entry := NewEntry(stored, r.Stamp())
		if !r.Admit(entry) {
			t.Error("not admitted")
		}
		return entry
	}
	first, second := put("1"), put("1")
	if held, _ := r.Get("http://h/k", nil); held.ID() != first.ID() {
		t.Error("the revalidation was written")
	}
	r.Drop(second)
	r.holds("http://h/k", "absent")
	put("1")
	changed := put("2")
	if held, _ := r.Get("http://h/k", nil); held.ID() != changed.ID() {
		t.Error("the change was not written")
	}
}

func TestTwoStoresCannotShareAPath(t *testing.T) {
	r := newReplica(t, Options{})
	_, err := Open(r.options)
	if _, onDisk := errors.AsType[DiskError](err); !onDisk || !strings.Contains(err.Error(), "another process") {
		t.Errorf("got %v", err)
	}
}
