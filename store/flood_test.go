package store

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/herdgate/herdgate/internal/storage/redis"
	"github.com/herdgate/herdgate/test/rig"
)

func TestAFloodOfOnePurgeLeavesANewReplicaTheEntriesInRedis(t *testing.T) {
	t.Parallel()
	server := rig.TestRedis(t)
	s := open(t, 1<<20, server.URL)
	stopped := newReplica(t, Options{RedisURL: server.URL})
	stopped.put("http://h/on-disk", "kept")
	stopped.put("http://h/purged", "old")
	stopped.stop()
	begin(t, s, "http://h/kept", "", nil)("kept")
	begin(t, s, "http://h/purged", "", nil)("old")
	awaitLogged(t, s, []Purge{{Kind: PurgeURL, Value: "/purged"}})
	begin(t, s, "http://h/later", "", nil)("later")
	// Long records pass the log's bound in bytes sooner than short ones would pass that on their number.
	awaitLogged(t, s, slices.Repeat([]Purge{{Kind: PurgeTag, Value: strings.Repeat("x", 30_000)}}, 400))
	if length, _ := strconv.Atoi(do(t, server, "LLEN", logKey)); length >= 400 {
		t.Fatalf("the log still has %d records", length)
	}

	newcomer := open(t, 1<<20, server.URL)
	for _, key := range []string{"http://h/kept", "http://h/later"} {
		if standing := newcomer.Check(find(t, newcomer, key, nil)); standing.Touched {
			t.Errorf("%s stands %+v", key, standing)
		}
	}
	expect(t, newcomer, "http://h/purged", nil, "")
	stopped.start()
	rig.Eventually(t, "Redis", stopped.Sharing)
	stopped.holds("http://h/on-disk", "kept")
	stopped.holds("http://h/purged", "absent")
}

func TestWritesToOneURLShareRecordsButNoneIsTakenForTheOnlyOne(t *testing.T) {
	t.Parallel()
	server := rig.TestRedis(t)
	s := open(t, 1<<20, server.URL)
	before, writes := s.Stamp(), slices.Repeat([]Purge{{Kind: PurgeWrite, Value: "http://h/k"}}, 1000)
	awaitFleet(t, s)
	_, err := s.PurgeMany(t.Context(), writes)
	must(t, err)
	if records := s.Stamp().sequence - before.sequence; records > 10 || s.PurgedOnce("http://h/k", nil, before) {
		t.Errorf("1,000 writes took %d records", records)
	}

	server.Kill()
	rig.Eventually(t, "the outage to be noticed", func() bool { return !s.inFleet() })
	for range 5 {
		miss(t, s, "http://h/k")
		if _, err := s.Purge(t.Context(), writes[0]); !errors.Is(err, ErrRedisUnavailable) {
			t.Errorf("got %v", err)
		}
		expect(t, s, "http://h/k", nil, "")
	}
	if pending := s.Stats().PendingPurges; pending != 2 {
		t.Errorf("%d purges wait for Redis", pending)
	}
}

func TestABurstOfPatternsThatMatchNothingLosesNoEntry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log bytes.Buffer
		s, err := Open(Options{MemorySize: 1 << 20, Logger: slog.New(slog.NewTextHandler(&log, nil))})
		must(t, err)
		defer func() { _ = s.Close() }()
		unseen := NewEntry(response(s, "http://h/unseen", "v", "", nil), s.Stamp())
		s.Keep(NewEntry(response(s, "http://h/k", "v", "", nil), s.Stamp()))
		_, err = s.PurgeMany(t.Context(), manyPurges(6000, PurgePattern, `^/nothing/.*\.`))
		must(t, err)
		if s.Check(unseen).Touched {
			t.Error("two minutes of patterns at 50 a second end an entry that only Redis holds")
		}
		// These are more than the log keeps, and no time passes, so only the log's own signal starts a sweep.
		for _, p := range manyPurges(500, PurgePattern, strings.Repeat("[ab]{999}", 9)) {
			purge(t, s, p)
			synctest.Wait()
		}
		expect(t, s, "http://h/k", nil, "v")
		time.Sleep(sweepInterval)
		must(t, s.Close())
		if warnings := strings.Count(log.String(), "dropped the oldest"); warnings != 1 {
			t.Errorf("%d warnings in %q", warnings, &log)
		}
	})
}

func storeLarge(t testing.TB, s *Store, key, vary string, size int) {
	claim := s.Claim(t.Context(), Query{Key: key, Fields: http.Header{}, Vary: vary, Lease: time.Minute})
	stored := response(s, key, strings.Repeat("x", size), vary, nil)
	s.Finish(t.Context(), claim, Result{Entry: NewEntry(stored, s.Stamp())})
}

func TestALargeEntryWaitsItsTurnAndHoldsUpNoSmallOne(t *testing.T) {
	t.Parallel()
	server := rig.TestRedis(t)
	s := open(t, 0, server.URL)
	const size = 2 * redis.LargestInline
	storeLarge(t, s, "http://h/large", "", size)
	storeLarge(t, s, "http://h/varied", "Accept-Encoding", size)
	storeLarge(t, s, "http://h/earlier", "", size)
	do(t, server, "HDEL", s.redis.EntriesKey("http://h/earlier"), "size") // as an earlier release writes it
	begin(t, s, "http://h/small", "", nil)("small")

	must(t, s.largeReads.Acquire(t.Context(), maxLargeInFlight))
	sizes := make(chan int64, 3)
	for _, key := range []string{"http://h/large", "http://h/varied", "http://h/earlier"} {
		go func() {
			if entry := find(t, s, key, http.Header{}); entry != nil {
				sizes <- entry.Size()
				return
			}
			sizes <- 0
		}()
	}
	rig.Eventually(t, "the large reads to wait", func() bool { return len(s.chores) == 3 })
	expect(t, s, "http://h/small", nil, "small")
	purge(t, s, Purge{Kind: PurgeTag, Value: "other"})
	if len(sizes) > 0 {
		t.Error("a large entry was read out of turn")
	}
	s.largeReads.Release(maxLargeInFlight)
	for range 3 {
		if got := <-sizes; got != size {
			t.Errorf("read %d bytes", got)
		}
	}
}

func TestALargeReadThatWaitsEndsWhenRedisDoes(t *testing.T) {
	t.Parallel()
	server := rig.TestRedis(t)
	s := open(t, 0, server.URL)
	storeLarge(t, s, "http://h/large", "", 2*redis.LargestInline)
	must(t, s.largeReads.Acquire(t.Context(), maxLargeInFlight))
	claimed, began := make(chan *Claim), time.Now()
	go func() { claimed <- s.Claim(t.Context(), Query{Key: "http://h/large", Fields: http.Header{}}) }()
	rig.Eventually(t, "the read to wait", func() bool { return len(s.chores) == 1 })
	server.Kill()
	if claim := <-claimed; claim.State != ClaimFetch || time.Since(began) >= largeReadWait {
		t.Errorf("the claim's state is %d after %s", claim.State, time.Since(began))
	}
}

func TestTheURLOfAResponseThatWasNotStoredIsNotPublished(t *testing.T) {
	t.Parallel()
	server := rig.TestRedis(t)
	s := open(t, 1<<20, server.URL)
	const key = "http://h/account?token=secret"
	notices, stop := s.Watch(key)
	defer stop()
	s.Finish(t.Context(), s.Claim(t.Context(), Query{Key: key, Fields: http.Header{}, Lease: time.Minute}), Result{Note: "private"})
	if notice := <-notices; notice.Note != "private" || strings.Contains(notice.key, "secret") {
		t.Errorf("got %+v", notice)
	}
}

// BenchmarkLargeObjects asks a new replica for 60 objects of 8 MB at once, while purges go on. It fails if
// one does not come from Redis, if a purge fails, or if either replica counts Redis as down.
func BenchmarkLargeObjects(b *testing.B) {
	const objects, size = 60, 8_000_000
	server := rig.TestRedis(b)
	first := open(b, 1<<20, server.URL)
	for i := range objects {
		storeLarge(b, first, fmt.Sprint("http://h/", i), "", size)
	}
	for b.Loop() {
		newcomer := open(b, 256<<20, server.URL)
		awaitFleet(b, first, newcomer)
		began, done := time.Now(), make(chan struct{})
		var readers sync.WaitGroup
		for i := range objects {
			readers.Go(func() {
				if claim := newcomer.Claim(b.Context(), Query{Key: fmt.Sprint("http://h/", i), Fields: http.Header{}, Chunked: true}); claim.State != ClaimFound {
					b.Errorf("object %d did not come from Redis", i)
				}
			})
		}
		go func() {
			readers.Wait()
			close(done)
		}()
		for reading := true; reading; {
			if _, err := first.Purge(b.Context(), Purge{Kind: PurgeTag, Value: "other"}); err != nil || !first.Sharing() || !newcomer.Sharing() {
				b.Errorf("the purge returned %v; Redis is up: %t and %t", err, first.Sharing(), newcomer.Sharing())
			}
			select {
			case <-done:
				reading = false
			case <-time.After(20 * time.Millisecond):
			}
		}
		b.ReportMetric(time.Since(began).Seconds(), "s/read-all")
		must(b, newcomer.Close())
	}
}

// BenchmarkPatternBans sends 50 patterns a second that match nothing, one for each iteration, to two replicas with 200,000 entries.
// Half the entries are in each replica's memory, and all are in Redis. It fails if either replica can no longer use one.
func BenchmarkPatternBans(b *testing.B) {
	const entries, writers = 200_000, 16
	server := rig.TestRedis(b)
	replicas := [...]*Store{open(b, 256<<20, server.URL), open(b, 256<<20, server.URL)}
	awaitFleet(b, replicas[:]...)
	eachEntry := func(visit func(i int, key string)) {
		var workers sync.WaitGroup
		for start := range writers {
			workers.Go(func() {
				for i := start; i < entries; i += writers {
					visit(i, fmt.Sprint("http://shop.test/product/", i))
				}
			})
		}
		workers.Wait()
	}
	eachEntry(func(i int, key string) {
		s := replicas[i%2]
		entry := NewEntry(response(s, key, "body", "", nil), s.Stamp())
		s.Keep(entry)
		s.Finish(b.Context(), &Claim{key: key, shared: true, field: redis.Field("", "")}, Result{Entry: entry})
	})
	ticker := time.NewTicker(time.Second / 50)
	defer ticker.Stop()
	for i := 0; b.Loop(); i++ {
		<-ticker.C
		_, err := replicas[i%2].Purge(b.Context(), Purge{Kind: PurgePattern, Value: fmt.Sprintf(`^/product/%d/.*\.pdf$`, i)})
		must(b, err)
	}
	eachEntry(func(i int, key string) {
		own, other := replicas[i%2], replicas[1-i%2]
		inMemory, _ := own.Lookup(key, http.Header{})
		inRedis := other.Claim(b.Context(), Query{Key: key, Fields: http.Header{}}).Entry
		if inMemory == nil || own.Check(inMemory).Touched || inRedis == nil || other.Check(inRedis).Touched {
			b.Errorf("%s is lost", key)
		}
	})
}
