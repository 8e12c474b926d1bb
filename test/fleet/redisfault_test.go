package fleet

import (
	"net/http"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// wantLocalCoalescing shows that without Redis a herd makes at most one call for each replica.
func (f *fleet) wantLocalCoalescing() {
	f.t.Helper()
	path := f.origin.newPath()
	fetches := f.origin.hold(path, len(f.replicas))
	clients := f.startHerd(path, 60, f.replicas...)
	fetches.await(f.t)
	fetches.open()
	wantVersion(f.t, 1, clients.wait()...)
	must(f.t, f.origin.wantCalls(path, len(f.replicas)))
}

// wantOutage checks a fleet whose Redis is away.
func (f *fleet) wantOutage() {
	f.t.Helper()
	f.awaitGauge(f.replicas, "redis_up", 0)
	f.wantLocalCoalescing()
	for _, replica := range f.replicas {
		must(f.t, f.send(f.t.Context(), http.MethodGet, replica.AdminURL+"/readyz", "").err)
	}
}

// awaitInfo waits until a line of INFO no longer counts zero.
func (f *fleet) awaitInfo(section, field string) {
	f.t.Helper()
	rig.Eventually(f.t, "Redis to report "+field, func() bool {
		info := do(f.t, f.redis, "INFO", section)
		return strings.Contains(info, field+":") && !strings.Contains(info, field+":0")
	})
}

// Each fault strikes a fleet under load. No request may fail or get an old
// version, memory must stay warm, and the fleet must mend by itself.
func TestFleetOutlivesRedisFaults(t *testing.T) {
	t.Parallel()
	for name, strike := range map[string]func(*testing.T, *fleet, *traffic){
		"killed and restarted empty": func(t *testing.T, f *fleet, load *traffic) {
			f.redis.Kill()
			f.wantOutage()
			load.flow()
			must(t, f.redis.Restart())
		},
		"restarted at once": func(t *testing.T, f *fleet, _ *traffic) { must(t, f.redis.Restart()) },
		"frozen": func(t *testing.T, f *fleet, load *traffic) {
			must(t, f.redis.Freeze())
			f.wantOutage()
			load.flow()
			// A wait on Redis counts as a lease error. So does the end of a fetch from before the freeze.
			rig.Eventually(t, "misses to leave Redis alone", func() bool {
				before := f.metric(f.replicas, "leases_total", "outcome", "error")
				wantVersion(t, 1, f.readEverywhere(f.origin.newPath())...)
				return f.metric(f.replicas, "leases_total", "outcome", "error") == before
			})
			must(t, f.redis.Thaw())
		},
		"flushed": func(t *testing.T, f *fleet, load *traffic) {
			for range 2 {
				do(t, f.redis, "FLUSHALL")
				load.flow()
			}
		},
		"scripts flushed": func(t *testing.T, f *fleet, _ *traffic) {
			do(t, f.redis, "CONFIG", "RESETSTAT")
			do(t, f.redis, "SCRIPT", "FLUSH")
			f.awaitInfo("errorstats", "errorstat_NOSCRIPT")
		},
		"full under noeviction": func(t *testing.T, f *fleet, load *traffic) {
			do(t, f.redis, "CONFIG", "SET", "maxmemory-policy", "noeviction")
			do(t, f.redis, "CONFIG", "SET", "maxmemory", "1")
			f.wantLocalCoalescing()
			f.wantPurgeToStick()
			load.flow()
			do(t, f.redis, "CONFIG", "SET", "maxmemory", "0")
		},
		"read-only": func(t *testing.T, f *fleet, load *traffic) {
			master := rig.TestRedis(t)
			must(t, master.Freeze())
			host, port, _ := strings.Cut(master.Address, ":")
			do(t, f.redis, "REPLICAOF", host, port)
			f.wantOutage()
			load.flow()
			do(t, f.redis, "REPLICAOF", "NO", "ONE")
		},
		"drops its subscribers": func(t *testing.T, f *fleet, load *traffic) {
			subscribed := func() bool {
				return strings.Count(do(t, f.redis, "CLIENT", "LIST", "TYPE", "pubsub"), "\n") == len(f.replicas)
			}
			for range 3 {
				rig.Eventually(t, "every replica to subscribe", subscribed)
				do(t, f.redis, "CLIENT", "KILL", "TYPE", "pubsub")
				f.wantPurgeToStick()
			}
			rig.Eventually(t, "every replica to subscribe again", subscribed)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := startFleet(t, 3)
			warm := f.origin.newPath()
			wantVersion(t, 1, f.readEverywhere(warm)...)
			f.wantPurgeToStick()
			load := f.startTraffic(backgroundLoad)
			load.flow()

			strike(t, f, load)
			f.wantHealed()
			load.flow()
			load.finish()
			for index, r := range f.readEverywhere(warm) {
				// A replica that may have missed a purge revalidates; none starts cold.
				if !r.has("hit") && !r.has("fwd=stale") {
					t.Errorf("replica %d lost what it held before the fault: %v", index, r)
				}
			}
		})
	}
}

func TestFleetStartsWhileRedisIsDown(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	f.redis = rig.TestRedis(t)
	f.redis.Kill()
	for range 3 {
		f.add("--redis-url", f.redis.URL)
	}
	load := f.startTraffic(backgroundLoad)
	f.wantOutage()
	load.flow()
	must(t, f.redis.Restart())
	f.wantHealed()
	load.flow()
	load.finish()
}

func TestPurgesStickWhileRedisEvicts(t *testing.T) {
	t.Parallel()
	server := rig.TestRedis(t, "--maxmemory", "4mb", "--maxmemory-policy", "allkeys-lru")
	f := startFleetOn(t, server.URL, 3)
	f.redis = server
	load := f.startTraffic(backgroundLoad)
	for round := range 120 {
		path := f.origin.newPath()
		f.origin.behave(path, behaviour{padding: 100 << 10})
		wantVersion(t, 1, f.get(f.replicas[round%len(f.replicas)], path))
		if round%20 == 0 {
			f.wantPurgeToStick()
		}
	}
	f.awaitInfo("stats", "evicted_keys")

	// Eviction may take any key, and these two matter most.
	for _, pattern := range []string{"*:purges", "*:fleet"} {
		for key := range strings.FieldsSeq(do(t, server, "KEYS", pattern)) {
			do(t, server, "DEL", key)
		}
		f.wantPurgeToStick()
		load.flow()
	}
	load.finish()
	do(t, server, "CONFIG", "SET", "maxmemory", "0")
	f.wantHealed()
}
