package origin

import (
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func TestLeastBusyServerIsChosen(t *testing.T) {
	release := make(chan struct{})
	named := func(name string) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			if w.Header().Set("Name", name); r.URL.Path == "/long" {
				w.(http.Flusher).Flush()
				<-release
			}
			_, _ = io.WriteString(w, name)
		}
	}
	p := openPool(t, PoolOptions{}, startBackend(t, "http", nil, named("a")).address, startBackend(t, "http", nil, named("b")).address)
	defer close(release)
	if first, second := get(t, p, "/"), get(t, p, "/"); first == second {
		t.Errorf("two idle servers, and %s got both requests", first)
	}
	long, err := p.Transport(patience).RoundTrip(newRequest(http.MethodGet, "/long", nil))
	if err != nil {
		t.Fatal(err)
	}
	for range 4 {
		if name := get(t, p, "/"); name == long.Header.Get("Name") {
			t.Errorf("the busy server %s was chosen", name)
		}
	}
	_ = long.Body.Close()
	if s := p.Servers(); s[0].InFlight+s[1].InFlight != 0 || s[0].Requests+s[1].Requests != 7 {
		t.Errorf("stats: %+v", s)
	}
}

func TestRefusingServerIsLeftOutUntilItRecovers(t *testing.T) {
	absent := absentSocket(t)
	p := openPool(t, PoolOptions{HealthInterval: 5 * time.Millisecond}, absent, startBackend(t, "http", nil, says("b")).address)
	for range 6 {
		if body, err := exchange(p.Transport(patience), newRequest(http.MethodPost, "/", strings.NewReader("+upload"))); body != "b+upload" {
			t.Fatalf("got %q, %v", body, err)
		}
	}
	if s := p.Servers()[0]; s.Up || s.Requests != 1 || s.Failures != 1 || s.Address != "unix:"+absent.Path {
		t.Errorf("the refusing server: %+v", s)
	}
	startBackend(t, "http", listen(t, "unix", absent.Path), says("a"))
	eventually(t, "the server is used again", func() bool { return get(t, p, "/") == "a" })
}

func TestOnlyServersRecoveryIsSeenAtOnce(t *testing.T) {
	absent := absentSocket(t)
	p := openPool(t, PoolOptions{HealthInterval: time.Hour}, absent)
	if _, err := exchange(p.Transport(patience), newRequest(http.MethodGet, "/", nil)); err == nil || p.Servers()[0].Up {
		t.Fatalf("error %v, stats %+v", err, p.Servers())
	}
	startBackend(t, "http", listen(t, "unix", absent.Path), func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.Host) })
	if host := get(t, p, "/"); host != "localhost" || !p.Servers()[0].Up {
		t.Errorf("Host %q, stats %+v", host, p.Servers())
	}
}

// checkedBackend passes its health check while healthy is true, and only for the Host "site".
func checkedBackend(t *testing.T, healthy *atomic.Bool) *backend {
	return startBackend(t, "http", nil, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/health" && (!healthy.Load() || r.Host != "site") {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		_, _ = io.WriteString(w, "checked")
	})
}

func TestUnhealthyServerIsLeftOutUntilItRecovers(t *testing.T) {
	var healthy atomic.Bool
	options := PoolOptions{HealthPath: "/health", HealthHost: "site", HealthInterval: 5 * time.Millisecond}
	p := openPool(t, options, checkedBackend(t, &healthy).address, startBackend(t, "http", nil, says("other")).address)
	eventually(t, "the server is down", func() bool { return !p.Servers()[0].Up })
	for range 4 {
		if get(t, p, "/") != "other" {
			t.Fatal("the unhealthy server was chosen")
		}
	}
	healthy.Store(true)
	eventually(t, "the server is used again", func() bool { return get(t, p, "/") == "checked" })
}

func TestServersAreTriedWhenAllFailTheirChecks(t *testing.T) {
	t.Parallel()
	var checks atomic.Int64
	handler := func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/health" {
			checks.Add(1)
			w.WriteHeader(http.StatusInternalServerError)
		}
		_, _ = io.WriteString(w, "page")
	}
	p := openPool(t, PoolOptions{HealthPath: "/health", HealthInterval: time.Hour}, startBackend(t, "http", nil, handler).address, startBackend(t, "http", nil, handler).address)
	eventually(t, "both servers are down", func() bool { return !p.Servers()[0].Up && !p.Servers()[1].Up })
	for range 20 {
		if body := get(t, p, "/"); body != "page" {
			t.Fatalf("got %q", body)
		}
	}
	if s := p.Servers(); checks.Load() != 2 || s[0].Requests == 0 || s[1].Requests == 0 {
		t.Errorf("%d checks, and %+v", checks.Load(), s)
	}
}

func TestAServerThatHasJustRecoveredTakesOverFromOneThatDies(t *testing.T) {
	var healthy atomic.Bool
	dying := startBackend(t, "http", nil, func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/health" {
			panic(http.ErrAbortHandler)
		}
	})
	p := openPool(t, PoolOptions{HealthPath: "/health", HealthHost: "site", HealthInterval: time.Hour}, checkedBackend(t, &healthy).address, dying.address)
	eventually(t, "the server is down", func() bool { return !p.Servers()[0].Up })
	healthy.Store(true)
	if body := get(t, p, "/"); body != "checked" {
		t.Errorf("got %q", body)
	}
}

func TestKillingOneOfTwoServersFailsNoRead(t *testing.T) {
	for _, protocol := range []string{"http", "h2"} {
		t.Run(protocol, func(t *testing.T) {
			var victim *backend
			var served atomic.Int64
			victim = startBackend(t, protocol, nil, func(http.ResponseWriter, *http.Request) {
				if served.Add(1) == 30 {
					_ = victim.Listener.Close()
					victim.CloseClientConnections()
				}
			})
			p := openPool(t, PoolOptions{CAs: victim.cas}, victim.address, startBackend(t, protocol, nil, says("")).address)
			var clients sync.WaitGroup
			for range 8 {
				clients.Go(func() {
					for n := 0; n < 5000 && p.Servers()[0].Up; n++ {
						if _, err := exchange(p.Transport(patience), newRequest(http.MethodGet, "/", nil)); err != nil {
							t.Error(err)
						}
					}
				})
			}
			if clients.Wait(); p.Servers()[0].Failures == 0 {
				t.Error("no request met the killed server")
			}
		})
	}
}

func TestDroppedRequestIsRepeatedOnceAndOnlyIfSafe(t *testing.T) {
	for method, want := range map[string]int64{http.MethodGet: 2, http.MethodPost: 1, http.MethodDelete: 1} {
		var calls atomic.Int64
		drop := func(_ http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/drop" {
				calls.Add(1)
				panic(http.ErrAbortHandler)
			}
		}
		p := openPool(t, PoolOptions{}, startBackend(t, "http", nil, drop).address, startBackend(t, "http", nil, drop).address, startBackend(t, "http", nil, drop).address)
		for range 3 {
			get(t, p, "/")
		}
		if _, err := exchange(p.Transport(patience), newRequest(method, "/drop", nil)); err == nil || calls.Load() != want {
			t.Errorf("%s was sent %d times, want %d; error %v", method, calls.Load(), want, err)
		}
	}
}

func TestRawPathIsSentByteForByte(t *testing.T) {
	b := startBackend(t, "http", nil, func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.RequestURI) })
	p := openPool(t, PoolOptions{}, b.address)
	for path, want := range map[string]string{"/a|b": "/a|b", "//a|b": b.URL + "//a|b"} {
		if got := get(t, p, path); got != want {
			t.Errorf("%s arrived as %s", path, got)
		}
	}
}
