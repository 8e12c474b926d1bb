package traffic

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

func TestKillingOneOfTwoServersUnderLoadFailsNoRequest(t *testing.T) {
	t.Parallel()
	doomed, survivor := rig.TestStub(t, "-latency", "5ms"), rig.TestStub(t, "-latency", "5ms")
	s := startWithFile(t, fmt.Sprintf("origin: app\norigins: {app: {servers: [%q, %q]}}\nroutes: [{match: {path: '*/1'}, cache: off}]", doomed.URL, survivor.URL))
	s.underLoad(func(number int64) string { return fmt.Sprintf("/product/%d?n=%d", 1+number%2, number) }, func() {
		if stats, err := doomed.Stats(); err != nil || stats.Calls == 0 {
			t.Errorf("the server had %d calls, %v; want a share of the load", stats.Calls, err)
		}
		doomed.Kill()
	})
}

func TestServerThatFailsItsHealthPathIsLeftOutUntilItRecovers(t *testing.T) {
	t.Parallel()
	var sick atomic.Bool
	sick.Store(true)
	flaky := serverFor(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/healthz" && sick.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		put(w, "flaky")
	})
	s := startWithFile(t, fmt.Sprintf("cache: off\norigin: app\norigins: {app: {servers: [%q, %q], health-path: /healthz, health-interval: 100ms}}",
		flaky, serverFor(t, serving("steady"))))
	rig.Eventually(t, "ten answers in a row from the healthy server", func() bool {
		for range 10 {
			if s.get("/").rest() != "steady" {
				return false
			}
		}
		return true
	})
	sick.Store(false)
	rig.Eventually(t, "the other server to return", func() bool { return s.get("/").rest() == "flaky" })
}

func TestOriginMayBeASocket(t *testing.T) {
	t.Parallel()
	dir, err := rig.ScratchDir() // a test's own directory has too long a name for a socket
	must(t, err)
	path := filepath.Join(dir, "origin.sock")
	listener, err := net.Listen("unix", path)
	must(t, err)
	server := &httptest.Server{Listener: listener, Config: &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { put(w, r.RequestURI) })}}
	server.Start()
	t.Cleanup(server.Close)
	s := startWithFile(t, "origins: {app: {servers: 'unix:"+path+"'}}\nroutes: [{match: {path: /named}, origin: app}]", "--origin", "unix:"+path)
	s.get("/named").want(200, "/named")
	s.get("/other").want(200, "/other")
}

// besideHealthyOrigin sends /ill/* to handler and the rest to a healthy origin. Each may have one fetch in flight.
func besideHealthyOrigin(t *testing.T, handler http.HandlerFunc) fileSite {
	return startWithFile(t, fmt.Sprintf("origin-concurrency: 1\norigin: %s\norigins: {ill: {servers: %q}}\nroutes: [{match: {path: /ill/*}, origin: ill}]",
		serverFor(t, serving("healthy")), serverFor(t, handler)))
}

func TestHungOriginHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	asked, resume := newEvent(), newEvent()
	s := besideHealthyOrigin(t, func(_ http.ResponseWriter, r *http.Request) {
		asked.fire()
		resume.hold(r)
	})
	var stuck sync.WaitGroup
	defer stuck.Wait()
	defer resume.fire()
	for i := range 3 {
		request := s.request("GET", fmt.Sprint("/ill/", i), nil)
		stuck.Go(func() { _, _, _ = s.fetch(request) }) // they are only there to fill the origin's limit and its queue
	}
	asked.await(t, "the hung origin's request")
	s.get("/").want(200, "healthy")
}

func TestOriginThatAsksForAPausePausesNoOther(t *testing.T) {
	t.Parallel()
	s := besideHealthyOrigin(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "60")
		w.WriteHeader(http.StatusServiceUnavailable)
	})
	for i := range 10 {
		s.get(fmt.Sprint("/ill/", i)).wantStatus(503)
		s.get(fmt.Sprint("/", i)).want(200, "healthy")
	}
}
