package fleet

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

func TestStaleWindowMakesNobodyWaitAndRefreshesOnce(t *testing.T) {
	t.Parallel()
	f := startFleet(t, 4)
	f.counting(func(path string) error {
		f.origin.behave(path, behaviour{cacheControl: "max-age=2, stale-while-revalidate=600"})
		wantVersion(t, 1, f.readEverywhere(path)...)
		for _, replica := range f.replicas {
			f.awaitState(replica, path, "stale-while-revalidate")
		}
		before := f.origin.calls(path)
		f.origin.behave(path, behaviour{})
		f.origin.change(path)

		// The herd is answered while the origin holds the refresh.
		refresh := f.origin.hold(path, 1)
		replies := f.startHerd(path, 200, f.replicas...).wait()
		refresh.await(t)
		refresh.open()
		var unexpected error
		for _, r := range replies {
			must(t, r.err)
			if r.version != 1 || !r.has("hit") || !r.has("detail=stale-while-revalidate") {
				unexpected = fmt.Errorf("a request in the stale window got %v", r)
			}
		}
		for _, replica := range f.replicas {
			f.awaitState(replica, path, "fresh")
		}
		f.awaitVersion(t, path, 2)
		return errors.Join(unexpected, f.origin.wantCalls(path, before+1))
	})
}

func TestHotKeyWithMaxAgeAloneNeverBlocks(t *testing.T) {
	t.Parallel()
	const (
		lifetime  = 5 * time.Second
		lifetimes = 2
		interval  = time.Second / 200
		// A refresh starts about a second and a half before it must have landed.
		stall = 500 * time.Millisecond
	)
	f := startFleet(t, 2)
	f.counting(func(path string) error {
		f.origin.behave(path, behaviour{cacheControl: "max-age=5", latency: 400 * time.Millisecond})
		wantVersion(t, 1, f.readEverywhere(path)...)
		before, began := f.origin.calls(path), time.Now()

		replies := make([]reply, lifetimes*lifetime/interval)
		hitDelays := make([]time.Duration, len(replies))
		var clients sync.WaitGroup
		for index := range replies {
			due := began.Add(time.Duration(index) * interval)
			time.Sleep(time.Until(due))
			clients.Go(func() {
				if replies[index] = f.get(f.replicas[index%len(f.replicas)], path); replies[index].has("hit") {
					hitDelays[index] = time.Since(due)
				}
			})
		}
		clients.Wait()
		wantVersion(t, 1, replies...)
		if at := slices.IndexFunc(replies, reply.stale); at >= 0 {
			t.Fatalf("request %d was served stale: %v", at, replies[at])
		}
		if at := slices.IndexFunc(replies, func(r reply) bool { return !r.has("hit") }); at >= 0 {
			err := fmt.Errorf("request %d waited for the origin: %v", at, replies[at])
			if slices.Max(hitDelays) > stall {
				err = errors.Join(err, errBusy)
			}
			return err
		}
		calls := f.origin.calls(path) - before
		t.Logf("%d requests and %d origin calls in %d lifetimes", len(replies), calls, lifetimes)
		if calls < lifetimes || calls > 2*lifetimes {
			return fmt.Errorf("%d origin calls in %d lifetimes, want 1 or 2 in each", calls, lifetimes)
		}
		return nil
	})
}

func TestStaleIsServedInsideStaleIfErrorAndNotAfter(t *testing.T) {
	t.Parallel()
	// Date has whole seconds, so a response may be up to one second old on arrival.
	const usable, dateRounding = 6 * time.Second, time.Second
	f := startFleet(t, 2)
	path := f.origin.newPath()
	f.origin.behave(path, behaviour{cacheControl: "max-age=2, stale-if-error=4"})
	earliestEnd := time.Now().Add(usable - dateRounding)
	wantVersion(t, 1, f.readEverywhere(path)...)
	f.origin.behave(path, behaviour{status: http.StatusServiceUnavailable})
	latestEnd := time.Now().Add(usable)

	staleOn := make([]int, len(f.replicas))
	rig.Eventually(t, "every replica to give the error", func() bool {
		asked, failed := time.Now(), 0
		for index, r := range f.readEverywhere(path) {
			switch {
			case r.err == nil && asked.After(latestEnd):
				t.Fatalf("%s after the window: %v", asked.Sub(latestEnd), r)
			case r.err != nil && (r.status < http.StatusInternalServerError || time.Now().Before(earliestEnd)):
				t.Fatalf("%s before the window's end: %v", time.Until(earliestEnd), r)
			case r.err != nil:
				failed++
			case r.has("detail=stale-if-error") && r.stale():
				staleOn[index]++
			}
		}
		return failed == len(f.replicas)
	})
	if slices.Contains(staleOn, 0) {
		t.Errorf("stale answers by replica: %v, want some on each", staleOn)
	}
}
