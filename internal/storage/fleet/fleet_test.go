package fleet

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/herdgate/herdgate/internal/storage/purgelog"
	"github.com/herdgate/herdgate/internal/storage/redis"
	"github.com/herdgate/herdgate/test/rig"
)

const pageKey = "http://shop.test/page"

var pagePurge = []purgelog.Purge{{Selector: purgelog.ByTag, Value: "page"}}

// replica is a Fleet that runs until stop is called or the test ends.
type replica struct {
	*Fleet
	t    *testing.T
	stop func()
}

func newReplica(t *testing.T, url string, clockOffset time.Duration) *replica {
	logger := slog.New(slog.DiscardHandler)
	tier, err := redis.Open(url, "test", logger)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = tier.Close() })
	return &replica{t: t, Fleet: New(Options{
		Redis: tier, Log: purgelog.New(purgelog.Capacity), Logger: logger, Opened: time.Now(),
		Now: func() int64 { return time.Now().Add(clockOffset).UnixNano() }, HasEntries: func() bool { return true },
	})}
}

func (r *replica) run() *replica {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { r.Run(ctx) })
	r.stop = func() {
		cancel()
		running.Wait()
	}
	r.t.Cleanup(r.stop)
	return r
}

func startPair(t *testing.T) (server *rig.Redis, first, second *replica) {
	t.Parallel()
	server = rig.TestRedis(t)
	first, second = newReplica(t, server.URL, 0).run(), newReplica(t, server.URL, 0).run()
	first.awaitFleetOf(2)
	second.awaitFleetOf(2)
	return server, first, second
}

func (r *replica) awaitFleetOf(size int) {
	r.t.Helper()
	rig.Eventually(r.t, "the fleet's size", func() bool {
		replicas, pending := r.Counts()
		return r.Up() && replicas == size && pending == 0
	})
}

// purgedSince reports whether the replica would refuse the page, had it been fetched at tick.
func (r *replica) purgedSince(tick uint64) bool {
	return r.log.Match(pageKey, "page", 1, tick).Hard > 0
}

func TestAConfirmedPurgeIsInEveryReplicasLog(t *testing.T) {
	_, first, second := startPair(t)
	rig.Eventually(t, "a purge to be confirmed", func() bool {
		firstTick, secondTick := first.log.Head().Tick, second.log.Head().Tick
		receipt, err := first.Purge(t.Context(), pagePurge, false)
		if err == nil && (receipt != Receipt{Replicas: 2, Confirmed: 2} || !first.purgedSince(firstTick) || !second.purgedSince(secondTick)) {
			t.Fatalf("confirmed with %+v, but a log lacks it", receipt)
		}
		return err == nil
	})
}

func TestAPurgeIsNotConfirmedForAMemberThatIsSilent(t *testing.T) {
	t.Parallel()
	server := rig.TestRedis(t)
	talking, silent := newReplica(t, server.URL, 0).run(), newReplica(t, server.URL, 0)
	rig.Eventually(t, "a purge to wait for the silent replica", func() bool {
		silent.exchange(t.Context())
		tick := talking.log.Head().Tick
		receipt, err := talking.Purge(t.Context(), pagePurge, true)
		if !talking.purgedSince(tick) || err == nil && receipt.Replicas > 1 {
			t.Fatalf("got %+v, %v", receipt, err)
		}
		return errors.Is(err, ErrUnconfirmed) && receipt == Receipt{Replicas: 2, Confirmed: 1}
	})
	if silent.Trusted() {
		t.Error("the silent replica would still serve from memory without asking Redis")
	}
}

func TestAPurgeWithoutRedisAppliesHereAndReachesTheOthersLater(t *testing.T) {
	server, first, second := startPair(t)
	firstTick, secondTick := first.log.Head().Tick, second.log.Head().Tick
	server.Kill()
	rig.Eventually(t, "Redis to count as down", func() bool { return !first.Up() })
	_, err := first.Purge(t.Context(), pagePurge, false)
	if _, pending := first.Counts(); !errors.Is(err, ErrRedisUnavailable) || pending != 1 || !first.purgedSince(firstTick) || second.purgedSince(secondTick) {
		t.Fatalf("got %v, with %d pending", err, pending)
	}
	if err := server.Restart(); err != nil {
		t.Fatal(err)
	}
	rig.Eventually(t, "the other replica to apply it", func() bool { return second.purgedSince(secondTick) })
	first.awaitFleetOf(2)
}

func TestAReplicaThatStopsLeavesTheFleet(t *testing.T) {
	_, first, second := startPair(t)
	second.stop()
	first.awaitFleetOf(1)
}

func TestTheClockFollowsRedis(t *testing.T) {
	t.Parallel()
	ahead := newReplica(t, rig.TestRedis(t).URL, time.Hour).run()
	ahead.awaitFleetOf(1)
	if wrong := (ahead.ClockOffset() + time.Hour).Abs(); wrong > time.Minute {
		t.Errorf("a replica an hour ahead has the offset %s", ahead.ClockOffset())
	}
}

func TestASlowReplyDoesNotMoveTheClock(t *testing.T) {
	var f Fleet
	for _, reading := range []struct{ redis, before, after, offset int64 }{{1100, 1000, 1010, 90}, {2500, 2000, 3000, 90}, {4050, 4000, 4010, 50}} {
		f.setClock(reading.redis, reading.before, reading.after)
		if got := int64(f.ClockOffset()); got != reading.offset {
			t.Errorf("%+v: got %d", reading, got)
		}
	}
}

// hungry is a Quota that uses all that it is granted, and always wants more.
type hungry struct{ granted atomic.Int64 }

func (h *hungry) Demand() (used, waiting int) { return int(h.granted.Load()), 100 }
func (h *hungry) Grant(slots int)             { h.granted.Store(int64(slots)) }

func TestBusyReplicasDivideALimit(t *testing.T) {
	_, first, second := startPair(t)
	var one, other hungry
	first.ShareLimit("shop", 10, &one)
	rig.Eventually(t, "the only busy replica to get most of the limit", func() bool { return one.granted.Load() > 5 })
	second.ShareLimit("shop", 10, &other)
	rig.Eventually(t, "equal shares", func() bool { return one.granted.Load() == 5 && other.granted.Load() == 5 })
}
