package cli

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

type result struct {
	t              *testing.T
	exit           int
	stdout, stderr string
}

func run(t *testing.T, environ []string, args ...string) result {
	t.Helper()
	var stdout, stderr strings.Builder
	exit, handled := Run(t.Context(), args, environ, &stdout, &stderr)
	if !handled {
		t.Fatalf("%q was not handled", args)
	}
	return result{t, exit, stdout.String(), stderr.String()}
}

// want checks the exit status, and that the output holds each of the parts.
func (r result) want(exit int, parts ...string) result {
	r.t.Helper()
	if r.exit != exit {
		r.t.Fatalf("exit status %d, want %d\n%s%s", r.exit, exit, r.stdout, r.stderr)
	}
	for _, part := range parts {
		if !strings.Contains(r.stdout+r.stderr, part) {
			r.t.Fatalf("no %q in\n%s%s", part, r.stdout, r.stderr)
		}
	}
	return r
}

func (r result) without(parts ...string) {
	r.t.Helper()
	for _, part := range parts {
		if strings.Contains(r.stdout+r.stderr, part) {
			r.t.Errorf("%q in\n%s%s", part, r.stdout, r.stderr)
		}
	}
}

func writeFile(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "urls.txt")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func serve(t *testing.T, handler http.HandlerFunc) *httptest.Server {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server
}

// bystander is a server that no request may reach.
func bystander(t *testing.T) *httptest.Server {
	return serve(t, func(_ http.ResponseWriter, r *http.Request) { t.Errorf("%s went to another host", r.URL) })
}

func freeAddress(t *testing.T) string {
	t.Helper()
	address, err := rig.FreeAddress()
	if err != nil {
		t.Fatal(err)
	}
	return address
}

// nowhere points the commands at ports that nothing listens on.
func nowhere(t *testing.T) []string {
	return []string{"HERDGATE_LISTEN=" + freeAddress(t), "HERDGATE_ADMIN_LISTEN=" + freeAddress(t)}
}

func TestOtherArgumentsAreLeftToTheServer(t *testing.T) {
	for _, args := range [][]string{nil, {"--origin", "warm"}, {"--help"}} {
		if _, handled := Run(t.Context(), args, nil, io.Discard, io.Discard); handled {
			t.Errorf("%q was handled", args)
		}
	}
}

func TestMistakesNameTheirCause(t *testing.T) {
	environ := nowhere(t)
	for args, cause := range map[string]string{
		"warm": "want one file", "warm a --concurrency 0": "want 1 to", "warm a --timeout x": "such as 90s",
		"warm a --proxy ftp://a": "want host:port", "warm a --tls-cert cli.go": "no PEM certificate",
		"purge": "say what to purge", "purge --all /a": "takes no URL", "purge --tag --soft": "tag has no value",
		"purge --prefix=": "prefix has no value", "purge --tga a": "-tga", "purge /a --admin a:b@c": "no user name",
		"explain": "want one URL", "explain shop.example/a": "start it with",
	} {
		run(t, environ, strings.Fields(args)...).want(exitUsage, cause, "--help")
	}
	run(t, environ, "warm", "absent.txt").want(exitFailure, "absent.txt", "no such file")
	run(t, environ, "warm", writeFile(t, "# empty")).want(exitFailure, "no URL to warm")
	run(t, []string{"HERDGATE_ADMIN_LISTEN=off"}, "purge", "--all").want(exitFailure, "admin port is off")
	run(t, environ, "purge", "--help").want(0, "Usage: herdgate purge", "--tag TAG")
}

func TestAbsentProxyIsReportedOnce(t *testing.T) {
	environ := nowhere(t)
	run(t, environ, "warm", writeFile(t, "/a\n/b\n/c")).want(exitFailure, "cannot reach the proxy", "0 failed, 3 not done")
	run(t, environ, "purge", "/a").want(exitFailure, "cannot reach the admin port")
	run(t, environ, "explain", "/a").want(exitFailure, "cannot reach the admin port")
}

func TestAnotherServersSuccessIsNotOurs(t *testing.T) {
	other := serve(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "{}") })
	run(t, nowhere(t), "purge", "--all", "--admin", other.URL).want(exitFailure, "not as herdgate's admin API")
	run(t, nowhere(t), "warm", writeFile(t, "/a"), "--proxy", other.URL).want(exitFailure, "without herdgate's Cache-Status")
}

func TestDryRunPrintsTheListAsRead(t *testing.T) {
	got := run(t, nowhere(t), "warm", "--dry-run", writeFile(t, "\ufeffURL,Views\r\n/café,1\r\nwrong,2\r\n")).want(exitFailure, "line 3")
	if got.stdout != "/caf%C3%A9\n" {
		t.Errorf("got %q", got.stdout)
	}
}

func TestSourceRedirectsStayOnItsHost(t *testing.T) {
	elsewhere := bystander(t)
	source := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if next, moved := map[string]string{"/moved": "/list", "/away": elsewhere.URL, "/loop": "/loop"}[r.URL.Path]; moved {
			http.Redirect(w, r, next, http.StatusFound)
			return
		}
		_, _ = io.WriteString(w, "/a")
	})
	run(t, nowhere(t), "warm", "--dry-run", source.URL+"/moved").want(0, "/a")
	run(t, nowhere(t), "warm", "--dry-run", source.URL+"/away").want(exitFailure, "not followed")
	run(t, nowhere(t), "warm", "--dry-run", source.URL+"/loop").want(exitFailure, "not followed")
}

func TestWarmKeepsExactlyItsConcurrency(t *testing.T) {
	var inFlight atomic.Int32
	full := make(chan struct{}) // closed when three requests are in flight
	var opened atomic.Bool
	proxy := serve(t, func(w http.ResponseWriter, r *http.Request) {
		count := inFlight.Add(1)
		defer inFlight.Add(-1)
		if count > 3 {
			t.Errorf("%d requests in flight", count)
		}
		if count == 3 && !opened.Swap(true) {
			close(full)
		}
		select {
		case <-full:
		case <-r.Context().Done():
		}
		w.Header().Set("Cache-Status", `upstream; "broken, herdgate; hit; ttl=5`)
	})
	var list strings.Builder
	for i := range 30 {
		fmt.Fprintf(&list, "/%d\n", i)
	}
	run(t, nowhere(t), "warm", writeFile(t, list.String()), "--concurrency=3", "--timeout=5", "--proxy", proxy.URL).want(0, "30 already cached")
}

func TestForeignTextCannotDriveTheTerminal(t *testing.T) {
	admin := serve(t, func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `{"explanation":["tag \u001b[2J `+"\u009b\u202e"+`"]}`)
	})
	run(t, nowhere(t), "explain", "/a", "--no-fetch", "--admin", admin.URL).want(0, `tag \u001b[2J \u009b\u202e`)
	run(t, nowhere(t), "explain", "/a", "--no-fetch", "--admin", admin.URL, "--json").want(0, `tag \u001b[2J \u009b\u202e`)
}
