package store

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/herdgate/herdgate/internal/storage/purgelog"
	"github.com/herdgate/herdgate/test/rig"
)

const (
	stateKey = "herdgate:{log}:fleet"
	logKey   = "herdgate:{log}:purges"
)

func logBytes(t *testing.T, server *rig.Redis) int {
	bytes, err := strconv.Atoi(do(t, server, "MEMORY", "USAGE", logKey, "SAMPLES", "0"))
	must(t, err)
	return bytes
}

func manyPurges(count int, kind PurgeKind, value string) (purges []Purge) {
	for i := range count {
		purges = append(purges, Purge{Kind: kind, Value: fmt.Sprint(value, i)})
	}
	return purges
}

// awaitLogged makes purges, and waits until all are in Redis, however long a busy machine takes.
func awaitLogged(t *testing.T, s *Store, purges []Purge) {
	t.Helper()
	want := s.Stamp().sequence + uint64(len(purges))
	if _, err := s.PurgeMany(t.Context(), purges); err != nil {
		t.Log(err)
	}
	rig.Eventually(t, "the purges to reach Redis", func() bool { return s.Stamp().sequence >= want && s.Sharing() })
}

func TestWritesToLongURLsDoNotEvictEntries(t *testing.T) {
	t.Parallel()
	server := rig.TestRedis(t, "--maxmemory", "8mb", "--maxmemory-policy", "allkeys-lru")
	s := open(t, 0, server.URL)
	long := "http://h/" + strings.Repeat("x", 30_000)
	begin(t, s, long+"kept", "", nil)("kept")
	begin(t, s, long+"7", "", nil)("old")
	awaitLogged(t, s, manyPurges(1000, PurgeWrite, long))

	if bytes := logBytes(t, server); bytes > 500_000 {
		t.Errorf("the log has %d bytes", bytes)
	}
	newcomer := open(t, 0, server.URL)
	expect(t, newcomer, long+"kept", nil, "kept")
	expect(t, newcomer, long+"7", nil, "")
}

func TestTheLogIsBoundedInBytes(t *testing.T) {
	t.Parallel()
	server := rig.TestRedis(t)
	s := open(t, 1<<20, server.URL)
	begin(t, s, "http://h/k", "", nil)("v")
	awaitLogged(t, s, manyPurges(200, PurgeTag, strings.Repeat("x", 60_000)))
	if bytes := logBytes(t, server); bytes > 10<<20 || bytes < 7<<20 {
		t.Errorf("the log has %d bytes", bytes)
	}
	if s.Check(find(t, s, "http://h/k", nil)).Touched {
		t.Error("a replica that read every record doubts its entries")
	}
	if newcomer := open(t, 1<<20, server.URL); !newcomer.Check(find(t, newcomer, "http://h/k", nil)).Unverified {
		t.Error("a newcomer trusts an entry that is older than the log")
	}
}

func TestRecordsOfAnEarlierReleaseAreTrimmedToo(t *testing.T) {
	t.Parallel()
	server := rig.TestRedis(t)
	open(t, 1<<20, server.URL)
	do(t, server, "EVAL", `for i = 1, 400 do redis.call('RPUSH', KEYS[2], string.format('%016x url 0 0 /', i) .. string.rep('x', 30000)) end
		redis.call('HINCRBY', KEYS[1], 'head', 400)`, "2", stateKey, logKey)
	// Each exchange measures one batch.
	s := open(t, 1<<20, server.URL)
	rig.Eventually(t, "the log to be trimmed", func() bool {
		s.AskForShare()
		length, _ := strconv.Atoi(do(t, server, "LLEN", logKey))
		return length*30_000 < 9<<20
	})
}

// Another replica is in the fleet's state, but never calls: it has yet to find the returning Redis.
func TestAReturningRedisWaitsForTheReplicasThatItHad(t *testing.T) {
	t.Parallel()
	for name, outage := range map[string]string{
		"with its state": `redis.call('HSET', KEYS[1], 'seen', 1, 'member:abc', '1 0 0 0 0')`,
		"empty":          `redis.call('DEL', KEYS[1])`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := rig.TestRedis(t)
			s := open(t, 1<<20, server.URL)
			do(t, server, "HSET", stateKey, "member:abc", "9999999999999 0 0 0 0")
			rig.Eventually(t, "the other replica to be seen", func() bool { return s.Stats().Replicas == 2 })
			do(t, server, "EVAL", outage, "1", stateKey)
			if receipt, err := s.Purge(t.Context(), Purge{Kind: PurgeAll}); err == nil {
				t.Errorf("confirmed with %+v", receipt)
			}
			awaitFleet(t, s) // the silent one leaves in the end
		})
	}
}

func TestPurgesThatOverflowTheOutboxAreAppliedHere(t *testing.T) {
	t.Parallel()
	server := rig.TestRedis(t)
	s := open(t, 1<<20, server.URL)
	miss(t, s, "http://h/k")
	server.Kill()
	rig.Eventually(t, "the outage to be noticed", func() bool { return !s.inFleet() })
	purges := append(manyPurges(400, PurgeTag, strings.Repeat("x", 60_000)), Purge{Kind: PurgeURL, Value: "/k"})
	if _, err := s.PurgeMany(t.Context(), purges); !errors.Is(err, ErrRedisUnavailable) {
		t.Errorf("got %v", err)
	}
	if pending := s.Stats().PendingPurges; pending*60_000 > 17<<20 {
		t.Errorf("%d purges of 60 kB are kept", pending)
	}
	expect(t, s, "http://h/k", nil, "")
}

// idleQuota uses none of its slots.
type idleQuota struct{ slots atomic.Int64 }

func (*idleQuota) Demand() (used, waiting int) { return 0, 0 }
func (q *idleQuota) Grant(slots int)           { q.slots.Store(int64(slots)) }

func awaitSlots(t *testing.T, want int64, quotas ...*idleQuota) {
	t.Helper()
	for _, q := range quotas {
		rig.Eventually(t, fmt.Sprint(want, " slots"), func() bool { return q.slots.Load() == want })
	}
}

func TestEachNamedLimitIsDividedAmongTheReplicasThatUseIt(t *testing.T) {
	t.Parallel()
	url := rig.RedisURL(t)
	first, second := open(t, 1<<20, url), open(t, 1<<20, url)
	var unnamed, blog [2]idleQuota
	var api idleQuota
	first.ShareLimit(4, &unnamed[0])
	second.ShareLimit(4, &unnamed[1])
	first.ShareNamedLimit("api: v2", 7, &api)
	first.ShareNamedLimit("blog", 10, &blog[0])
	stop := second.ShareNamedLimit("blog", 10, &blog[1])
	awaitSlots(t, 2, &unnamed[0], &unnamed[1])
	awaitSlots(t, 5, &blog[0], &blog[1])
	awaitSlots(t, 7, &api)
	stop()
	awaitSlots(t, 10, &blog[0])
}

func TestANamedLimitCanBeReplaced(t *testing.T) {
	t.Parallel()
	s := open(t, 1<<20, rig.RedisURL(t))
	var before, after idleQuota
	stop := s.ShareNamedLimit("blog", 4, &before)
	awaitSlots(t, 4, &before)
	s.ShareNamedLimit("blog", 9, &after)
	if after.slots.Load() < 4 {
		t.Error("the share was not carried over")
	}
	stop()
	awaitSlots(t, 9, &after)
}

func TestAFetchIsFencedByPurgesThatMayHaveBeenMissed(t *testing.T) {
	s := open(t, 1<<20, "")
	stamp := s.Stamp()
	if s.log.Doubt(); !s.Overtaken("http://h/k", nil, stamp) || s.Overtaken("http://h/k", nil, s.Stamp()) {
		t.Error("only the fetch from before the gap should be fenced")
	}
}

func TestAFloodOfWritesLeavesIdleEntriesUsable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, 1<<20, "")
		idle := NewEntry(response(s, "http://h/k", "v", "", nil), s.Stamp())
		s.Keep(idle)
		for batch := range purgelog.Capacity/10_000 + 1 {
			_, err := s.PurgeMany(t.Context(), manyPurges(10_000, PurgeWrite, fmt.Sprint("/beacon/", batch, "/")))
			must(t, err)
			synctest.Wait()
		}
		held, _ := s.Get(idle.Key, nil)
		if held.ID() != idle.ID() {
			t.Fatal("the idle entry is gone")
		}
		if standing := s.Check(held); standing.Touched {
			t.Errorf("stands %+v", standing)
		}
	})
}
