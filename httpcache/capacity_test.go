package httpcache

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

func withCapacity(places int) func(*Options) {
	return func(o *Options) { o.OriginCapacity, o.QueueTimeout = places, time.Minute }
}

// fullSite has one place, which a request for /first holds until release is closed. paths gets the later ones that reach the origin.
func fullSite(t *testing.T, changes ...func(*Options)) (s *site, release chan struct{}, paths chan string) {
	s, paths = newSite(t, append([]func(*Options){withCapacity(1)}, changes...)...), make(chan string, 100)
	first, release := held(reply200("first"))
	s.origin(first)
	go s.do("POST", "/first")
	s.until("the first call", func() bool { return s.calls() == 1 })
	s.origin(func(w http.ResponseWriter, r *http.Request) {
		paths <- r.URL.Path
		reply200("ok", "Cache-Control: max-age=60")(w, r)
	})
	return s, release, paths
}

// queue sends a request, and returns once it waits for a place.
func (s *site) queue(method, target string) <-chan got {
	before, answer := s.cache.Stats().Queued, make(chan got, 1)
	go func() { answer <- s.do(method, target) }()
	s.until("a queued request", func() bool { return s.cache.Stats().Queued > before })
	return answer
}

func TestPlacesGoByPriorityAndThenInTurnByFirstSegment(t *testing.T) {
	t.Parallel()
	s, release, paths := fullSite(t, func(o *Options) {
		high, low := *o, *o
		high.Priority, low.Priority = PriorityHigh, PriorityLow
		o.Routes = []Route{{Name: "pay", Paths: []string{"/pay"}, Options: high}, {Name: "feed", Paths: []string{"/feed"}, Options: low}}
	})
	for _, request := range []string{"GET /feed", "POST /search/1", "POST /search/2", "GET /search/3", "GET /search/4", "POST /cart/1", "POST /cart/2", "POST /pay"} {
		method, target, _ := strings.Cut(request, " ")
		s.queue(method, target)
	}
	if got := s.cache.Stats().QueuedByPriority; got != (ByPriority{High: 1, Normal: 6, Low: 1}) {
		t.Errorf("queued: %+v", got)
	}
	close(release)
	var order []string
	for range 8 {
		order = append(order, <-paths)
	}
	if order[0] != "/pay" || order[7] != "/feed" || slices.Index(order, "/cart/2") > slices.Index(order, "/search/3") {
		t.Errorf("the order was %q", order)
	}
}

func TestWithoutAPlaceAStaleCopyIsServedOrElse503(t *testing.T) {
	t.Parallel()
	s := newSite(t, withCapacity(1), func(o *Options) { o.QueueTimeout = 20 * time.Millisecond })
	s.origin(reply200("old", "Cache-Control: max-age=1, stale-if-error=60"))
	s.do("GET", "/")
	s.origin(reply200("fresh", "Cache-Control: max-age=60"))
	s.do("GET", "/fresh")
	s.wait(5)
	s.until("a free place", func() bool { return s.cache.Stats().CapacityUsed == 0 })
	slow, release := held(reply200(""))
	defer close(release)
	s.origin(slow)
	go s.do("POST", "/first")
	s.until("the third call", func() bool { return s.calls() == 3 })

	for target, want := range map[string]string{"/": "old", "/fresh": "fresh"} {
		if g := s.do("GET", target); g.status != 200 || g.body != want {
			t.Errorf("%s: %v", target, g)
		}
	}
	for _, method := range []string{"GET", "POST"} {
		if g := s.do(method, "/cold"); g.status != 503 || g.header.Get("Retry-After") == "" {
			t.Errorf("%s: %v", method, g)
		}
	}
	if refused := s.cache.Stats().Refused; refused != (ByPriority{Normal: 3}) || s.calls() != 3 {
		t.Errorf("refused %+v, with %d calls", refused, s.calls())
	}
}

func TestARequestWhoseClientHasLeftIsNeverSent(t *testing.T) {
	t.Parallel()
	s, release, paths := fullSite(t)
	ctx, leave := context.WithCancel(t.Context())
	for _, request := range []struct{ method, body string }{{"GET", ""}, {"POST", "item=1"}} {
		out, _ := http.NewRequestWithContext(ctx, request.method, s.front.URL+"/gone", strings.NewReader(request.body))
		go func() { _, _ = s.front.Client().Do(out) }()
	}
	s.until("two queued requests", func() bool { return s.cache.Stats().Queued == 2 })
	leave()
	s.until("both to leave", func() bool { return s.cache.waiters.Load() == 0 && s.cache.Stats().Queued <= 1 })
	close(release)
	s.until("an empty queue", func() bool { return s.cache.Stats().Queued == 0 })
	s.do("GET", "/next")
	if path := <-paths; path != "/next" {
		t.Errorf("%s reached the origin", path)
	}
}

func TestAPlaceStaysTakenWhileTheOriginWorksForAClientThatLeft(t *testing.T) {
	t.Parallel()
	s := newSite(t, withCapacity(1), func(o *Options) { o.CacheOff, o.QueueTimeout = true, 200*time.Millisecond })
	release := make(chan struct{})
	defer close(release)
	s.origin(func(http.ResponseWriter, *http.Request) { <-release })
	ctx, leave := context.WithCancel(t.Context())
	out, _ := http.NewRequestWithContext(ctx, "GET", s.front.URL+"/search", nil)
	go func() { _, _ = s.front.Client().Do(out) }()
	s.until("the call", func() bool { return s.calls() == 1 })
	leave()
	s.origin(reply200("sent"))
	if g := s.do("GET", "/search"); g.status != 503 {
		t.Error(g)
	}
}

func TestTransfersThatMostlyWaitUseNoPlace(t *testing.T) {
	t.Parallel()
	const get = "GET /wait HTTP/1.1\r\n"
	for name, c := range map[string]struct{ request, body, response string }{
		"an event stream":      {request: get, response: "200 OK\r\nContent-Type: text/event-stream\r\n\r\n"},
		"a WebSocket":          {request: get + "Connection: Upgrade\r\nUpgrade: websocket\r\n", response: "101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n"},
		"a slow download":      {request: get, response: "200 OK\r\nContent-Length: 1000000\r\n\r\nstart"},
		"a slow stored file":   {request: get, response: "200 OK\r\nCache-Control: max-age=60\r\nContent-Length: 1000000\r\n\r\nstart"},
		"an endless body":      {request: get, response: "200 OK\r\n\r\nstart"},
		"a known long poll":    {request: "GET /socket.io/?transport=polling HTTP/1.1\r\n"},
		"an unknown long poll": {request: get},
		"a slow upload":        {request: "PUT /wait HTTP/1.1\r\nContent-Length: 1000000\r\n", body: "start"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t, withCapacity(1), func(o *Options) { o.QueueTimeout = 15 * time.Second })
			taken := make(chan net.Conn)
			s.origin(func(w http.ResponseWriter, _ *http.Request) {
				conn, _, _ := http.NewResponseController(w).Hijack()
				taken <- conn
			})
			client := s.dialFront(c.request + "Host: shop.test\r\n\r\n" + c.body)
			server := <-taken
			defer func() { _, _ = client.Close(), server.Close() }()
			if c.response != "" {
				_, _ = io.WriteString(server, "HTTP/1.1 "+c.response)
			}
			s.origin(reply200("page"))
			if g := s.do("GET", "/page"); g.body != "page" {
				t.Error(g)
			}
		})
	}
}

func (s *site) dialFront(text string) net.Conn {
	conn, err := net.Dial("tcp", s.front.Listener.Addr().String())
	if err != nil {
		s.t.Fatalf("%v", err)
	}
	_, _ = io.WriteString(conn, text)
	return conn
}

func TestASlowUploadWaitsForAPlaceBeforeItsEnd(t *testing.T) {
	t.Parallel()
	for _, size := range []int{10, 100_000} {
		s := newSite(t, withCapacity(1))
		other, release := held(reply200("other"))
		s.origin(func(w http.ResponseWriter, r *http.Request) {
			if r.Method != "PUT" {
				other(w, r)
				return
			}
			n, _ := io.Copy(io.Discard, r.Body)
			_, _ = fmt.Fprint(w, n)
		})
		client := s.dialFront(fmt.Sprintf("PUT /file HTTP/1.1\r\nHost: shop.test\r\nContent-Length: %d\r\n\r\nx", size))
		defer func() { _ = client.Close() }()
		sentAhead := size / 100_000 // a small body is read before anything is sent
		s.until("the upload's start", func() bool { return s.calls() == sentAhead })
		go s.do("POST", "/other")
		s.until("the other call", func() bool { return s.calls() == sentAhead+1 })
		_, _ = io.WriteString(client, strings.Repeat("x", size-1))
		s.until("the upload to queue", func() bool { return s.cache.Stats().Queued == 1 })
		close(release)
		response, err := http.ReadResponse(bufio.NewReader(client), nil)
		if err != nil {
			t.Fatal(err)
		}
		if body, _ := io.ReadAll(response.Body); string(body) != strconv.Itoa(size) {
			t.Errorf("the origin read %s bytes of %d", body, size)
		}
	}
}

func TestAPageAndItsFragmentsShareOnePlace(t *testing.T) {
	t.Parallel()
	s := newSite(t, withCapacity(1), func(o *Options) { o.ESI, o.Fetching.OriginConcurrency = ESIAlways, 1 })
	s.origin(func(w http.ResponseWriter, r *http.Request) {
		body := r.URL.Path
		if body == "/" {
			body = `<esi:include src="/a"/><esi:include src="/b"/>`
		}
		reply200(body, "Content-Type: text/html", "Cache-Control: private")(w, r)
	})
	for range 2 { // fetched, and then passed
		if g := s.do("GET", "/"); g.body != "/a/b" {
			t.Error(g)
		}
	}
}

func TestAReloadWithoutTheCapacityEmptiesTheQueue(t *testing.T) {
	t.Parallel()
	s, release, _ := fullSite(t)
	defer close(release)
	answer := s.queue("POST", "/first/again")
	s.reload(withCapacity(0))
	if g := <-answer; g.status != 200 || s.cache.Stats().Capacity != 0 {
		t.Error(g)
	}
}

func TestSlicedDownloadsObeyOriginConcurrency(t *testing.T) {
	t.Parallel()
	s := newSite(t, func(o *Options) { o.Fetching.OriginConcurrency, o.SliceSize, o.MaxObjectSize = 1, 10, 20 })
	content := strings.Repeat("0123456789", 8)
	serve := func(w http.ResponseWriter, r *http.Request) {
		addFields(w.Header(), []string{`Etag: "1"`, "Cache-Control: max-age=60"})
		http.ServeContent(w, r, "file.bin", time.Time{}, strings.NewReader(content))
	}
	s.origin(serve)
	for file := range 8 { // stores each index, so that only slices are left to fetch
		s.do("GET", fmt.Sprint("/", file), "Range: bytes=0-1")
	}
	s.until("no call", func() bool { return s.cache.Stats().InFlight == 0 })
	before := s.calls()
	slow, release := held(serve)
	s.origin(slow)
	var downloads sync.WaitGroup
	for file := range 8 {
		downloads.Go(func() {
			if g := s.do("GET", fmt.Sprint("/", file)); g.body != content {
				t.Error(g)
			}
		})
	}
	s.until("seven queued and one sent", func() bool { return s.cache.Stats().Queued == 7 && s.calls() == before+1 })
	close(release)
	downloads.Wait()
}

func TestAClientThatLeavesAfterTheHeaderEndsTheCall(t *testing.T) {
	t.Parallel()
	for _, method := range []string{"GET", "POST"} {
		s := newSite(t, withCapacity(1), func(o *Options) { o.CacheOff = true })
		ended := make(chan struct{})
		s.origin(func(w http.ResponseWriter, r *http.Request) {
			reply200("data: 1\n\n", "Content-Type: text/event-stream")(w, r)
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
			close(ended)
		})
		client := s.dialFront(method + " /events HTTP/1.1\r\nHost: shop.test\r\n\r\n")
		_, err := bufio.NewReader(client).ReadString('\n')
		if err != nil {
			t.Fatal(err)
		}
		_ = client.Close()
		<-ended
		s.until("no call", func() bool { return s.cache.Stats().InFlight == 0 })
	}
}
