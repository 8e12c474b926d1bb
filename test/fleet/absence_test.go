package fleet

import (
	"net/http"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// stock puts version 1 of a new item on every replica, and version 2 at the origin.
func (f *fleet) stock() (path string) {
	f.t.Helper()
	path = f.origin.newPath()
	wantVersion(f.t, 1, f.readEverywhere(path)...)
	f.origin.change(path)
	return path
}

func TestPurgeMadeWhileRedisIsDownReachesTheFleet(t *testing.T) {
	t.Parallel()
	for _, how := range []string{"killed", "frozen"} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			f := startFleet(t, 3)
			load := f.startTraffic(backgroundLoad)
			purged := map[purge]string{}
			for _, p := range narrowPurges {
				purged[p] = f.stock()
			}
			written := f.stock()

			restore := f.redis.Thaw
			if how == "killed" {
				f.redis.Kill()
				restore = f.redis.Restart
			} else {
				must(t, f.redis.Freeze())
			}
			f.awaitGauge(f.replicas, "redis_up", 0)
			for p, path := range purged {
				if answer := f.purge(f.replicas[0], p, path); answer.status != http.StatusServiceUnavailable || answer.Confirmed != 1 {
					t.Errorf("a %v purge answered %+v, want 503 and 1 confirmed", p, answer)
				}
				wantVersion(t, 2, f.get(f.replicas[0], path))
			}
			if r, confirmed := f.write(f.replicas[1], written); r.err != nil || confirmed {
				t.Errorf("the write got %v, want success with detail=unconfirmed", r)
			}
			wantVersion(t, 3, f.get(f.replicas[1], written))

			must(t, restore())
			back := time.Now()
			for _, path := range purged {
				f.awaitVersion(t, path, 2)
			}
			f.awaitVersion(t, written, 3)
			t.Logf("every replica had every purge %s after Redis came back", time.Since(back))
			f.wantHealed()
			load.finish()
		})
	}
}

// startFleetWithRelay returns three replicas, the last of which reaches Redis through the relay.
func startFleetWithRelay(t testing.TB) (*fleet, *relay) {
	t.Helper()
	f := startFleet(t, 2)
	link := newRelay(t, f.redis.Address)
	f.add("--redis-url", link.url)
	f.awaitWhole()
	return f, link
}

func TestCutOffReplicaCatchesUp(t *testing.T) {
	t.Parallel()
	f, link := startFleetWithRelay(t)
	missed, own, untouched := f.stock(), f.stock(), f.stock()
	load := f.startTraffic(backgroundLoad)
	reconnected := load.begin(replicaCutOff, 2)
	link.cut()

	if answer := f.purge(f.replicas[0], purge{kind: "tag"}, missed); answer.Confirmed > 2 {
		t.Errorf("a purge answered %+v while one of three replicas was cut off", answer)
	}
	if answer := f.confirmPurge(t, f.replicas[0], purge{kind: "tag"}, missed); answer.Replicas > 2 {
		t.Errorf("a purge answered %+v after the silent replica should have left", answer)
	}
	wantVersion(t, 2, f.get(f.replicas[1], missed), f.get(f.replicas[0], missed))
	if answer := f.purge(f.last(), purge{kind: "url"}, own); answer.status != http.StatusServiceUnavailable {
		t.Errorf("a purge through the cut-off replica answered %+v, want 503", answer)
	}
	wantVersion(t, 2, f.get(f.last(), own))
	load.flow()

	link.restore()
	back := time.Now()
	f.awaitGauge(f.replicas[2:], "redis_up", 1)
	reconnected()
	wantVersion(t, 2, f.get(f.last(), missed))
	f.awaitVersion(t, own, 2)
	t.Logf("caught up %s after the link came back", time.Since(back))
	if r := f.get(f.last(), untouched); r.version != 1 || !r.has("detail=memory") {
		t.Errorf("an item that no purge touched got %v, want a hit in memory", r)
	}
	f.wantHealed()
	load.finish()
}

// A purge is confirmed without one replica, and Redis loses it before that
// replica is back. The replica must not go on serving the purged body.
func TestAbsentReplicaDoesNotKeepWhatALostPurgeEnded(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		name   string
		frozen bool
		// flushFirst makes Redis forget the replica, so that it is absent for less than the three seconds that leaving takes.
		flushFirst bool
	}{
		{name: "cut off"},
		{name: "frozen", frozen: true},
		{name: "briefly cut off", flushFirst: true},
		{name: "briefly frozen", frozen: true, flushFirst: true},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			f, link := startFleetWithRelay(t)
			f.origin.behaveUsually(behaviour{entityTag: `"same"`}) // so that a 304 would bring the body back
			path := f.stock()
			if test.frozen {
				must(t, f.last().Freeze())
			} else {
				link.cut()
			}
			if test.flushFirst {
				do(t, f.redis, "FLUSHALL")
			}
			f.confirmPurge(t, f.replicas[0], purge{kind: "url"}, path)
			do(t, f.redis, "FLUSHALL")
			link.restore()
			must(t, f.last().Thaw())

			f.awaitWhole()
			// Only this replica is asked: another's fetch would replace its copy.
			rig.Eventually(t, "the replica to give up the purged body", func() bool { return f.get(f.last(), path).version == 2 })
		})
	}
}

// In a failover one replica may stay with the old master, and confirm a purge there alone.
func TestPurgeConfirmedOnAnAbandonedMasterReachesTheFleet(t *testing.T) {
	t.Parallel()
	old, promoted, f := rig.TestRedis(t), rig.TestRedis(t), newFleet(t)
	links := []*relay{newRelay(t, old.Address), newRelay(t, old.Address)}
	late, prompt := f.add("--redis-url", links[0].url), f.add("--redis-url", links[1].url)
	f.awaitWhole()
	inMemory, inRedis := f.stock(), f.origin.newPath()

	links[1].move(promoted.Address)
	f.awaitGauge(f.replicas, "replicas", 1)
	wantVersion(t, 1, f.get(prompt, inRedis))
	f.origin.change(inRedis)
	f.confirmPurge(t, late, purge{kind: "url"}, inMemory)
	f.confirmPurge(t, late, purge{kind: "url"}, inRedis)
	links[0].move(promoted.Address)

	rig.Eventually(t, "the other replica to give up the purged body", func() bool { return f.get(prompt, inMemory).version == 2 })
	f.awaitWhole()
	wantVersion(t, 2, f.get(late, inRedis))
}

func TestReplicaThatStartedCutOffDoesNotKeepWhatALostPurgeEnded(t *testing.T) {
	t.Parallel()
	f := startFleet(t, 1)
	link := newRelay(t, f.redis.Address)
	link.cut()
	f.add("--redis-url", link.url)
	path := f.stock()
	f.confirmPurge(t, f.replicas[0], purge{kind: "url"}, path)
	do(t, f.redis, "FLUSHALL")
	link.restore()
	rig.Eventually(t, "the replica to give up the purged body", func() bool { return f.get(f.last(), path).version == 2 })
}

// It runs alone, because the replica gives Redis only 200 ms.
func TestThawedReplicaAsksRedisBeforeItServes(t *testing.T) {
	f := startFleet(t, 3)
	path := f.origin.newPath()
	wantVersion(t, 1, f.readEverywhere(path)...)
	f.origin.change(path)
	must(t, f.last().Freeze())
	f.awaitGauge(f.replicas[:1], "replicas", 2)
	f.confirmPurge(t, f.replicas[0], purge{kind: "url"}, path)
	waiting := f.startHerd(path, 8, f.last())
	must(t, f.last().Thaw())
	wantVersion(t, 2, waiting.wait()...)
}
