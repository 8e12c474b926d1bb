package main

import (
	"io"
	"net"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

func freeAddress(t *testing.T) string {
	t.Helper()
	address, err := rig.FreeAddress()
	if err != nil {
		t.Fatal(err)
	}
	return address
}

func startDemo(t *testing.T, listen, stubListen string, env ...string) *rig.Process {
	t.Helper()
	process, err := rig.Start(rig.Binary(t, "./tools/demo"), []string{
		"-proxy", rig.Binary(t, "."), "-stub", rig.Binary(t, "./origin-stub"),
		"-listen", listen, "-admin-listen", freeAddress(t), "-stub-listen", stubListen,
	}, env)
	if err != nil {
		t.Fatal(err)
	}
	rig.Own(t, process)
	t.Cleanup(func() { _ = process.Stop() }) // a kill would orphan its children
	return process
}

// cacheStatus fetches a URL that must answer 200.
func cacheStatus(t *testing.T, url string) string {
	t.Helper()
	response, err := http.Get(url)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	if body, err := io.ReadAll(response.Body); err != nil || response.StatusCode != http.StatusOK {
		t.Fatalf("GET %s: %s %q, %v", url, response.Status, body, err)
	}
	return response.Header.Get("Cache-Status")
}

func listening(address string) bool {
	connection, err := net.Dial("tcp", address)
	if err == nil {
		_ = connection.Close()
	}
	return err == nil
}

func TestThePrintedCommandHitsAndAnInterruptStopsBoth(t *testing.T) {
	listen, stubListen := freeAddress(t), freeAddress(t)
	process := startDemo(t, listen, stubListen)
	curl := regexp.MustCompile(`curl -i (\S+)\n`)
	rig.Eventually(t, "the curl line", func() bool { return curl.MatchString(process.Output()) })
	url := curl.FindStringSubmatch(process.Output())[1]
	for _, want := range []string{"fwd=uri-miss", "; hit"} {
		if got := cacheStatus(t, url); !strings.Contains(got, want) {
			t.Errorf("Cache-Status = %q, want %q", got, want)
		}
	}
	if err := process.Signal(os.Interrupt); err != nil {
		t.Fatal(err)
	}
	if err := process.Wait(); err != nil || listening(listen) || listening(stubListen) {
		t.Errorf("exit %v; proxy listening %t, stub listening %t", err, listening(listen), listening(stubListen))
	}
}

func TestABusyPortIsExplained(t *testing.T) {
	occupant, err := net.Listen("tcp", freeAddress(t))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = occupant.Close() }()
	process := startDemo(t, occupant.Addr().String(), freeAddress(t))
	if err := process.Wait(); err == nil || !strings.Contains(process.Output(), "make run LISTEN=") {
		t.Errorf("exit %v", err)
	}
}

func TestAProxyThatCannotStartTakesTheStubWithIt(t *testing.T) {
	stubListen := freeAddress(t)
	process := startDemo(t, freeAddress(t), stubListen, "HERDGATE_JITTER=lots")
	if err := process.Wait(); err == nil || !strings.Contains(process.Output(), "lots") || listening(stubListen) {
		t.Errorf("exit %v; stub listening %t", err, listening(stubListen))
	}
}
