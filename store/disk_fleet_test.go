package store

import (
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// stoppedMember returns a stopped replica with two entries on disk, and another that has purged one of them since.
func stoppedMember(t *testing.T) (redis *rig.Redis, stopped *replica, other *Store) {
	t.Parallel()
	redis = rig.TestRedis(t)
	stopped, other = newReplica(t, Options{RedisURL: redis.URL}), open(t, 1<<20, redis.URL)
	purge(t, other, Purge{Kind: PurgeURL, Value: "/kept"})
	stopped.put("http://h/purged", "old")
	stopped.put("http://h/kept", "kept")
	stopped.stop()
	purge(t, other, Purge{Kind: PurgeURL, Value: "/purged"})
	return redis, stopped, other
}

func TestARestartedReplicaAppliesThePurgesThatItMissed(t *testing.T) {
	_, r, other := stoppedMember(t)
	epoch := other.FleetID()
	r.start()
	rig.Eventually(t, "Redis", r.Sharing)
	r.holds("http://h/purged", "absent")
	r.holds("http://h/kept", "kept")
	if r.FleetID() != epoch {
		t.Error("the restart began a new log")
	}
}

func TestARestartedReplicaWaitsForAnAbsentRedisBeforeItTrustsItsDisk(t *testing.T) {
	redis, r, _ := stoppedMember(t)
	if err := redis.Freeze(); err != nil {
		t.Fatal(err)
	}
	r.start()
	r.holds("http://h/purged", "unverified")
	r.put("http://h/new", "new")
	r.holds("http://h/new", "new")
	if err := redis.Thaw(); err != nil {
		t.Fatal(err)
	}
	rig.Eventually(t, "Redis", r.Sharing)
	r.holds("http://h/purged", "absent")
	r.holds("http://h/kept", "kept")
}

func TestARestartedReplicaDoubtsItsDiskIfRedisLostTheLog(t *testing.T) {
	redis, r, other := stoppedMember(t)
	_ = other.Close()
	do(t, redis, "FLUSHALL")
	for range 2 {
		r.start()
		rig.Eventually(t, "Redis", r.Sharing)
		r.holds("http://h/purged", "unverified")
		r.stop()
	}
}

func TestARestartedReplicaDoubtsItsDiskIfTheLogHasMovedPast(t *testing.T) {
	redis, r, other := stoppedMember(t)
	purge(t, other, Purge{Kind: PurgeURL, Value: "/later"})
	do(t, redis, "LTRIM", "herdgate:{log}:purges", "-1", "-1")
	r.start()
	rig.Eventually(t, "Redis", r.Sharing)
	r.holds("http://h/purged", "unverified")
}

func TestARestartedReplicaDoubtsItsDiskIfTheLogWasRewritten(t *testing.T) {
	redis, r, other := stoppedMember(t)
	_ = other.Close()
	for _, position := range []string{"-1", "-2"} {
		do(t, redis, "LSET", "herdgate:{log}:purges", position, "0123456789abcdef url 0 0 /else")
	}
	r.start()
	rig.Eventually(t, "Redis", r.Sharing)
	r.holds("http://h/purged", "unverified")
}

func TestAReplicaThatLeavesItsFleetDoubtsItsDiskOnce(t *testing.T) {
	_, r, _ := stoppedMember(t)
	r.options.RedisURL = ""
	r.start()
	r.holds("http://h/purged", "unverified")
	r.put("http://h/new", "new")
	r.restart()
	r.holds("http://h/new", "new")
}

func TestAnotherReplicasFetchEndsTheCopyOnDisk(t *testing.T) {
	url := rig.RedisURL(t)
	r, other := newReplica(t, Options{RedisURL: url}), open(t, 1<<20, url)
	begin(t, r.Store, "http://h/k", "", nil)("old")
	begin(t, other, "http://h/k", "", nil)("new")
	rig.Eventually(t, "the notice", func() bool { return r.state("http://h/k") == "absent" })
	expect(t, r.Store, "http://h/k", nil, "new")
	r.holds("http://h/k", "new")
}
