package store

import (
	"fmt"
	"regexp"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// hungryQuota uses as many of its slots as it wants.
type hungryQuota struct {
	idleQuota
	wants atomic.Int64
}

func (q *hungryQuota) Demand() (used, waiting int) {
	wants := q.wants.Load()
	used = int(min(wants, q.slots.Load()))
	return used, int(wants) - used
}

func TestIdleCapacityIsLentAndSharedEquallyWithoutRedis(t *testing.T) {
	t.Parallel()
	server := rig.TestRedis(t)
	var a, b hungryQuota
	for _, q := range []*hungryQuota{&a, &b} {
		s := open(t, 1<<20, server.URL)
		for origin := range 100 { // enough for an idle one to rest
			s.ShareCapacity(fmt.Sprint(origin), 16, new(idleQuota))
		}
		s.ShareCapacity("shop", 16, q)
	}
	shares := func(wantsA, wantsB, shareA, shareB int64) {
		t.Helper()
		a.wants.Store(wantsA)
		b.wants.Store(wantsB)
		awaitSlots(t, shareA, &a.idleQuota)
		awaitSlots(t, shareB, &b.idleQuota)
	}
	shares(0, 0, 8, 8)
	shares(500, 0, 16, 0)
	shares(500, 2, 14, 2)
	shares(500, 90, 8, 8)
	shares(1, 11, 5, 11)
	shares(0, 90, 0, 16)
	server.Kill()
	shares(0, 90, 8, 8)
}

// BenchmarkIdleOrigins reports how busy Redis is with 8 replicas that share the limits of 1,000 origins without traffic.
func BenchmarkIdleOrigins(b *testing.B) {
	server := rig.TestRedis(b)
	for range 8 {
		s, err := Open(Options{MemorySize: 1 << 20, RedisURL: server.URL})
		if err != nil {
			b.Fatal(err)
		}
		b.Cleanup(func() { _ = s.Close() })
		for origin := range 1000 {
			s.ShareNamedLimit(fmt.Sprint(origin), 32, new(idleQuota))
		}
	}
	processor := func() (seconds float64) {
		info, err := server.Do("INFO", "cpu")
		if err != nil {
			b.Fatal(err)
		}
		for _, match := range regexp.MustCompile(`used_cpu_(?:sys|user):([\d.]+)`).FindAllStringSubmatch(info, -1) {
			part, _ := strconv.ParseFloat(match[1], 64)
			seconds += part
		}
		return seconds
	}
	time.Sleep(6 * time.Second) // for the shares to settle
	before := processor()
	for b.Loop() {
		time.Sleep(time.Second)
	}
	b.ReportMetric(100*(processor()-before)/b.Elapsed().Seconds(), "%busy")
}
