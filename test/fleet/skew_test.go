package fleet

import (
	"errors"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// startSkewedFleet has one replica on time, one 5 seconds ahead and one 5 behind.
func startSkewedFleet(t *testing.T) *fleet {
	f := startFleet(t, 1)
	binary := rig.Binary(t, "./test/fleet/skewed")
	for _, offset := range []string{"5s", "-5s"} {
		replica, err := rig.StartProxy(binary, f.arguments("--redis-url", f.redis.URL, "--clock-offset", offset)...)
		must(t, err)
		rig.Own(t, replica.Process)
		f.replicas = append(f.replicas, replica)
	}
	f.awaitWhole()
	return f
}

func TestClocksThatDifferByFiveSeconds(t *testing.T) {
	t.Parallel()
	f := startSkewedFleet(t)
	load := f.startTraffic(backgroundLoad)
	f.wantOneFetch()

	for _, replica := range f.replicas {
		for _, p := range narrowPurges {
			path := f.stock()
			f.confirmPurge(t, replica, p, path)
			f.wantGone(t, path)
			wantVersion(t, 2, f.readEverywhere(path)...)
		}
		// Whoever fetched an entry, all agree on its age.
		f.counting(func(path string) error {
			wantVersion(t, 1, f.get(replica, path))
			wantVersion(t, 1, f.readEverywhere(path)...)
			began, youngest, oldest := time.Now(), math.Inf(1), math.Inf(-1)
			for _, other := range f.replicas {
				for _, stored := range f.variants(other, path) {
					youngest, oldest = min(youngest, stored.Age), max(oldest, stored.Age)
				}
			}
			if oldest-youngest > time.Since(began).Seconds()+1 {
				return fmt.Errorf("replicas give one entry ages from %.1f to %.1f seconds", youngest, oldest)
			}
			return f.origin.wantCalls(path, 1)
		})
	}
	load.finish()
}

// The origin's Date is 5 seconds old to the replica that is ahead, which is more than the lifetime.
func TestShortLifetimeIsCachedWhicheverClockFetchedIt(t *testing.T) {
	t.Parallel()
	const lifetime = 4 * time.Second
	f := startSkewedFleet(t)
	for index, replica := range f.replicas {
		f.counting(func(path string) error {
			f.origin.behave(path, behaviour{cacheControl: "max-age=4"})
			began := time.Now()
			wantVersion(t, 1, f.get(replica, path))
			for _, r := range f.readEverywhere(path) {
				if !r.has("hit") {
					err := fmt.Errorf("just after replica %d fetched it: %v", index, r)
					// A client is answered before its entry is in Redis. A replica that asks in between waits for the lease.
					if time.Since(began) > lifetime/2 || r.has("collapsed") {
						err = errors.Join(err, errBusy)
					}
					return err
				}
			}
			return nil
		})
	}
}
