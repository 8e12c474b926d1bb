package cli

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/internal/operate/tail"
	"github.com/herdgate/herdgate/test/rig"
)

// follower is a running tail. It prints only as fast as the test reads.
type follower struct {
	t         *testing.T
	output    *bufio.Reader
	interrupt context.CancelFunc
	exit      chan int
}

func startTail(t *testing.T, proxy *rig.Proxy, args ...string) *follower {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	reader, writer := io.Pipe()
	t.Cleanup(func() { _ = reader.Close() })
	f := &follower{t, bufio.NewReader(reader), cancel, make(chan int, 1)}
	go func() {
		exit, _ := Run(ctx, append([]string{"tail"}, args...), variablesOf(proxy), writer, writer)
		f.exit <- exit
		_ = writer.Close()
	}()
	f.want("following the requests")
	return f
}

func (f *follower) want(pattern string) string {
	f.t.Helper()
	line, err := f.output.ReadString('\n')
	if err != nil || !regexp.MustCompile(pattern).MatchString(line) {
		f.t.Fatalf("got %q, %v; want %s", line, err, pattern)
	}
	return line
}

func TestTailShowsResultReasonAndRoute(t *testing.T) {
	file := writeFile(t, "routes:\n  - match: {path: /api/*}\n    cache: off\n")
	proxy := rig.TestProxy(t, "--origin", newSite(t).URL, "--config", file)
	log := startTail(t, proxy)
	get(t, proxy.URL+"/a?token=hunter2", "")
	log.want(`^\d\d:\d\d:\d\d\.\d+ 200 miss +- +[\d.]+ms GET http://.*/a\?token=REDACTED client=127.0.0.1\n`)
	get(t, proxy.URL+"/a?token=hunter2", "")
	log.want(`200 hit +memory .*token=REDACTED client=127.0.0.1 age=\d+s\n`)
	get(t, proxy.URL+"/api/x?\u202e", "")
	log.want(`200 bypass +cache-off .*/api/x\?\\u202e client=127.0.0.1 route=\S`)
	if log.interrupt(); <-log.exit != 0 {
		t.Error("an interrupt counts as a failure")
	}
}

func TestTailFilters(t *testing.T) {
	proxy := rig.TestProxy(t, "--origin", newSite(t).URL)
	byPath, byResult, byStatus := startTail(t, proxy, "--path", "/priv*"), startTail(t, proxy, "--result", "hit", "--result", "shed"), startTail(t, proxy, "--status", "4xx", "--json")
	for _, path := range []string{"/a", "/b", "/b", "/private", "/missing"} {
		get(t, proxy.URL+path, "")
	}
	byPath.want(`bypass +private .*/private`)
	byResult.want(`hit .*/b`)
	byStatus.want(`^\{"time":".*"method":"GET","url":".*/missing","status":404,.*"result":"miss".*"duration_ms":`)
}

func TestSlowTailLosesLinesAndIsToldHowMany(t *testing.T) {
	const requests = 800 // 24 MB, which is more than the sockets and the backlog hold
	proxy := rig.TestProxy(t, "--origin", newSite(t).URL)
	log, url := startTail(t, proxy, "--json"), proxy.URL+"/a?"+strings.Repeat("a", 30_000)
	for range requests {
		response, err := http.Get(url)
		if err != nil {
			t.Fatal(err)
		}
		_ = response.Body.Close()
	}
	shown, lost := 0, 0
	for shown+lost < requests {
		var line tail.Line
		if err := json.Unmarshal([]byte(log.want(`^\{`)), &line); err != nil {
			t.Fatal(err)
		}
		if lost += line.Lost; line.Request != nil {
			shown++
		}
	}
	if lost == 0 || shown+lost != requests {
		t.Errorf("%d shown and %d lost of %d", shown, lost, requests)
	}
}

func TestTailSaysInTextWhatItLost(t *testing.T) {
	var out strings.Builder
	c := &command{name: "tail", stdout: &out, stderr: &out}
	_ = c.printLog(strings.NewReader(`{"time":"2026-01-01T00:00:00Z","lost":12}` + "\n"))
	if !strings.Contains(out.String(), "lost 12 requests") {
		t.Errorf("got %q", out.String())
	}
}

func TestTailEndsWhenTheProxyStops(t *testing.T) {
	proxy := rig.TestProxy(t, "--origin", newSite(t).URL, "--drain-delay", "0")
	log := startTail(t, proxy)
	if err := proxy.Stop(); err != nil {
		t.Fatal(err)
	}
	if log.want("the proxy has stopped"); <-log.exit != exitFailure {
		t.Error("that counts as success")
	}
}

func TestTailAndHotAreGuarded(t *testing.T) {
	proxy := rig.TestProxy(t, "--origin", newSite(t).URL, "--admin-token", "sesame")
	for _, name := range []string{"tail", "hot"} {
		run(t, variablesOf(proxy), name).want(exitFailure, "needs the admin token")
		run(t, variablesOf(proxy), name, "--admin", proxy.URL).want(exitFailure, "not the one for clients")
	}
	startTail(t, proxy, "--admin-token", "sesame")
}

func TestTailRefusesABadFilter(t *testing.T) {
	run(t, nowhere(t), "tail", "--result", "pass").want(exitUsage, "not a result")
	run(t, nowhere(t), "tail", "/api/*").want(exitUsage, "--path")
	run(t, nowhere(t), "tail", "--path", "/a", "--path", "/b").want(exitUsage, "only once")
}

func TestTailRefusesAnEmptyFilter(t *testing.T) {
	for _, flag := range []string{"--path", "--result", "--status"} {
		run(t, nowhere(t), "tail", flag+"=").want(exitUsage, flag+" has no value")
	}
}

func TestTailShortensARouteOfManyPatterns(t *testing.T) {
	for name, want := range map[string]string{"a.example /a,/b,/c": "a.example /a,/b,/c", "/a,/b,/c,/d,/e": "/a,/b,/c,..."} {
		if got := shortRoute(name); got != want {
			t.Errorf("%s: got %s", name, got)
		}
	}
}
