package origin

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// simulation drives a pool's choice on a clock of its own, with no sockets.
type simulation struct {
	pool *Pool
	now  time.Time
	// serve says how a server treats request number n, and how long it takes.
	serve func(server, n int) (outcome, time.Duration)
	// targetOf gives request n its URL.
	targetOf func(n int) target
	sent     int
	// leftOut counts the requests at whose end some server was left out.
	leftOut int
}

func simulate(t *testing.T, servers int) *simulation {
	m := &simulation{now: time.Unix(1e9, 0), targetOf: func(n int) target { return target(n) }}
	var addresses []*url.URL
	for i := range servers {
		addresses = append(addresses, &url.URL{Scheme: "unix", Path: fmt.Sprint("never-dialled-", i)})
	}
	m.pool = openPool(t, PoolOptions{HealthInterval: time.Hour}, addresses...)
	m.pool.now = func() time.Time { return m.now }
	return m
}

// run has clients send count requests, each its next as soon as its last has ended. It returns the failures, and each server's requests.
func (m *simulation) run(clients, count int) (failures int, shares []int) {
	type call struct {
		server *server
		result result
	}
	end := func(c call) time.Time { return c.result.started.Add(c.result.waited) }
	var calls []call
	shares = make([]int, len(m.pool.servers))
	for count > 0 || len(calls) > 0 {
		for ; count > 0 && len(calls) < clients; count-- {
			s := m.pool.pick(context.Background(), nil, silent)
			s.inFlight.Add(1)
			shares[s.index]++
			outcome, took := m.serve(s.index, m.sent)
			calls = append(calls, call{s, result{outcome, m.targetOf(m.sent), m.now, took}})
			m.sent++
		}
		slices.SortStableFunc(calls, func(a, b call) int { return end(a).Compare(end(b)) })
		first := calls[0]
		calls, m.now = calls[1:], end(first)
		m.pool.learn(first.server, first.result)
		first.server.inFlight.Add(-1)
		if first.result.outcome != answered {
			failures++
		}
		if slices.ContainsFunc(m.pool.Servers(), func(s ServerStats) bool { return !s.Up }) {
			m.leftOut++
		}
	}
	return failures, shares
}

func firstServerGives(bad outcome, after time.Duration) func(int, int) (outcome, time.Duration) {
	return func(server, _ int) (outcome, time.Duration) {
		if server == 0 {
			return bad, after
		}
		return answered, 200 * time.Millisecond
	}
}

func TestOneBadServerOfThreeFailsFewRequestsAtAnyLoad(t *testing.T) {
	t.Parallel()
	for fault, serve := range map[string]func(int, int) (outcome, time.Duration){
		"fails fast": firstServerGives(failed, time.Millisecond), "times out": firstServerGives(failed, 30*time.Second), "is given up": firstServerGives(givenUp, time.Second),
	} {
		for _, clients := range []int{1, 3, 10, 30, 60} {
			for _, urls := range []int{1, 3, 1e6} {
				m := simulate(t, 3)
				m.serve, m.targetOf = serve, func(n int) target { return target(n % urls) }
				first, _ := m.run(clients, 300)
				later, _ := m.run(clients, 1000)
				if first > 30 || later > 10 || m.pool.Servers()[0].Up {
					t.Errorf("a server %s, %d clients, %d URLs: %d of 300 failed, then %d of 1000; %+v", fault, clients, urls, first, later, m.pool.Servers()[0])
				}
			}
		}
	}
}

func TestAServerThatRejectsEverythingAtOnceGetsNoMoreThanItsShare(t *testing.T) {
	t.Parallel()
	for _, status := range []int{http.StatusForbidden, http.StatusNotFound, http.StatusTooManyRequests, http.StatusNotImplemented} {
		for _, clients := range []int{1, 10, 60} {
			m := simulate(t, 3)
			m.serve = firstServerGives(outcomeOf(status), time.Millisecond)
			if _, shares := m.run(clients, 1000); shares[0] > 340 || m.leftOut > 0 {
				t.Errorf("%d, %d clients: shares %v, left out during %d requests", status, clients, shares, m.leftOut)
			}
		}
	}
}

func TestAServerThatStallsInItsBodiesIsLeftOut(t *testing.T) {
	t.Parallel()
	for length, wantUp := range map[string]bool{"100": false, "": true} { // the latter may be a stream
		stalling := startBackend(t, "http", nil, func(w http.ResponseWriter, r *http.Request) {
			if length != "" {
				w.Header().Set("Content-Length", length)
			}
			w.(http.Flusher).Flush()
			<-r.Context().Done()
		})
		p := openPool(t, PoolOptions{}, stalling.address, startBackend(t, "http", nil, says("")).address)
		var clients sync.WaitGroup
		for n := range 10 {
			ctx, leave := context.WithCancel(Prefer(t.Context(), stalling.URL))
			defer leave()
			response, err := p.Transport(patience).RoundTrip(newRequest(http.MethodGet, fmt.Sprint("/", n), nil).WithContext(ctx))
			if err != nil {
				t.Fatal(err)
			}
			clients.Go(func() {
				time.AfterFunc(leastStall*3/2, leave)
				_, _ = io.Copy(io.Discard, response.Body)
				_ = response.Body.Close()
			})
		}
		clients.Wait()
		if p.Servers()[0].Up != wantUp {
			t.Errorf("with the length %q: %+v", length, p.Servers()[0])
		}
	}
}

func TestABadURLGetsNoServerLeftOut(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 2))
	for name, isBad := range map[string]func(n int) bool{
		"alone": func(int) bool { return true }, "every other request": func(n int) bool { return n%2 == 0 }, "every third": func(n int) bool { return n%3 == 0 },
		"in bursts": func(n int) bool { return n/50%2 == 1 }, "at random": func(int) bool { return random.IntN(4) == 0 },
	} {
		for _, servers := range []int{2, 3} {
			for _, clients := range []int{1, 20} {
				m, bad := simulate(t, servers), false
				m.serve = func(_, n int) (outcome, time.Duration) {
					if bad = isBad(n); bad {
						return failed, time.Millisecond
					}
					return answered, 50 * time.Millisecond
				}
				m.targetOf = func(n int) target {
					if bad {
						return 0
					}
					return target(n + 1)
				}
				if _, shares := m.run(clients, 1000); m.leftOut > 0 || slices.Min(shares) < 200/servers {
					t.Errorf("%s, %d servers, %d clients: left out during %d requests, shares %v", name, servers, clients, m.leftOut, shares)
				}
			}
		}
	}
}

func TestServersThatAllFailAreAllKept(t *testing.T) {
	t.Parallel()
	m := simulate(t, 3)
	m.serve = func(int, int) (outcome, time.Duration) { return answered, 10 * time.Millisecond }
	m.run(6, 100)
	m.serve = func(int, int) (outcome, time.Duration) { return failed, time.Millisecond }
	if m.run(6, 500); m.leftOut > 0 {
		t.Errorf("a server was left out during %d requests", m.leftOut)
	}
}

func TestPausesGrowAndEndWithAnAnswer(t *testing.T) {
	t.Parallel()
	m := simulate(t, 2)
	var trials []time.Time
	m.serve = func(server, n int) (outcome, time.Duration) {
		if server == 0 && !m.pool.Servers()[0].Up {
			trials = append(trials, m.now)
		}
		return firstServerGives(failed, 0)(server, n)
	}
	m.run(1, 2000)
	var pauses []time.Duration
	for i := 1; i < len(trials); i++ {
		pauses = append(pauses, trials[i].Sub(trials[i-1])/time.Second)
	}
	if want := []time.Duration{4, 8, 16, 32, 64, 120, 120}; !slices.Equal(pauses, want) {
		t.Errorf("pauses of %d seconds, want %d", pauses, want)
	}
	m.serve, m.now = firstServerGives(answered, 200*time.Millisecond), m.now.Add(longestPause)
	if _, shares := m.run(1, 20); shares[0] < 9 || !m.pool.Servers()[0].Up {
		t.Errorf("after its recovery the shares are %v", shares)
	}
}

func TestAPausedServerTakesOverWhenTheLastOneFails(t *testing.T) {
	t.Parallel()
	m := simulate(t, 2)
	m.serve = firstServerGives(failed, 0)
	m.run(1, 1000)
	m.serve = func(server, n int) (outcome, time.Duration) { return firstServerGives(failed, 0)(1-server, n) }
	if failures, _ := m.run(1, 100); failures > 15 {
		t.Errorf("%d of 100 failed", failures)
	}
}

func TestAServerThatFailsHalfItsRequestsIsMostlyLeftOut(t *testing.T) {
	t.Parallel()
	m, random := simulate(t, 3), rand.New(rand.NewPCG(1, 2))
	m.serve = func(server, _ int) (outcome, time.Duration) {
		if server == 0 && random.IntN(2) == 0 {
			return failed, time.Millisecond
		}
		return answered, 200 * time.Millisecond
	}
	if failures, _ := m.run(10, 5000); failures > 150 {
		t.Errorf("%d of 5000 failed", failures)
	}
}

func TestASlowServerGetsLessUntilItIsFastAgain(t *testing.T) {
	t.Parallel()
	m := simulate(t, 2)
	m.serve = firstServerGives(answered, 3*time.Second)
	if _, shares := m.run(1, 400); shares[0] > 40 || m.leftOut > 0 {
		t.Errorf("shares %v", shares)
	}
	m.serve = firstServerGives(answered, 200*time.Millisecond)
	m.run(1, 400)
	if _, shares := m.run(1, 100); shares[0] != 50 {
		t.Errorf("afterwards, shares %v", shares)
	}
}

// faults are the ways in which a server under test breaks.
var faults = map[string]http.HandlerFunc{
	"fails fast": func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) },
	"resets":     func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	"breaks off": func(w http.ResponseWriter, _ *http.Request) {
		w.(http.Flusher).Flush()
		panic(http.ErrAbortHandler)
	},
	"hangs": func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		<-r.Context().Done()
	},
}

// post sends count POSTs from ten clients, and returns how many failed. None of them can be repeated.
func post(via http.RoundTripper, count int) int64 {
	var failures atomic.Int64
	var clients sync.WaitGroup
	for range 10 {
		clients.Go(func() {
			for range count / 10 {
				if body, _ := exchange(via, newRequest(http.MethodPost, "/order", strings.NewReader("x"))); body != "x" {
					failures.Add(1)
				}
			}
		})
	}
	clients.Wait()
	return failures.Load()
}

func TestOneBadServerOfThreeFailsFewRequests(t *testing.T) {
	t.Parallel()
	for name, fault := range faults {
		for _, check := range []string{"no health path", "a health path that passes", "a health path that fails"} {
			t.Run(name+" with "+check, func(t *testing.T) {
				t.Parallel()
				options := PoolOptions{HealthPath: "/health"}
				if check == "no health path" {
					options.HealthPath = ""
				}
				bad := startBackend(t, "http", nil, func(w http.ResponseWriter, r *http.Request) {
					if r.URL.Path != "/health" || check == "a health path that fails" {
						fault(w, r)
					}
				})
				p := openPool(t, options, bad.address, startBackend(t, "http", nil, says("")).address, startBackend(t, "http", nil, says("")).address)
				via := p.Transport(2 * time.Second)
				if first, later := post(via, 300), post(via, 300); first > 30 || later > 3 {
					t.Errorf("%d of 300 failed, then %d of 300; %+v", first, later, p.Servers())
				}
				eventually(t, "the server is left out", func() bool { return post(via, 10) == 0 && !p.Servers()[0].Up })
			})
		}
	}
}

func TestHealthSurvivesAReload(t *testing.T) {
	t.Parallel()
	slowCheck, checks := make(chan struct{}), atomic.Int64{}
	defer close(slowCheck)
	sick := startBackend(t, "http", nil, func(w http.ResponseWriter, _ *http.Request) {
		if checks.Add(1) > 1 { // so the new pool learns nothing from a check of its own
			<-slowCheck
		}
		w.WriteHeader(http.StatusServiceUnavailable)
	})
	failing := startBackend(t, "http", nil, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/health" {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	})
	options := Options{PoolOptions: PoolOptions{HealthPath: "/health", HealthInterval: time.Hour, Servers: []*url.URL{sick.address, failing.address, startBackend(t, "http", nil, says("")).address}}}
	old := New(options)
	defer old.Close()
	eventually(t, "one server is down", func() bool { return !old.Servers()[0].Up })
	eventually(t, "two servers are down", func() bool { return post(old.Transport(patience), 10) == 0 && !old.Servers()[1].Up })

	options.Servers = append([]*url.URL{startBackend(t, "http", nil, says("")).address}, options.Servers...)
	next := old.Successor(options)
	defer next.Close()
	if got, before := next.Servers(), old.Servers(); !got[0].Up || !slices.Equal(got[1:], before) {
		t.Errorf("%+v became %+v", before, got)
	}
	options.HealthPath = ""
	unchecked := next.Successor(options)
	defer unchecked.Close()
	if !unchecked.Servers()[1].Up {
		t.Error("a server stays unhealthy, with no check that could end that")
	}
}

func TestHealthTimeoutDecidesWhetherASlowCheckPasses(t *testing.T) {
	t.Parallel()
	var checks atomic.Int64
	slow := func(counted bool) *url.URL {
		return startBackend(t, "http", nil, func(http.ResponseWriter, *http.Request) {
			time.Sleep(50 * time.Millisecond)
			if counted {
				checks.Add(1)
			}
		}).address
	}
	short := openPool(t, PoolOptions{HealthPath: "/", HealthInterval: time.Millisecond, HealthTimeout: 10 * time.Millisecond}, slow(false))
	long := openPool(t, PoolOptions{HealthPath: "/", HealthInterval: time.Millisecond, HealthTimeout: patience}, slow(true))
	eventually(t, "the short time-out takes its server down", func() bool { return !short.Servers()[0].Up && checks.Load() > 3 })
	if !long.Servers()[0].Up {
		t.Error("the server is down although it answers in time")
	}
	get(t, short, "/")
}

func TestConnectTimeoutBoundsAHandshake(t *testing.T) {
	t.Parallel()
	mute := &url.URL{Scheme: "https", Host: listen(t, "tcp", "127.0.0.1:0").Addr().String()}
	p := openPool(t, PoolOptions{ConnectTimeout: 20 * time.Millisecond}, mute)
	ctx, cancel := context.WithTimeout(t.Context(), 4*time.Second) // less than the default
	defer cancel()
	if _, err := exchange(p.Transport(time.Hour), newRequest(http.MethodGet, "/", nil).WithContext(ctx)); !isTimeout(err) || ctx.Err() != nil || p.Servers()[0].Up {
		t.Errorf("error %v, %+v", err, p.Servers())
	}
}

func TestARequestGoesToItsPreferredServerWhileThatWorks(t *testing.T) {
	t.Parallel()
	for _, protocol := range []string{"http", "h2"} {
		a, b := startBackend(t, protocol, nil, says("a")), startBackend(t, protocol, nil, says("b"))
		via := openPool(t, PoolOptions{CAs: a.cas}, a.address, b.address).Transport(patience)
		ask := func(preferred string) string {
			response, err := via.RoundTrip(newRequest(http.MethodGet, "/", nil).WithContext(Prefer(t.Context(), preferred)))
			if err != nil {
				t.Fatal(err)
			}
			_ = response.Body.Close()
			return ServerOf(response)
		}
		for range 4 {
			if got := ask(a.URL); got != a.URL {
				t.Errorf("%s: %s answered in the place of %s", protocol, got, a.URL)
			}
		}
		a.Close()
		if got, unknown := ask(a.URL), ask("unix:/gone"); got != b.URL || unknown != b.URL {
			t.Errorf("%s: %s and %s answered", protocol, got, unknown)
		}
	}
}
