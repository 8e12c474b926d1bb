package store

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/herdgate/herdgate/internal/storage/memory"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/test/rig"
)

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m)
}

func open(t testing.TB, memorySize int64, redisURL string) *Store {
	t.Helper()
	return openOptions(t, Options{MemorySize: memorySize, RedisURL: redisURL})
}

func openOptions(t testing.TB, options Options) *Store {
	t.Helper()
	options.Logger = slog.New(slog.DiscardHandler)
	s, err := Open(options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	if options.RedisURL != "" {
		rig.Eventually(t, "Redis", s.Sharing)
	}
	return s
}

func response(s *Store, key, body, vary string, header http.Header) Response {
	now := s.Now()
	return Response{
		Key: key, Vary: vary, Variant: keying.Variant(vary, header), Body: []byte(body), Tags: "tag of " + key[len(key)-1:], Status: 200,
		Fetched: now, Expires: now.Add(time.Hour), Discard: now.Add(time.Hour),
	}
}

// begin starts a fetch, and returns the function that ends it.
func begin(t *testing.T, s *Store, key, vary string, header http.Header) (finish func(body string)) {
	t.Helper()
	stale := find(t, s, key, header)
	claim := s.Claim(t.Context(), Query{Key: key, Fields: header, Stale: stale, Lease: time.Minute})
	if claim.State != ClaimFetch {
		t.Fatalf("the claim's state is %d", claim.State)
	}
	stamp := s.Stamp()
	return func(body string) {
		entry := NewEntry(response(s, key, body, vary, header), stamp)
		s.Keep(entry)
		s.Finish(t.Context(), claim, Result{Entry: entry})
	}
}

func find(t *testing.T, s *Store, key string, header http.Header) *Entry {
	if entry, _ := s.Get(key, header); entry != nil && !s.Check(entry).Purged {
		return entry
	}
	return s.Claim(t.Context(), Query{Key: key, Fields: header}).Entry
}

func expect(t *testing.T, s *Store, key string, header http.Header, want string) {
	t.Helper()
	got := ""
	if entry := find(t, s, key, header); entry != nil {
		got = string(entry.Body)
	}
	if got != want {
		t.Errorf("%s %v holds %q, want %q", key, header, got, want)
	}
}

func purge(t *testing.T, s *Store, p Purge) {
	t.Helper()
	if receipt, err := s.Purge(t.Context(), p); err != nil || receipt.Confirmed != receipt.Replicas {
		t.Fatalf("purge %+v: %+v, %v", p, receipt, err)
	}
}

// One contract for each way to build a store. With Redis, reader is another replica than writer.
func TestContract(t *testing.T) {
	for name, build := range map[string]func(*testing.T) (writer, reader *Store){
		"memory": func(t *testing.T) (*Store, *Store) { s := open(t, 1<<20, ""); return s, s },
		"redis":  func(t *testing.T) (*Store, *Store) { url := rig.RedisURL(t); return open(t, 0, url), open(t, 0, url) },
		"disk":   func(t *testing.T) (*Store, *Store) { s := openOptions(t, Options{DiskPath: t.TempDir()}); return s, s },
		"disk and redis": func(t *testing.T) (*Store, *Store) {
			url := rig.RedisURL(t)
			return openOptions(t, Options{DiskPath: t.TempDir(), RedisURL: url}), openOptions(t, Options{DiskPath: t.TempDir(), RedisURL: url})
		},
		"all three": func(t *testing.T) (*Store, *Store) {
			options := Options{MemorySize: 1 << 20, DiskPath: t.TempDir(), RedisURL: rig.RedisURL(t)}
			writer := openOptions(t, options)
			options.DiskPath = t.TempDir()
			return writer, openOptions(t, options)
		},
		"tiered": func(t *testing.T) (*Store, *Store) {
			url := rig.RedisURL(t)
			return open(t, 1<<20, url), open(t, 1<<20, url)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			writer, reader := build(t)
			t.Run("variants", func(t *testing.T) {
				const key = "http://h/{v}\nary"
				for _, value := range []string{"a", "b"} {
					begin(t, writer, key, "Foo", http.Header{"Foo": {value}})(value)
				}
				for value, want := range map[string]string{"a": "a", "b": "b", "c": ""} {
					expect(t, reader, key, http.Header{"Foo": {value}}, want)
				}
				purge(t, writer, Purge{Kind: PurgeURL, Value: key})
				expect(t, reader, key, http.Header{"Foo": {"b"}}, "")
			})
			t.Run("variants are bounded", func(t *testing.T) {
				for i := range memory.MaxVariants + 10 {
					begin(t, writer, "http://h/many", "Foo", http.Header{"Foo": {fmt.Sprint(i)}})("x")
				}
				if inMemory, inRedis := reader.Variants(t.Context(), "http://h/many"); len(inMemory) > memory.MaxVariants || len(inRedis) > memory.MaxVariants || len(inMemory)+len(inRedis) == 0 {
					t.Errorf("%d variants in memory, %d in Redis", len(inMemory), len(inRedis))
				}
			})
			for i, p := range []Purge{
				{Kind: PurgeURL, Value: "https://h/p/1"}, {Kind: PurgeURL, Value: "/p/1"}, {Kind: PurgeTag, Value: "tag of 1"}, {Kind: PurgePrefix, Value: "/p/"}, {Kind: PurgeAll, Value: ""},
				{Kind: PurgePattern, Value: `^/p/\d$`}, {Kind: PurgePattern, Value: `p/1`, Host: `^h$`}, {Kind: PurgeTagPattern, Value: `of \d`},
			} {
				t.Run("purge "+p.Value, func(t *testing.T) {
					other := fmt.Sprint("http://h/other/", i, "x")
					begin(t, writer, other, "", nil)("kept")
					begin(t, writer, "http://h/p/1", "", nil)("old")
					expect(t, reader, "http://h/p/1", nil, "old")
					slow := begin(t, writer, "http://h/p/1", "", nil)
					if held := reader.Holds(p); held != (name != "redis") {
						t.Errorf("before the purge, Holds is %v", held)
					}
					purge(t, reader, p)
					if reader.Holds(p) {
						t.Error("after the purge, Holds is true")
					}
					slow("fetched before the purge")
					expect(t, reader, "http://h/p/1", nil, "")
					expect(t, writer, "http://h/p/1", nil, "")
					if p.Kind != PurgeAll {
						expect(t, reader, other, nil, "kept")
					}
				})
			}
			t.Run("many purges at once", func(t *testing.T) {
				for _, key := range []string{"http://h/batch/0", "http://h/batch/599", "http://h/batch/600"} {
					begin(t, writer, key, "", nil)("old")
				}
				if receipt, err := writer.PurgeMany(t.Context(), manyPurges(600, PurgeURL, "/batch/")); err != nil || receipt.Confirmed != receipt.Replicas {
					t.Fatalf("%+v, %v", receipt, err)
				}
				for key, want := range map[string]string{"http://h/batch/0": "", "http://h/batch/599": "", "http://h/batch/600": "old"} {
					expect(t, reader, key, nil, want)
				}
			})
			t.Run("a batch with an invalid purge does nothing", func(t *testing.T) {
				begin(t, writer, "http://h/invalid", "", nil)("kept")
				if _, err := writer.PurgeMany(t.Context(), []Purge{{Kind: PurgeAll}, {Kind: PurgePattern, Value: "("}}); err == nil {
					t.Error("no error")
				}
				expect(t, writer, "http://h/invalid", nil, "kept")
			})
			t.Run("a long URL is replaced exactly", func(t *testing.T) {
				key := "http://h/" + strings.Repeat("%41", 30_000)
				begin(t, writer, key+"x", "", nil)("kept")
				begin(t, reader, key, "", nil)("old")
				if _, err := writer.Replace(t.Context(), response(writer, key, "put", "", nil), key); err != nil {
					t.Fatal(err)
				}
				expect(t, reader, key, nil, "put")
				expect(t, reader, key+"x", nil, "kept")
			})
			t.Run("soft purge", func(t *testing.T) {
				begin(t, writer, "http://h/soft", "", nil)("stale")
				purge(t, writer, Purge{Kind: PurgeURL, Value: "/soft", Soft: true})
				if standing := reader.Check(find(t, reader, "http://h/soft", nil)); standing.Purged || standing.Expires > reader.Now() {
					t.Errorf("stands %+v", standing)
				}
			})
			t.Run("of concurrent Replaces one stands", func(t *testing.T) {
				for round := range 40 {
					key := fmt.Sprint("http://h/race/", round)
					var writers sync.WaitGroup
					for _, s := range []*Store{writer, reader} {
						writers.Go(func() {
							if _, err := s.Replace(t.Context(), response(s, key, "put", "", nil), key); err != nil {
								t.Error(err)
							}
						})
					}
					writers.Wait()
					expect(t, reader, key, nil, "put")
					expect(t, writer, key, nil, "put")
				}
			})
			t.Run("a fetch under way does not displace Replace", func(t *testing.T) {
				slow := begin(t, reader, "http://h/put", "", nil)
				if _, err := writer.Replace(t.Context(), response(writer, "http://h/put", "put", "", nil), "/put"); err != nil {
					t.Fatal(err)
				}
				slow("fetched")
				expect(t, reader, "http://h/put", nil, "put")
				expect(t, writer, "http://h/put", nil, "put")
			})
		})
	}
}

func TestMemoryIsBoundedInBytes(t *testing.T) {
	s := open(t, 1<<20, "")
	for i := range 5000 {
		s.Keep(NewEntry(response(s, fmt.Sprint("http://h/", i), strings.Repeat("x", 1000), "", nil), s.Stamp()))
	}
	if stats := s.Stats(); stats.MemoryBytes > 1<<20 || stats.MemoryEntries < 500 || stats.MemoryEntries+int64(stats.Evictions) != 5000 {
		t.Errorf("%+v", stats)
	}
	purge(t, s, Purge{Kind: PurgeAll})
	held, rests := s.Stats().MemoryEntries, int64(0)
	if s.memory.Sweep(s.useless, func() bool { rests++; return true }); s.Stats().MemoryEntries != 0 || rests != held/memory.SweepBatch {
		t.Errorf("%d of %d purged entries outlast a sweep with %d rests", s.Stats().MemoryEntries, held, rests)
	}
}

func TestAHolderThatLostItsLeaseChangesNothing(t *testing.T) {
	redis := rig.TestRedis(t)
	first, second := open(t, 1<<20, redis.URL), open(t, 1<<20, redis.URL)
	const key = "http://h/k"
	query := Query{Key: key, Fields: http.Header{}, Lease: time.Minute}
	late := begin(t, first, key, "", nil)
	if claim := second.Claim(t.Context(), query); claim.State != ClaimHeld {
		t.Fatalf("state %d", claim.State)
	}
	if _, err := redis.Do("DEL", first.redis.LeaseKey(key, "-")); err != nil {
		t.Fatal(err)
	}
	successor := begin(t, second, key, "", nil)
	late("late")
	if claim := first.Claim(t.Context(), query); claim.State != ClaimHeld {
		t.Errorf("the successor's lease is gone: state %d", claim.State)
	}
	successor("new")
	expect(t, first, key, nil, "new")
}

func TestAnUnreadableEntryIsAMissAndIsReplaced(t *testing.T) {
	redis := rig.TestRedis(t)
	s := open(t, 0, redis.URL)
	if _, err := redis.Do("HSET", s.redis.EntriesKey("http://h/k"), "vary", "", "id:-", "1", "entry:-", "HG\x09later"); err != nil {
		t.Fatal(err)
	}
	expect(t, s, "http://h/k", nil, "")
	begin(t, s, "http://h/k", "", nil)("good")
	expect(t, s, "http://h/k", nil, "good")
}

func TestALostLogDoubtsRedisButKeepsMemory(t *testing.T) {
	redis := rig.TestRedis(t)
	s := open(t, 1<<20, redis.URL)
	begin(t, s, "http://h/k", "", nil)("v")
	epoch := s.FleetID()
	if _, err := redis.Do("DEL", "herdgate:{log}:fleet"); err != nil {
		t.Fatal(err)
	}
	rig.Eventually(t, "a new log", func() bool { return s.FleetID() != epoch })
	if s.Check(find(t, s, "http://h/k", nil)).Touched {
		t.Error("a member lost its memory")
	}
	if newcomer := open(t, 1<<20, redis.URL); !newcomer.Check(find(t, newcomer, "http://h/k", nil)).Unverified {
		t.Error("an entry from the lost log's time is trusted")
	}
}

func TestBadRedisURLsNeverShowThePassword(t *testing.T) {
	for _, url := range []string{"redis://:hunter2%zz@h", "redis://:hunter2@h/x", "redis://:hunter2@h?nonsense=1", "redis://:hunter2@h?cluster=maybe"} {
		if _, err := Open(Options{RedisURL: url}); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %v", url, err)
		}
	}
}

func TestAReplaceThatRedisRefusesIsKeptNowhere(t *testing.T) {
	redis := rig.TestRedis(t)
	s := open(t, 1<<20, redis.URL)
	if _, err := redis.Do("CONFIG", "SET", "maxmemory", "1"); err != nil {
		t.Fatal(err)
	}
	_, err := s.Replace(t.Context(), response(s, "http://h/k", "put", "", nil), "/k")
	if !errors.Is(err, ErrRedisUnavailable) || !strings.Contains(err.Error(), "OOM") {
		t.Errorf("got %v", err)
	}
	expect(t, s, "http://h/k", nil, "")
}

func TestAPurgeThatRedisRefusesIsNotCalledRecorded(t *testing.T) {
	redis := rig.TestRedis(t)
	s := open(t, 1<<20, redis.URL)
	if _, err := redis.Do("ACL", "SETUSER", "default", "-rpush"); err != nil {
		t.Fatal(err)
	}
	if _, err := s.Purge(t.Context(), Purge{Kind: PurgeAll}); !errors.Is(err, ErrRedisUnavailable) {
		t.Errorf("got %v", err)
	}
	if _, err := redis.Do("ACL", "SETUSER", "default", "+rpush"); err != nil {
		t.Fatal(err)
	}
	rig.Eventually(t, "the purge to reach Redis", func() bool { return s.Sharing() && s.Stamp().sequence == 1 })
}
