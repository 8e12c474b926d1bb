// Package systemd_test checks the unit and the example files against systemd's tools and the real binary.
package systemd_test

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/herdgate/herdgate/internal/config"
	"github.com/herdgate/herdgate/test/rig"
)

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

func read(path string) string { return string(must(os.ReadFile(path))) }

func write(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func analyze(t *testing.T, args ...string) string {
	t.Helper()
	output, err := exec.CommandContext(t.Context(), rig.Need(t, "systemd-analyze"), args...).CombinedOutput()
	if err != nil {
		t.Fatalf("systemd-analyze %q: %v\n%s", args, err, output)
	}
	return string(output)
}

// directive returns each value that the unit gives a key.
func directive(key string) (values []string) {
	for line := range strings.Lines(read("herdgate.service")) {
		if value, found := strings.CutPrefix(strings.TrimSpace(line), key+"="); found {
			values = append(values, value)
		}
	}
	return values
}

func TestSystemdFindsNoFaultInTheUnit(t *testing.T) {
	rig.Need(t, "systemd-analyze")
	unit := write(t, "herdgate.service", strings.ReplaceAll(read("herdgate.service"), "/usr/bin/herdgate", rig.Binary(t, ".")))
	// An unknown key is only a warning.
	if output := analyze(t, "verify", unit); strings.Contains(output, "herdgate") {
		t.Error(output)
	}
}

func TestSystemdRatesTheExposureAtMost1Point5(t *testing.T) {
	analyze(t, "security", "--offline=true", "--threshold=15", must(filepath.Abs("herdgate.service")))
}

func TestTheStopTimeoutOutlastsTheDrain(t *testing.T) {
	s, _, err := config.Load([]string{"--config", "herdgate.yaml"}, nil)
	if err != nil {
		t.Fatal(err)
	}
	if timeout := must(time.ParseDuration(directive("TimeoutStopSec")[0])); timeout <= s.DrainDelay+25*time.Second {
		t.Errorf("TimeoutStopSec is %s, with a drain delay of %s", timeout, s.DrainDelay)
	}
}

func TestTheExamplesInCommentsAreValid(t *testing.T) {
	uncommented := func(path string) string {
		return regexp.MustCompile(`(?m)^#(\w|  )`).ReplaceAllString(read(path), "$1")
	}
	variables := regexp.MustCompile(`(?m)^\w+=.*$`).FindAllString(uncommented("herdgate.env"), -1)
	// The certificate and key do not exist here.
	args := []string{"--config", write(t, "herdgate.yaml", uncommented("herdgate.yaml")), "--tls-cert=", "--tls-key="}
	s, warnings, err := config.Load(args, variables)
	if err != nil || len(warnings) > 0 {
		t.Fatal(err, warnings)
	}
	if want := "/var/cache/" + directive("CacheDirectory")[0]; s.DiskPath != want || s.RedisURL == "" {
		t.Errorf("disk-path is %q, want %q; redis-url is %q", s.DiskPath, want, s.RedisURL)
	}
}

// systemCalls expands names and @groups.
func systemCalls(t *testing.T, names []string) (calls []string) {
	for _, name := range names {
		if !strings.HasPrefix(name, "@") {
			calls = append(calls, name)
			continue
		}
		members := regexp.MustCompile(`(?m)^ +[@\w-]+$`).FindAllString(analyze(t, "syscall-filter", name), -1)
		calls = append(calls, systemCalls(t, strings.Fields(strings.Join(members, " ")))...)
	}
	return calls
}

// trace serves a miss and a hit with the example file, a disk and Redis, reloads, stops, and returns strace's log.
func trace(t *testing.T) string {
	strace, stub, redis := rig.Need(t, "strace"), rig.TestStub(t, "-latency", "0"), rig.TestRedis(t)
	log, listen := filepath.Join(t.TempDir(), "log"), must(rig.FreeAddress())
	// With -D, the process that is started here is herdgate itself.
	process := must(rig.Start(strace, []string{
		"-D", "-f", "-o", log, rig.Binary(t, "."), "--config", "herdgate.yaml", "--origin", strings.Replace(stub.URL, "127.0.0.1", "localhost", 1),
		"--listen", listen, "--admin-listen", must(rig.FreeAddress()), "--redis-url", redis.URL, "--disk-path", t.TempDir(), "--drain-delay", "0",
	}, []string{"GODEBUG=netdns=go"})) // as in a build without cgo
	rig.Own(t, process)
	rig.Eventually(t, "a hit", func() bool {
		response, err := http.Get("http://" + listen + "/product/1")
		if err != nil {
			return false
		}
		defer func() { _ = response.Body.Close() }()
		must(io.Copy(io.Discard, response.Body))
		return strings.Contains(response.Header.Get("Cache-Status"), "; hit")
	})
	if err := process.Signal(syscall.SIGHUP); err != nil {
		t.Fatal(err)
	}
	rig.Eventually(t, "the reload", func() bool { return strings.Contains(process.Output(), "reloaded the configuration") })
	if err := process.Stop(); err != nil {
		t.Fatal(err)
	}
	end := regexp.MustCompile(fmt.Sprintf(`(?m)^%d +\+\+\+ exited`, process.PID()))
	rig.Eventually(t, "the end of the log", func() bool { return end.MatchString(read(log)) })
	return read(log)
}

func TestTheSandboxAllowsWhatTheBinaryDoes(t *testing.T) {
	allowed := map[string]bool{}
	for _, filter := range directive("SystemCallFilter") {
		names, denied := strings.CutPrefix(filter, "~")
		for _, call := range systemCalls(t, strings.Fields(names)) {
			allowed[call] = !denied
		}
	}
	for family := range strings.FieldsSeq(directive("RestrictAddressFamilies")[0]) {
		allowed[family] = true
	}
	var used []string
	for _, call := range regexp.MustCompile(`(?m)^\d+ +(\w+)\((AF_\w+)?`).FindAllStringSubmatch(trace(t), -1) {
		used = append(used, call[1:]...)
	}
	if !slices.Contains(used, "flock") || !slices.Contains(used, "AF_INET") {
		t.Fatalf("the trace lacks the disk tier or the sockets: %q", used)
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(used))) {
		if name != "" && !allowed[name] {
			t.Errorf("herdgate uses %s, which the unit forbids", name)
		}
	}
}
