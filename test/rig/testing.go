package rig

import (
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
)

const (
	eventuallyTimeout = 30 * time.Second
	failureOutputTail = 8 << 10
)

// Need returns the path of a program. If it is not installed the test is
// skipped, or fails when HERDGATE_TEST_STRICT=1.
func Need(t testing.TB, program string) string {
	t.Helper()
	// Debian keeps servers in /usr/sbin, which only root has on its PATH.
	for _, candidate := range []string{program, filepath.Join("/usr/sbin", program)} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	if Strict() {
		t.Fatalf("needs %s, which is not on PATH, and HERDGATE_TEST_STRICT=1 allows no skip", program)
	}
	t.Skipf("needs %s, which is not on PATH", program)
	return ""
}

// Strict reports whether a missing program is a failure and not a reason to skip.
func Strict() bool { return os.Getenv("HERDGATE_TEST_STRICT") == "1" }

var binaries = struct {
	sync.Mutex
	builds map[string]func() (string, error)
}{builds: map[string]func() (string, error){}}

// Binary builds a main package of this module, once for each test process.
func Binary(t testing.TB, pkg string) string {
	t.Helper()
	binaries.Lock()
	build := binaries.builds[pkg]
	if build == nil {
		build = sync.OnceValues(func() (string, error) {
			dir, err := ScratchDir()
			if err != nil {
				return "", err
			}
			return Build(dir, pkg)
		})
		binaries.builds[pkg] = build
	}
	binaries.Unlock()
	path, err := build()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// Own kills a process when the test ends. A data race in it fails the test, and
// a failed test shows the end of its output.
func Own(t testing.TB, process *Process) {
	t.Helper()
	t.Cleanup(func() {
		process.Kill()
		name, output := filepath.Base(process.name), process.Output()
		if process.Raced() {
			t.Errorf("%s reported a data race:\n%s", name, output)
		} else if t.Failed() && output != "" {
			t.Logf("output of %s:\n%s", name, output[max(0, len(output)-failureOutputTail):])
		}
	})
}

// TestRedis starts a real redis-server for one test; see Need.
func TestRedis(t testing.TB, extraArgs ...string) *Redis {
	t.Helper()
	Need(t, "redis-server")
	server, err := StartRedis(extraArgs...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Kill)
	return server
}

// RedisURL returns the URL of an empty Redis: a real one if it is on PATH (or
// HERDGATE_TEST_STRICT=1), else miniredis.
func RedisURL(t testing.TB) string {
	t.Helper()
	if _, err := exec.LookPath("redis-server"); err == nil || Strict() {
		return TestRedis(t).URL
	}
	server := miniredis.RunT(t)
	var clock sync.WaitGroup
	clock.Go(func() {
		// Keys in miniredis expire only when it is told that time has passed.
		ticker := time.NewTicker(pollInterval)
		defer ticker.Stop()
		for last := time.Now(); ; {
			select {
			case <-t.Context().Done():
				return
			case now := <-ticker.C:
				server.FastForward(now.Sub(last))
				last = now
			}
		}
	})
	t.Cleanup(clock.Wait)
	return "redis://" + server.Addr()
}

// TestStub starts the origin stub for one test.
func TestStub(t testing.TB, args ...string) *Stub {
	t.Helper()
	stub, err := StartStub(Binary(t, "./origin-stub"), args...)
	if err != nil {
		t.Fatal(err)
	}
	Own(t, stub.Process)
	return stub
}

// TestProxy starts herdgate for one test, with --drain-delay 0 unless args give one.
func TestProxy(t testing.TB, args ...string) *Proxy {
	t.Helper()
	return TestProxyWith(t, nil, args...)
}

// TestProxyWith is TestProxy with environment variables, each NAME=value.
func TestProxyWith(t testing.TB, env []string, args ...string) *Proxy {
	t.Helper()
	if _, given := flagValue(args, "drain-delay"); !given {
		args = append([]string{"--drain-delay", "0"}, args...)
	}
	proxy, err := StartProxyWith(Binary(t, "."), env, args...)
	if err != nil {
		t.Fatal(err)
	}
	Own(t, proxy.Process)
	return proxy
}

// Eventually polls until condition holds, and fails the test after 30 seconds.
// what completes the phrase "waiting for".
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	deadline := time.Now().Add(eventuallyTimeout)
	for !condition() {
		if time.Now().After(deadline) {
			t.Fatalf("gave up after %s waiting for %s", eventuallyTimeout, what)
		}
		time.Sleep(pollInterval)
	}
}
