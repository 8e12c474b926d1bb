package traffic

import (
	"io"
	"net"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// terminate sends SIGTERM, and returns once the proxy accepts no more connections.
func (s *site) terminate() {
	s.t.Helper()
	must(s.t, s.proxy.Signal(syscall.SIGTERM))
	rig.Eventually(s.t, "the listener to close", func() bool {
		conn, err := net.Dial("tcp", s.address())
		if err == nil {
			_ = conn.Close()
		}
		return err != nil
	})
}

// wantExit checks for status 0, and whether the proxy had to cut connections off.
func (s *site) wantExit(forced bool) {
	s.t.Helper()
	must(s.t, s.proxy.Wait())
	if strings.Contains(s.proxy.Output(), "still busy") != forced {
		s.t.Errorf("want connections cut off: %t", forced)
	}
}

func TestShutdownFinishesALargeHit(t *testing.T) {
	t.Parallel()
	for _, lane := range []string{"--hit-lane=true", "--hit-lane=false"} {
		t.Run(lane, func(t *testing.T) {
			body := noise()[:8<<20]
			s := ownSite(t, plain, "", serving(body), lane)
			used := s.dial()
			used.write(s.head("GET", "/")).reply().want(200, body)
			// net/http takes one of these connections for idle, and the other for new.
			hits := []*reply{used.write(s.head("GET", "/")).reply(), s.dial().write(s.head("GET", "/")).reply()}
			s.terminate()
			for _, hit := range hits {
				hit.wantCacheStatus("hit").want(200, body)
			}
			s.wantExit(false)
		})
	}
}

func TestShutdownClosesIdleConnections(t *testing.T) {
	t.Parallel()
	s := ownSite(t, plain, "", serving("page"))
	var idle []*wire
	for _, methods := range [][]string{{"GET"}, {"GET"}, {"GET", "OPTIONS"}, {"OPTIONS", "GET"}, {"POST"}} {
		conn := s.dial()
		for _, method := range methods {
			conn.write(s.head(method, "/")).reply().want(200, "page")
		}
		idle = append(idle, conn)
	}
	s.terminate()
	for index, conn := range idle {
		if extra, err := io.ReadAll(conn.reader); err != nil || len(extra) > 0 {
			t.Errorf("connection %d ended with %q and %v, want a plain close", index, extra, err)
		}
	}
	s.wantExit(false)
}

func TestShutdownFinishesAFillAndItsWaiters(t *testing.T) {
	onEveryRoute(t, func(t *testing.T, via route) {
		resume := newEvent()
		s := ownSite(t, via, "", pausing("first and last", 5, withoutLength, resume))
		leader, waiter := s.get("/").wantNext("first"), s.get("/").wantNext("first")
		s.terminate()
		resume.fire()
		leader.want(200, " and last")
		waiter.want(200, " and last")
		s.client.CloseIdleConnections()
		s.wantExit(false)
	})
}

func TestDrainServesOnAndSendsClientsAway(t *testing.T) {
	t.Parallel()
	s := ownSite(t, plain, "", func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/hinted" {
			w.WriteHeader(http.StatusEarlyHints)
		}
		serving("page")(w, r)
	}, "--drain-delay", "10m")
	s.get("/").want(200, "page")
	must(t, s.proxy.Signal(syscall.SIGTERM))
	rig.Eventually(t, "the proxy to turn unready", func() bool {
		request, err := http.NewRequest("GET", s.proxy.AdminURL+"/readyz", nil)
		must(t, err)
		response, _, err := s.fetch(request)
		must(t, err)
		return response.StatusCode == http.StatusServiceUnavailable
	})
	for _, step := range [][2]string{{"GET", "/"}, {"GET", "/cold"}, {"POST", "/"}, {"GET", "/hinted"}, {"POST", "/hinted"}} {
		if !s.send(s.request(step[0], step[1], nil)).want(200, "page").Close {
			t.Errorf("%s was answered without Connection: close", step)
		}
	}
	must(t, s.proxy.Signal(syscall.SIGTERM)) // a second signal ends the delay
	must(t, s.proxy.Wait())
}

func TestSecondSignalCutsOffAnEndlessResponse(t *testing.T) {
	t.Parallel()
	s := ownSite(t, plain, "", func(w http.ResponseWriter, r *http.Request) {
		push(w, "data")
		<-r.Context().Done()
	})
	stream := s.get("/").wantNext("data")
	s.terminate()
	must(t, s.proxy.Signal(syscall.SIGINT))
	stream.wantBroken()
	s.wantExit(true)
}
