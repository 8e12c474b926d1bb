// Package loadtest_test executes hotkey.js, without k6, against real processes.
package loadtest_test

import (
	_ "embed"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

//go:embed hotkey.js
var hotkey string

// timed thresholds are evaluated, but their verdict depends on the machine.
var timed = []string{"http_req_duration{scenario:hotkey}", "dropped_iterations"}

// crossedThresholds runs the script and returns the untimed metrics that it fails on.
func crossedThresholds(t *testing.T, env map[string]string) (*samples, []string) {
	t.Helper()
	run, err := runScript(hotkey, env)
	if err != nil {
		t.Fatal(err)
	}
	var crossed []string
	for metric, thresholds := range run.options.Thresholds {
		for _, threshold := range thresholds {
			met, err := run.samples.meets(metric, threshold)
			if err != nil {
				t.Error(err)
			}
			if !met && !slices.Contains(timed, metric) {
				crossed = append(crossed, metric)
			}
		}
	}
	slices.Sort(crossed)
	t.Logf("%v origin calls, %v for each window", run.samples.count("origin_calls"), run.samples.count("origin_calls_per_window"))
	return &run.samples, crossed
}

// fleet starts a stub and its replicas, and returns the script's variables.
func fleet(t *testing.T, replicas int, args ...string) map[string]string {
	t.Helper()
	stub := rig.TestStub(t, "-latency", "20ms", "-cache-control", "max-age=2, stale-while-revalidate=60")
	var urls []string
	for range replicas {
		urls = append(urls, rig.TestProxy(t, append([]string{"--origin", stub.URL}, args...)...).URL)
	}
	return map[string]string{"URLS": strings.Join(urls, ", "), "STUB": stub.URL, "RATE": "60", "DURATION": "5s"}
}

func TestAFleetMeetsTheThresholds(t *testing.T) {
	t.Parallel()
	counts, crossed := crossedThresholds(t, fleet(t, 3, "--redis-url", rig.RedisURL(t)))
	if len(crossed) > 0 {
		t.Errorf("thresholds crossed: %v", crossed)
	}
	fresh, stale, dropped := counts.count("cache_hit"), counts.count("cache_stale"), counts.count("dropped_iterations")
	if fresh == 0 || fresh+stale+dropped != 300 {
		t.Errorf("of 300 iterations, %v were hits, %v stale and %v dropped", fresh, stale, dropped)
	}
}

func TestReplicasWithoutRedisCrossTheOriginThreshold(t *testing.T) {
	t.Parallel()
	if _, crossed := crossedThresholds(t, fleet(t, 6)); !slices.Equal(crossed, []string{"origin_calls_per_window"}) {
		t.Errorf("thresholds crossed: %v", crossed)
	}
}

func TestOutcomesAndFailuresAreCounted(t *testing.T) {
	statuses := []string{
		"for the request of setup",
		"upstream; fwd=uri-miss, herdgate; hit; ttl=4; detail=memory",
		"herdgate; hit; ttl=-1",
		"herdgate; fwd=stale; fwd-status=503; detail=stale-if-error",
		"herdgate; fwd=uri-miss; collapsed",
		"upstream; hit, herdgate; fwd=uri-miss; stored",
	}
	var requests atomic.Int64
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		index := int(requests.Add(1)) - 1
		if index >= len(statuses) {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		w.Header().Set("Cache-Control", "max-age=1")
		w.Header().Set("Cache-Status", statuses[index])
	}))
	defer proxy.Close()
	counts, crossed := crossedThresholds(t, map[string]string{"URLS": proxy.URL, "STUB": rig.TestStub(t).URL, "RATE": "100", "DURATION": "60ms"})
	for metric, want := range map[string]float64{"cache_hit": 1, "cache_stale": 2, "cache_collapsed": 1, "cache_forwarded": 1, "cache_status_absent": 1} {
		if got := counts.count(metric); got != want {
			t.Errorf("%s = %v, want %v", metric, got, want)
		}
	}
	if !slices.Equal(crossed, []string{"http_req_failed{scenario:hotkey}", "origin_calls"}) {
		t.Errorf("thresholds crossed: %v", crossed)
	}
}

func TestMistakesAreExplained(t *testing.T) {
	uncacheable := rig.TestStub(t, "-latency", "0", "-cache-control", "no-store").URL
	silent, err := rig.FreeAddress()
	if err != nil {
		t.Fatal(err)
	}
	for want, env := range map[string]map[string]string{
		`RATE="fast"`:       {"URLS": uncacheable, "STUB": uncacheable, "RATE": "fast"},
		"http://host:port":  {"URLS": silent, "STUB": uncacheable},
		"Start `make run`":  {"URLS": "http://" + silent, "STUB": uncacheable},
		"a max-age above 0": {"URLS": uncacheable, "STUB": uncacheable},
	} {
		if _, err := runScript(hotkey, env); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v gave %v, want %q", env, err, want)
		}
	}
}
