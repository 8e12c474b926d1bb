package rig

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestAnAddressIsClaimedOnce(t *testing.T) {
	address, err := FreeAddress()
	must(t, err)
	runtime.GC()
	if claim(address) == nil {
		t.Errorf("%s could be claimed twice", address)
	}
	listener, err := net.Listen("tcp", address)
	must(t, err)
	must(t, listener.Close())
}

func TestChildrenDoNotInheritSettings(t *testing.T) {
	t.Setenv("HERDGATE_ORIGIN", "leaked")
	process, err := Start("/bin/sh", []string{"-c", `echo "[$HERDGATE_ORIGIN][$HERDGATE_BETA]"`}, []string{"HERDGATE_BETA=2"})
	must(t, err)
	must(t, process.Wait())
	if got := process.Output(); got != "[][2]\n" {
		t.Errorf("the child saw %q", got)
	}
}

func TestARaceReportOutlivesLaterOutput(t *testing.T) {
	var process Process
	_, _ = fmt.Fprintln(&process.output, raceMarker)
	for range 100 {
		_, _ = process.output.Write(make([]byte, outputLimit/20))
	}
	if size := len(process.Output()); !process.Raced() || size > 3*outputLimit {
		t.Errorf("raced = %t with %d bytes kept", process.Raced(), size)
	}
}

// TestNothingOutlivesAKilledParent runs this test binary again as the parent.
func TestNothingOutlivesAKilledParent(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux ties a child to its parent")
	}
	if binary := os.Getenv("RIG_STUB_BINARY"); binary != "" {
		dir, err := ScratchDir()
		must(t, err)
		stub, err := StartStub(binary)
		must(t, err)
		fmt.Println(dir, stub.URL)
		must(t, stub.Wait())
		return
	}
	parent, err := Start(os.Args[0], []string{"-test.run=^" + t.Name() + "$"}, []string{"RIG_STUB_BINARY=" + Binary(t, "./origin-stub")})
	must(t, err)
	Own(t, parent)
	Eventually(t, "the parent's stub", func() bool { return strings.HasSuffix(parent.Output(), "\n") })
	dir, url, _ := strings.Cut(strings.TrimSpace(parent.Output()), " ")
	remains := func() (directory, process bool) {
		_, statErr := os.Stat(dir)
		_, requestErr := request(http.MethodGet, url+"/metrics")
		return statErr == nil, requestErr == nil
	}
	if directory, process := remains(); !directory || !process {
		t.Fatalf("before the kill: directory %t, process %t", directory, process)
	}
	parent.Kill()
	Eventually(t, "the directory and the stub to go", func() bool { directory, process := remains(); return !directory && !process })
}

func TestStubIsCountedAndControlled(t *testing.T) {
	stub := TestStub(t, "-latency", "0")
	must(t, stub.Control("failure", "503"))
	if _, err := request(http.MethodGet, stub.URL+"/product/5"); err == nil {
		t.Error("the stub did not fail")
	}
	calls, err := stub.Calls(5)
	must(t, err)
	stats, err := stub.Stats()
	must(t, err)
	if calls != 1 || stats != (StubStats{Calls: 1, Failed: 1, Concurrency: 32, Peak: 1}) {
		t.Errorf("%d calls, stats %+v", calls, stats)
	}
	must(t, stub.Freeze())
	must(t, stub.Stop())
	if _, err := StartStub(Binary(t, "./origin-stub"), "-latency", "soon"); err == nil || !strings.Contains(err.Error(), "soon") {
		t.Errorf("a failed start should show the program's output, got %v", err)
	}
}

func TestRedisRestartsEmpty(t *testing.T) {
	server := TestRedis(t, "--requirepass", "secret")
	for _, command := range [][]string{{"SET", "key", "value"}, {"SAVE"}} {
		_, err := server.Do(command...)
		must(t, err)
	}
	must(t, server.Restart())
	if value, err := server.Do("GET", "key"); value != "" || err != nil {
		t.Errorf("after a restart: %q, %v", value, err)
	}
}

func TestKeysExpireInMiniredis(t *testing.T) {
	t.Setenv("PATH", "")
	t.Setenv("HERDGATE_TEST_STRICT", "")
	options, err := redis.ParseURL(RedisURL(t))
	must(t, err)
	connection := redis.NewClient(options)
	defer func() { _ = connection.Close() }()
	must(t, connection.Set(t.Context(), "key", "value", 20*time.Millisecond).Err())
	Eventually(t, "the key to expire", func() bool { return errors.Is(connection.Get(t.Context(), "key").Err(), redis.Nil) })
}

func TestClusterSpreadsKeys(t *testing.T) {
	t.Parallel()
	Need(t, "redis-server")
	cluster, err := StartCluster(3)
	must(t, err)
	defer cluster.Kill()
	options, err := redis.ParseClusterURL(cluster.URL)
	must(t, err)
	connection := redis.NewClusterClient(options)
	defer func() { _ = connection.Close() }()
	for key := range 30 {
		must(t, connection.Set(t.Context(), fmt.Sprint(key), "value", 0).Err())
	}
	for _, node := range cluster.Nodes {
		if size, err := node.Do("DBSIZE"); size == "0" || err != nil {
			t.Errorf("%s holds %s keys, %v", node.Address, size, err)
		}
	}
}

func TestSentinelPromotesTheReplica(t *testing.T) {
	t.Parallel()
	Need(t, "redis-server")
	sentinel, err := StartSentinel()
	must(t, err)
	defer sentinel.Kill()
	sentinel.Master.Kill()
	must(t, sentinel.Watcher.awaitReply(portOf(sentinel.Replica.Address), "SENTINEL", "GET-MASTER-ADDR-BY-NAME", MasterName))
}

func TestSumSeries(t *testing.T) {
	exposition := []byte(`# TYPE calls_total counter
calls_total{reason="miss",code="200"} 3
calls_total{reason="miss",code="404"} 4
calls_total{reason="refresh",code="200"} 10
# TYPE wait_seconds histogram
wait_seconds_bucket{le="+Inf"} 2
wait_seconds_sum 0.5
wait_seconds_count 2
`)
	for query, want := range map[string]float64{
		"calls_total": 17, "calls_total reason miss": 7, "calls_total code 200 reason miss": 3, "calls_total code 500": 0, "wait_seconds_count": 2,
	} {
		words := strings.Fields(query)
		if got, err := sumSeries(exposition, words[0], words[1:]); got != want || err != nil {
			t.Errorf("%s = %v, %v; want %v", query, got, err, want)
		}
	}
	if _, err := sumSeries(exposition, "calls", nil); !errors.Is(err, ErrNoMetric) {
		t.Errorf("an unknown name gave %v", err)
	}
}
