package httpcache

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/herdgate/herdgate/store"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1")
	goleak.VerifyTestMain(m)
}

// tester is what testing.T and rapid.T share.
type tester interface {
	Helper()
	Fatalf(string, ...any)
	Errorf(string, ...any)
	Cleanup(func())
}

// site is a cache and its origin on real sockets, with a clock that the test moves.
type site struct {
	t       tester
	cache   *Handler
	options Options
	front   *httptest.Server
	elapsed atomic.Int64
	handle  atomic.Pointer[http.HandlerFunc]

	mutex sync.Mutex
	seen  []http.Header
}

var testEpoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func newSite(t tester, changes ...func(*Options)) *site {
	s := &site{t: t}
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		handle := *s.handle.Load() // before the call counts, or a test that waits for it could change its answer
		s.mutex.Lock()
		s.seen = append(s.seen, r.Header)
		s.mutex.Unlock()
		w.Header().Set("Date", s.date(0))
		handle(w, r)
	}))
	originURL, _ := url.Parse(origin.URL)
	options := DefaultOptions(originURL)
	options.Fetching.Beta, options.Fetching.Jitter, options.Logger = 0, 0, slog.New(slog.DiscardHandler)
	for _, change := range changes {
		change(&options)
	}
	var err error
	if options.Store == nil {
		if options.Store, err = store.Open(store.Options{MemorySize: 64 << 20, Now: s.now}); err != nil {
			t.Fatalf("%v", err)
		}
	}
	if s.cache, err = New(options); err != nil {
		t.Fatalf("%v", err)
	}
	s.options = options
	s.front = httptest.NewUnstartedServer(s.cache)
	s.front.Config.ErrorLog = log.New(io.Discard, "", 0)
	s.front.Start()
	s.front.Client().Transport.(*http.Transport).DisableCompression = true
	s.front.Client().CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	t.Cleanup(func() {
		_ = s.cache.Close()
		s.front.Close()
		origin.Close()
		_ = options.Store.Close()
	})
	return s
}

func (s *site) now() time.Time                   { return testEpoch.Add(time.Duration(s.elapsed.Load())) }
func (s *site) wait(seconds int)                 { s.elapsed.Add(int64(seconds) * int64(time.Second)) }
func (s *site) date(offset time.Duration) string { return s.now().Add(offset).Format(http.TimeFormat) }
func (s *site) origin(handle http.HandlerFunc)   { s.handle.Store(&handle) }

func (s *site) reload(change func(*Options)) {
	s.t.Helper()
	change(&s.options)
	if err := s.cache.Reload(s.options); err != nil {
		s.t.Fatalf("%v", err)
	}
}

func shareCookies(o *Options) { o.CookieRequests = CookieRequestsShare }

func shareTokens(o *Options) { o.TokenRequests = TokenRequestsShare }

// trustPublic has a response that says public shared, whoever fetched it.
func trustPublic(o *Options) {
	o.CookieRequests, o.TokenRequests = CookieRequestsPublic, TokenRequestsShare
}

func (s *site) calls() int {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return len(s.seen)
}

func (s *site) lastSeen() http.Header {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.seen[len(s.seen)-1]
}

func addFields(header http.Header, fields []string) {
	for _, field := range fields {
		if name, value, found := strings.Cut(field, ": "); found {
			header.Add(name, value)
		}
	}
}

func reply200(body string, fields ...string) http.HandlerFunc { return replyWith(200, body, fields...) }

func replyWith(status int, body string, fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		addFields(w.Header(), fields)
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func hangUp(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }

// held answers with handle only once release is closed.
func held(handle http.HandlerFunc) (http.HandlerFunc, chan struct{}) {
	release := make(chan struct{})
	return func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-release:
			handle(w, r)
		case <-r.Context().Done():
		}
	}, release
}

type got struct {
	status int
	header http.Header
	body   string
}

func (g got) String() string {
	return fmt.Sprintf("%d %s [%s]", g.status, g.body, strings.TrimPrefix(g.header.Get("Cache-Status"), "herdgate; "))
}

func (s *site) do(method, target string, fields ...string) got {
	request, _ := http.NewRequest(method, s.front.URL+target, nil)
	addFields(request.Header, fields)
	response, err := s.front.Client().Do(request)
	if err != nil {
		return got{body: err.Error()}
	}
	defer func() { _ = response.Body.Close() }()
	body, _ := io.ReadAll(response.Body)
	return got{response.StatusCode, response.Header, string(body)}
}

// expect gets / and compares "status body [Cache-Status]".
func (s *site) expect(want string, fields ...string) got {
	s.t.Helper()
	g := s.do("GET", "/", fields...)
	if g.String() != want {
		s.t.Errorf("with %q got %q, want %q", fields, g, want)
	}
	return g
}

func (s *site) until(what string, condition func() bool) {
	s.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !condition(); time.Sleep(200 * time.Microsecond) {
		if time.Now().After(deadline) {
			s.t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// park sends a request for / and returns once it waits on a flight.
func (s *site) park(fields ...string) <-chan got {
	before, answer := s.cache.waiters.Load(), make(chan got, 1)
	go func() { answer <- s.do("GET", "/", fields...) }()
	s.until("a parked request", func() bool { return s.cache.waiters.Load() > before })
	return answer
}

// lead is park for a request that goes to the origin.
func (s *site) lead(fields ...string) <-chan got {
	calls := s.calls()
	answer := s.park(fields...)
	s.until("the origin call", func() bool { return s.calls() > calls })
	return answer
}

// settle waits until the origin has had so many calls and none is in flight.
func (s *site) settle(calls int) {
	s.t.Helper()
	s.until("the refresh", func() bool { return s.calls() >= calls && s.cache.routing.Load().table.Value.coordinator.Idle() })
}

func (s *site) purge(p store.Purge) {
	if _, err := s.cache.Purge(context.Background(), p); err != nil {
		s.t.Fatalf("%v", err)
	}
}
