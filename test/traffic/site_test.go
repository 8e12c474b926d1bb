package traffic

import (
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// objectLimit is the shared proxies' MAX_OBJECT_SIZE.
const objectLimit = 256 << 10

// route says which sides of the proxy speak HTTP/2 over TLS. The others speak plain HTTP/1.1.
type route struct{ secureClient, secureOrigin bool }

var (
	plain  = route{}
	routes = []route{plain, {true, false}, {false, true}, {true, true}}
)

func (r route) String() string {
	names := map[bool]string{false: "h1", true: "h2"}
	return names[r.secureClient] + "-to-" + names[r.secureOrigin]
}

func (r route) flags(t *testing.T, origin string) []string {
	flags := []string{"--origin", origin}
	if r.secureClient {
		flags = append(flags, "--tls-cert", identity(t).certificateFile, "--tls-key", identity(t).keyFile)
	}
	if r.secureOrigin {
		flags = append(flags, "--origin-ca", identity(t).certificateFile)
	}
	return flags
}

func (r route) startOrigin(t *testing.T, handler http.Handler) *httptest.Server {
	origin := httptest.NewUnstartedServer(handler)
	origin.Config.ErrorLog = log.New(io.Discard, "", 0)
	if r.secureOrigin {
		origin.EnableHTTP2 = true
		origin.TLS = &tls.Config{Certificates: []tls.Certificate{identity(t).certificate}, NextProtos: []string{"h2", "http/1.1"}}
		origin.StartTLS()
	} else {
		origin.Start()
	}
	return origin
}

// onEveryRoute runs a test once for each pair of protocols.
func onEveryRoute(t *testing.T, test func(*testing.T, route)) {
	t.Parallel()
	for _, via := range routes {
		t.Run(via.String(), func(t *testing.T) { test(t, via) })
	}
}

// site is one test's origin as seen through a proxy.
type site struct {
	t      *testing.T
	via    route
	proxy  *rig.Proxy
	origin *httptest.Server
	// host is sent as Host, and never looked up.
	host   string
	client *http.Client
	calls  atomic.Int64
}

func newSite(t *testing.T, via route, host string) *site {
	return &site{t: t, via: via, host: host, client: newClient(t)}
}

func (s *site) counting(handler http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		s.calls.Add(1)
		handler(w, r)
	}
}

func (s *site) wantCalls(want int64) {
	s.t.Helper()
	if got := s.calls.Load(); got != want {
		s.t.Errorf("the origin was called %d times, want %d", got, want)
	}
}

// ownSite starts a proxy for this test alone. base is the path of its ORIGIN.
func ownSite(t *testing.T, via route, base string, handler http.HandlerFunc, flags ...string) *site {
	s := newSite(t, via, "shop.test")
	s.origin = via.startOrigin(t, s.counting(handler))
	t.Cleanup(s.origin.Close)
	s.proxy = rig.TestProxy(t, append(via.flags(t, s.origin.URL+base), flags...)...)
	return s
}

// stack is a proxy and an origin that many tests use, each under a host of its own.
type stack struct {
	proxy    *rig.Proxy
	origin   *httptest.Server
	handlers sync.Map
}

var shared = struct {
	sync.Mutex
	stacks map[route]*stack
	sites  int
}{stacks: map[route]*stack{}}

func (s *stack) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if handler, found := s.handlers.Load(r.Header.Get("X-Forwarded-Host")); found {
		handler.(http.HandlerFunc)(w, r)
	} else {
		http.Error(w, "no test has this host", http.StatusMisdirectedRequest)
	}
}

// sharedSite puts handler behind the route's shared proxy.
func sharedSite(t *testing.T, via route, handler http.HandlerFunc) *site {
	shared.Lock()
	defer shared.Unlock()
	common := shared.stacks[via]
	if common == nil {
		common = &stack{}
		common.origin = via.startOrigin(t, common)
		var err error
		flags := append(via.flags(t, common.origin.URL), "--max-object-size", fmt.Sprint(objectLimit))
		if common.proxy, err = rig.StartProxy(rig.Binary(t, "."), flags...); err != nil {
			t.Fatal(err)
		}
		shared.stacks[via] = common
	}
	shared.sites++
	s := newSite(t, via, fmt.Sprintf("site-%d.test", shared.sites))
	s.proxy, s.origin = common.proxy, common.origin
	common.handlers.Store(s.host, s.counting(handler))
	return s
}

func TestMain(m *testing.M) {
	exit := m.Run()
	for via, common := range shared.stacks {
		common.proxy.Kill()
		if output := common.proxy.Output(); common.proxy.Raced() || panicked(output) {
			fmt.Printf("the shared %s proxy raced or panicked:\n%s\n", via, output)
			exit = 1
		}
	}
	os.Exit(exit)
}
