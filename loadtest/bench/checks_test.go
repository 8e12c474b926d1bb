package main

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

func testOrigin(t *testing.T) *origin {
	t.Helper()
	source, err := startOrigin()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(source.close)
	return source
}

func TestParseWrk(t *testing.T) {
	got, err := parseWrk("Running 1s test\n" + `outcome {"requests":10,"bytes":12000,"microseconds":1100000,"p99":950,"timeouts":2}` + "\n")
	if want := (wrkOutcome{Requests: 10, Bytes: 12000, Microseconds: 1100000, P99: 950, Timeouts: 2}); err != nil || got != want {
		t.Errorf("got %+v, %v", got, err)
	}
	for _, output := range []string{"unable to connect", "outcome {"} {
		if _, err := parseWrk(output); err == nil || !strings.Contains(err.Error(), output) {
			t.Errorf("%q: got %v", output, err)
		}
	}
}

func TestBadRoundsFail(t *testing.T) {
	if err := (wrkOutcome{Requests: 10, Bytes: 12000}).check(smallSize); err != nil {
		t.Error(err)
	}
	for _, outcome := range []wrkOutcome{
		{},
		{Requests: 10, Bytes: 3000},
		{Requests: 10, Bytes: 12000, SocketErrors: 1},
		{Requests: 10, Bytes: 12000, StatusErrors: 1},
		{Requests: 10, Bytes: 12000, Timeouts: 1},
	} {
		if outcome.check(smallSize) == nil {
			t.Errorf("%+v passed", outcome)
		}
	}
}

func TestOriginCallsAreChecked(t *testing.T) {
	for _, test := range []struct {
		expected expectation
		calls    int64
		passes   bool
	}{
		{memoryHits, 0, true}, {memoryHits, 1, false}, {redisHits, 1, false},
		{fills, 100, true}, {fills, 99, false}, {passes, 164, true}, {passes, 165, false},
	} {
		if err := test.expected.checkCalls(100, test.calls, 64); (err == nil) != test.passes {
			t.Errorf("%+v: got %v", test, err)
		}
	}
}

func TestSpotCheckTellsAProxyFromACache(t *testing.T) {
	bench := &harness{origin: testOrigin(t)}
	proxy := httptest.NewServer(httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: bench.origin.address}))
	defer proxy.Close()
	running := &server{address: proxy.Listener.Addr().String()}
	load := traffic{pattern: newKeys, prefix: smallPrefix}
	for expected, passes := range map[expectation]bool{passes: true, memoryHits: false, fills: false} {
		if err := bench.spotCheck(running, load, expected); (err == nil) != passes {
			t.Errorf("expectation %d: got %v", expected, err)
		}
	}
}

func TestAnotherKeysBodyIsRefused(t *testing.T) {
	source := testOrigin(t)
	mixer := httptest.NewServer(&httputil.ReverseProxy{Rewrite: func(request *httputil.ProxyRequest) {
		request.Out.URL = &url.URL{Scheme: "http", Host: source.address, Path: smallPrefix + "10"}
	}})
	defer mixer.Close()
	for key, passes := range map[string]bool{"10": true, "1": false, "11": false} {
		err := getAll(mixer.Listener.Addr().String(), traffic{}, 1, func(int) string { return smallPrefix + key })
		if (err == nil) != passes {
			t.Errorf("key %s: got %v", key, err)
		}
	}
}

func TestDownloadIsVerified(t *testing.T) {
	source := testOrigin(t)
	sum, size, err := checksum(download(300_000))
	if err != nil {
		t.Fatal(err)
	}
	for _, prefix := range []string{sizedPrefix, chunkedPrefix} {
		if err := verifyDownload(source.url()+prefix+"300000", size, sum); err != nil {
			t.Error(err)
		}
		if verifyDownload(source.url()+prefix+"299999", size, sum) == nil || verifyDownload(source.url()+prefix+"300000", size, sum+1) == nil {
			t.Errorf("%s: another body passed", prefix)
		}
	}
}

// drawn returns how often wrk asked for each path in a second.
func drawn(t *testing.T, load traffic) map[string]int {
	t.Helper()
	rig.Need(t, "wrk")
	script := filepath.Join(t.TempDir(), "traffic.lua")
	if err := os.WriteFile(script, trafficScript, 0o600); err != nil {
		t.Fatal(err)
	}
	var mutex sync.Mutex
	counts := map[string]int{}
	site := httptest.NewServer(http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		if request.Host != siteHost || request.Header.Get("Sec-Fetch-User") != "?1" {
			writer.WriteHeader(http.StatusBadRequest)
		}
		mutex.Lock()
		counts[request.URL.Path]++
		mutex.Unlock()
		_, _ = writer.Write(filler[:smallSize])
	}))
	defer site.Close()
	load.headers = browserHeaders
	if _, err := runWrk(script, site.Listener.Addr().String(), load, time.Second, 1); err != nil {
		t.Fatal(err)
	}
	return counts
}

func TestWrkDrawsTheKeysThatWereFilled(t *testing.T) {
	for _, load := range []traffic{
		{pattern: oneKey, prefix: smallPrefix, keys: 1},
		{pattern: uniformKeys, prefix: taggedPrefix, keys: 4, groups: 3},
		{pattern: zipfKeys, prefix: smallPrefix, keys: 4},
	} {
		t.Run(string(load.pattern), func(t *testing.T) {
			t.Parallel()
			counts := drawn(t, load)
			for key := range load.keys {
				if counts[load.path(key)] == 0 || len(counts) != load.keys {
					t.Errorf("want %s among %d paths, got %v", load.path(key), load.keys, counts)
				}
			}
			if load.pattern == zipfKeys && counts[load.path(0)] < 2*counts[load.path(3)] {
				t.Errorf("the first key should be four times as hot as the fourth: %v", counts)
			}
		})
	}
}

func TestCPUOfAChildIsCounted(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("process trees are read from Linux's /proc")
	}
	// The parent only waits. Its child works, and then stays.
	parent, err := rig.Start("sh", []string{"-c", `sh -c 'n=0; while [ $n -lt 100000 ]; do n=$((n+1)); done; echo worked; exec sleep 60'; :`}, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer parent.Kill()
	rig.Eventually(t, "the child's work", func() bool { return strings.Contains(parent.Output(), "worked") })
	tree, err := treeOf(parent.PID())
	if err != nil || len(tree) != 2 || slices.Contains(tree, os.Getpid()) {
		t.Fatalf("got %v, %v", tree, err)
	}
	if child, err := os.FindProcess(tree[1]); err == nil {
		defer func() { _ = child.Kill() }()
	}
	if whole, alone := tree.cpu().since(nil), tree[:1].cpu().since(nil); alone <= 0 || whole < 2*alone {
		t.Errorf("the tree spent %s, its root alone %s", whole, alone)
	}
}

func TestParseH2load(t *testing.T) {
	const summary = `Application protocol: h2
requests: 12 total, 76 started, 12 done, 9 succeeded, 3 failed, 2 errored, 1 timeout
traffic: 10.20KB (10445) total, 310B (310) headers (space savings 80.00%), 9.00KB (9216) data
`
	got, err := parseH2load(summary, "1766550000000000\t200\t950\n1766550000000100\t200\t120\n")
	if want := (wrkOutcome{Requests: 9, Bytes: 9216, P99: 950, StatusErrors: 3, SocketErrors: 2, Timeouts: 1}); err != nil || got != want {
		t.Errorf("got %+v, %v", got, err)
	}
	if _, err := parseH2load(strings.Replace(summary, "h2", "http/1.1", 1), ""); err == nil {
		t.Error("a run that fell back to HTTP/1.1 passed")
	}
}

func TestConditionalRequestMustGet304(t *testing.T) {
	source := testOrigin(t)
	deaf := httptest.NewServer(http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		_, _ = writer.Write(append([]byte(request.URL.Path), filler[len(request.URL.Path):smallSize]...))
	}))
	defer deaf.Close()
	load := traffic{prefix: smallPrefix, conditional: true}
	if err := getAll(source.address, load, 1, load.path); err != nil {
		t.Error(err)
	}
	if getAll(deaf.Listener.Addr().String(), load, 1, load.path) == nil {
		t.Error("a 200 passed for a 304")
	}
}
