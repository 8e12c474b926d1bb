package metrics

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/herdgate/herdgate/httpcache"
)

func TestTheLastMinuteIsKeptWithoutAReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := New(Options{})
		serve := func(count int, result httpcache.Result, then time.Duration) {
			for range count {
				m.Served(httpcache.Exchange{Result: result, Status: 200})
			}
			time.Sleep(then)
		}
		time.Sleep(500 * time.Millisecond)
		serve(100, httpcache.ResultHit, 10*time.Minute)
		serve(7, httpcache.ResultMiss, time.Second)
		serve(3, httpcache.ResultStaleIfError, 19*time.Second)
		serve(1, httpcache.ResultHit, 0)

		recent := m.Snapshot().Recent
		if want := (Traffic{Requests: 11, Hits: 4, Stale: 3, StaleIfError: 3}); recent.Traffic != want || recent.Latest.Requests != 1 {
			t.Errorf("got %+v, and lately %+v", recent.Traffic, recent.Latest)
		}
		if len(recent.EachSecond) != 60 {
			t.Fatalf("got %d seconds", len(recent.EachSecond))
		}
		for second, traffic := range recent.EachSecond {
			if want := map[int]uint64{40: 7, 41: 3}[second]; traffic.Requests != want {
				t.Errorf("second %d has %d requests, want %d", second, traffic.Requests, want)
			}
		}
		time.Sleep(62 * time.Second)
		if got := m.Snapshot().Recent.Requests; got != 0 || m.history.ticking.Load() {
			t.Errorf("a minute later there are %d requests, or the timer still runs", got)
		}
	})
}

func TestWhenAnOriginCountsAsFailing(t *testing.T) {
	type calls struct {
		count int
		call  httpcache.OriginCall
		then  time.Duration
	}
	good, bad := httpcache.OriginCall{Status: 200}, httpcache.OriginCall{Status: 503}
	left := func(after time.Duration) httpcache.OriginCall {
		return httpcache.OriginCall{Abandoned: true, Duration: after}
	}
	for _, test := range []struct {
		name    string
		history []calls
		want    bool
	}{
		{"no call yet", nil, false},
		{"the first failure after many answers", []calls{{1000, good, 0}, {1, bad, 0}}, true},
		{"no call since, as under back-off", []calls{{1, bad, 30 * time.Second}}, true},
		{"35 of 40, and the latest was answered", []calls{{35, bad, 0}, {5, good, 0}}, true},
		{"a stray error", []calls{{100, good, 0}, {1, bad, 0}, {1, good, 0}}, false},
		{"recovered", []calls{{35, bad, 0}, {1, good, recoveryTime}}, false},
		{"an impatient client", []calls{{1, left(time.Second), 0}}, false},
		{"a long poll was left while others were answered", []calls{{1, good, time.Second}, {1, left(time.Minute), 0}}, false},
		{"clients leave before the time-out of a hanging origin", []calls{{1, good, 20 * time.Second}, {1, left(10 * time.Second), 0}}, true},
	} {
		var log callLog
		now := time.Unix(1e9, 0)
		for _, step := range test.history {
			for range step.count {
				log.add(step.call, now)
			}
			now = now.Add(step.then)
		}
		if got := log.health("", now); got.Failing != test.want {
			t.Errorf("%s: got %+v", test.name, got)
		}
	}
}

func TestAStallCountsUntilItEndsOrAnotherCallIsAnswered(t *testing.T) {
	var log callLog
	start := time.Unix(1e9, 0)
	now := start.Add(4 * time.Second)
	log.stall(start)
	ended := log.stall(start)
	if got := log.health("", now); got.Stalled != 2 || got.Silence != 4*time.Second {
		t.Errorf("two stalls: %+v", got)
	}
	ended()
	if got := log.health("", now); got.Stalled != 1 {
		t.Errorf("one has ended: %+v", got)
	}
	log.add(httpcache.OriginCall{Status: 200}, now)
	if got := log.health("", now); got.Stalled != 0 {
		t.Errorf("after an answer: %+v", got)
	}
}

func TestHotKeysAreMasked(t *testing.T) {
	m := New(Options{})
	m.Served(httpcache.Exchange{Key: "http://shop.example/a?token=hunter2"})
	if got := m.Snapshot().HotKeys[0].Key; got != "http://shop.example/a?token=REDACTED" {
		t.Errorf("got %s", got)
	}
}
