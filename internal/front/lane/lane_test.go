package lane

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/front/stall"
	"github.com/herdgate/herdgate/store"
)

// pair is one cache behind two servers, with the lane and without. Its clock
// stands still, and what is stored at the start is all that ever is, so both must answer alike.
type pair struct {
	with, without string
	server        *http.Server
	listener      *Listener
	// reached counts the requests that got past the lane.
	reached atomic.Int64
	// largeSent gets the bytes reported for each hit on the large body, while it has room.
	largeSent chan int64
}

func (p *pair) CalledOrigin(httpcache.OriginCall) {}

func (p *pair) Served(exchange httpcache.Exchange) {
	if exchange.Result == httpcache.ResultHit && strings.HasSuffix(exchange.Key, "/large") {
		select {
		case p.largeSent <- exchange.Bytes:
		default:
		}
	}
}

const mediumSize, largeSize = 100 << 10, 8 << 20

func noise(size int) []byte {
	body := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(body)
	return body
}

// secureScheme starts the address of a server that speaks TLS.
const secureScheme = "tls:"

// handshaking is a TLS listener whose connections have done their handshake, as the lane needs.
type handshaking struct{ net.Listener }

func (l handshaking) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err == nil {
		_ = conn.(*tls.Conn).Handshake()
	}
	return conn, err
}

// stateful gives net/http the TLS state of the lane's connections.
type stateful struct{ net.Listener }

type statefulConn struct{ *conn }

func (c statefulConn) ConnectionState() tls.ConnectionState { return c.secure.ConnectionState() }
func (c statefulConn) NetConn() net.Conn                    { return c.conn }

func (l stateful) Accept() (net.Conn, error) {
	accepted, err := l.Listener.Accept()
	if c, ours := accepted.(*conn); ours && c.secure != nil {
		return statefulConn{c}, nil
	}
	return accepted, err
}

func newPair(t testing.TB, timeout time.Duration) *pair { return newPairOver(t, timeout, nil) }

func newSecurePair(t testing.TB) *pair {
	donor := httptest.NewTLSServer(nil)
	donor.Close()
	return newPairOver(t, time.Minute, &tls.Config{Certificates: donor.TLS.Certificates})
}

func newPairOver(t testing.TB, timeout time.Duration, secure *tls.Config) *pair {
	var filled atomic.Bool
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		if filled.Load() { // a refusal, which invalidates nothing and is not stored
			body, _ := io.ReadAll(r.Body)
			h.Set("Cache-Control", "no-store")
			w.WriteHeader(http.StatusForbidden)
			// A URL's first HEAD comes as a GET and later ones as they are, so both need the same length.
			_, _ = fmt.Fprintf(w, "%s %s %q", strings.Replace(r.Method, "HEAD", "GET", 1), r.RequestURI, body)
			return
		}
		h.Set("Cache-Control", "max-age=3600")
		h.Set("Etag", `"v"`)
		switch r.URL.Path {
		case "/vary":
			h.Set("Vary", "Accept-Encoding, Foo, Cache-Control, Connection, Host")
			h["Link"], h["Cache-Status"], h["Content-Type"] = []string{"<a>", "<b>"}, []string{"up; hit"}, nil
		case "/coded/page", "/coded/gzipped", "/coded/noise":
			writeCodable(w, r.URL.Path)
			return
		case "/anonymous":
			h.Del("Cache-Control")
			w.WriteHeader(http.StatusNotFound)
		case "/empty":
			w.WriteHeader(http.StatusNoContent)
		case "/large":
			_, _ = w.Write(noise(largeSize))
			return
		case "/medium":
			_, _ = w.Write(noise(mediumSize))
			return
		}
		_, _ = fmt.Fprint(w, r.RequestURI, r.Header["Foo"])
	}))
	t.Cleanup(origin.Close)

	now, quiet := time.Now(), slog.New(slog.DiscardHandler)
	entries, err := store.Open(store.Options{MemorySize: 64 << 20, Now: func() time.Time { return now }})
	must(t, err)
	originURL, err := url.Parse(origin.URL)
	must(t, err)
	p := &pair{largeSent: make(chan int64, 1)}
	coded := httpcache.Route{Paths: []string{"/coded/*"}, Options: httpcache.Options{Origin: originURL, Compress: []string{"br", "zstd", "gzip"}}}
	cache, err := httpcache.New(httpcache.Options{
		Origin: originURL, Store: entries, NegativeTTL: time.Hour, Logger: quiet, Observer: p, Routes: []httpcache.Route{coded},
	})
	must(t, err)
	t.Cleanup(func() { _ = cache.Close(); _ = entries.Close() })

	for _, address := range []*string{&p.without, &p.with} {
		socket, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
		must(t, err)
		*address = socket.Addr().String()
		server := &http.Server{IdleTimeout: timeout, ReadHeaderTimeout: timeout, ErrorLog: log.New(io.Discard, "", 0)}
		server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			p.reached.Add(1)
			// The test's client closes its sending side, which net/http would take, at a random moment, for leaving.
			cache.ServeHTTP(w, r.WithContext(context.WithoutCancel(r.Context())))
		})
		var listener net.Listener = stall.Listener{Listener: socket, Limit: time.Minute}
		if secure != nil {
			listener, *address = handshaking{tls.NewListener(listener, secure)}, secureScheme+*address
		}
		if address == &p.with {
			p.server, p.listener = server, Listen(listener, server, cache)
			listener = stateful{p.listener}
		}
		go func() { _ = server.Serve(listener) }()
		t.Cleanup(func() { _ = server.Close() })
	}
	for _, request := range []string{get("/a"), get("/a|b?q=%zz"), get("/vary"), get("/vary", "Foo: 1, 2"), get("/anonymous"), get("/empty"), get("/medium"), get("/large")} {
		converse(t, p.without, []byte(request), nil)
	}
	converse(t, p.without, []byte(get("/coded/page")+get("/coded/gzipped")+get("/coded/noise")+get("/a")), nil)
	filled.Store(true)
	return p
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func get(target string, fields ...string) string {
	return "GET " + target + " HTTP/1.1\r\n" + strings.Join(append([]string{"Host: h"}, fields...), "\r\n") + "\r\n\r\n"
}

func dial(t testing.TB, address string) *net.TCPConn {
	conn, err := net.Dial("tcp", address)
	must(t, err)
	must(t, conn.SetDeadline(time.Now().Add(30*time.Second)))
	return conn.(*net.TCPConn)
}

// converse sends stream, in pieces of the given sizes and then the rest, and returns all that comes back.
func converse(t testing.TB, address string, stream, sizes []byte) (received []byte, reset bool) {
	address, secure := strings.CutPrefix(address, secureScheme)
	socket := dial(t, address)
	defer func() { _ = socket.SetLinger(0); _ = socket.Close() }()
	var conn interface {
		io.ReadWriter
		CloseWrite() error
	} = socket
	if secure {
		conn = tls.Client(socket, &tls.Config{InsecureSkipVerify: true})
	}
	go func() {
		for _, size := range sizes {
			piece := stream[:min(int(size), len(stream))]
			stream = stream[len(piece):]
			_, _ = conn.Write(piece)
			runtime.Gosched()
		}
		_, _ = conn.Write(stream)
		_ = conn.CloseWrite()
	}()
	received, err := io.ReadAll(conn)
	if network, ok := errors.AsType[net.Error](err); ok && network.Timeout() {
		t.Fatalf("no end after %.500q", received)
	}
	return received, err != nil
}

// responses parses a stream, leaving out what may differ between two runs: field order, dates, and how a miss was forwarded.
func responses(received []byte) (all []string) {
	for reader := bufio.NewReader(bytes.NewReader(received)); ; {
		if _, err := reader.Peek(1); err != nil {
			return all
		}
		response, err := http.ReadResponse(reader, nil)
		if err != nil {
			return append(all, "unreadable")
		}
		// The answer to a HEAD has a length and no body. No body here starts as a response does.
		var body []byte
		if next, _ := reader.Peek(7); string(next) != "HTTP/1." {
			body, _ = io.ReadAll(response.Body)
		}
		if response.StatusCode == http.StatusContinue {
			continue // whether it is sent depends on a race with the body
		}
		response.Header.Del("Date")
		if !strings.Contains(response.Header.Get("Cache-Status"), "hit") {
			response.Header.Del("Cache-Status")
		}
		all = append(all, fmt.Sprintf("%s %s %v %q", response.Proto, response.Status, response.Header, body))
	}
}

func (p *pair) compare(t *testing.T, stream, sizes []byte) {
	var with, without []string
	// An origin may answer before an upload has ended, and a close may overtake a response. There, only a difference that persists counts.
	uploads := regexp.MustCompile(`(?i)content-length|transfer-encoding`).Match(stream)
	for range 5 {
		a, resetA := converse(t, p.with, stream, sizes)
		b, resetB := converse(t, p.without, stream, sizes)
		with, without = responses(a), responses(b)
		if fmt.Sprint(with) == fmt.Sprint(without) || resetA && resetB && strings.HasPrefix(fmt.Sprint(with), fmt.Sprint(without)[:len(fmt.Sprint(without))-1]) {
			return
		}
		if !uploads && !resetA && !resetB {
			break
		}
	}
	t.Fatalf("%q\nwith the lane:\n%s\nwithout:\n%s", stream, strings.Join(with, "\n"), strings.Join(without, "\n"))
}

var requests = []string{
	get("/a"), get("/a"), get("/a|b?q=%zz"), get("/miss"), get("/empty"), get("/anonymous"), get("/anonymous", "cookie: a=b"),
	get("/vary"), get("/vary", "foo: 1", "FOO:\t2 "), get("/vary", "Foo: 3"), get("/vary", "Pragma: no-cache"), get("/vary", "Connection: keep-alive"),
	get("/vary", "Accept-Encoding: gzip"), get("/a", `If-None-Match: "v"`), get("/a", "Range: bytes=0-0"), get("/a", "If-Match: *"),
	get("/a", "Cache-Control: only-if-cached"), get("/a", "Connection: close"), get("/a", "Host: h"), get("/a", "A: b", " folded"),
	get("/a", "Bad Name: x"), get("/a", "A: \x00"), get("/%zz"), get("http://h/a"), get("*"), get("/a", "Expect: nonsense"),
	get("/a", "Cookie: "+strings.Repeat("x", 5000)), get("/a", "Upgrade: h2c", "Connection: Upgrade"), get("/a", "Content-Length: 0"),
	get("/a", "Content-Length: 28") + get("/a"), get("/a", "Content-Length: +1") + "x", get("/a", "Content-Length: 1", "Content-Length: 1") + "x",
	get("/a", "Transfer-Encoding: chunked") + "1c\r\n" + get("/a") + "\r\n0\r\n\r\n",
	"POST /a HTTP/1.1\r\nHost: h\r\nContent-Length: 28\r\n\r\n" + get("/a"), "HEAD /a HTTP/1.1\r\nHost: h\r\n\r\n", "OPTIONS * HTTP/1.1\r\nHost: h\r\n\r\n",
	"GET /a HTTP/1.0\r\nHost: h\r\nConnection: keep-alive\r\n\r\n", "GET /a HTTP/1.1\nHost: h\n\n", "GET /a HTTP/1.1\r\n\r\n", "GET /a HTTP/1.1\r\nHost: H:80\r\n\r\n", "\r\n", "GET /a HT",
	"HEAD /cold HTTP/1.1\r\nHost: h\r\n\r\n", "HEAD /vary HTTP/1.1\r\nHost: h\r\nRange: bytes=0-0\r\n\r\n", "HEAD /a HTTP/1.1\r\nHost: h\r\nIf-None-Match: *\r\n\r\n",
	get("/a", `If-None-Match: "w", W/"v"`, "Range: bytes=0-0"), get("/vary", `If-None-Match: "w"`), get("/vary", `If-None-Match: "v"`), get("/empty", `If-None-Match: "v"`),
	get("/a", "If-Modified-Since: Fri, 01 Jan 2100 00:00:00 GMT"), get("/a", "If-Modified-Since: 0"), get("/anonymous", "If-None-Match: *"),
	get("/a", "Connection: keep-alive", "connection: CLOSE"), get("/a", `If-None-Match: "v"`, "Connection: close"), get("/miss", "Connection: close"),
	get("/coded/page"), get("/coded/page", "Accept-Encoding: gzip, br"), get("/coded/gzipped"), get("/coded/noise", "Accept-Encoding: zstd"),
}

func FuzzLaneMatchesNetHTTP(f *testing.F) {
	for _, request := range requests {
		f.Add([]byte(get("/miss")+request+get("/miss")), []byte{3, 40})
		f.Add([]byte(request+get("/a")+get("/miss")), []byte{})
	}
	p, secure := newPair(f, time.Minute), newSecurePair(f)
	f.Fuzz(func(t *testing.T, stream, sizes []byte) {
		if bytes.Contains(stream, []byte("/large")) {
			return // slow, and no different
		}
		p.compare(t, stream, sizes)
		secure.compare(t, stream, sizes)
	})
}

func TestRandomPipelinesMatchNetHTTP(t *testing.T) {
	p, random := newPair(t, time.Minute), rand.New(rand.NewPCG(1, 1))
	for range 200 {
		var stream, sizes []byte
		for range 1 + random.IntN(6) {
			stream = append(stream, requests[random.IntN(len(requests))]...)
			sizes = append(sizes, byte(random.IntN(60)))
		}
		p.compare(t, append(stream, get("/miss")...), sizes)
	}
}

func TestTheConnectionComesBackToTheLane(t *testing.T) {
	for _, p := range []*pair{newPair(t, time.Minute), newSecurePair(t)} {
		before := p.reached.Load()
		put := "PUT /b HTTP/1.1\r\nHost: h\r\nContent-Length: 2\r\n\r\nhi"
		received, _ := converse(t, p.with, []byte(get("/a")+get("/miss")+get("/a")+put+get("/a")+get("/vary")), nil)
		if answered, reached := len(responses(received)), p.reached.Load()-before; answered != 6 || reached != 2 {
			t.Errorf("%s: %d responses, %d of them from net/http; want 6 and 2", p.with, answered, reached)
		}
	}
}

func TestTheLaneAnswersHeadConditionalAndClosingRequests(t *testing.T) {
	for _, p := range []*pair{newPair(t, time.Minute), newSecurePair(t)} {
		before := p.reached.Load()
		stream := "HEAD /a HTTP/1.1\r\nHost: h\r\n\r\n" + get("/a", `If-None-Match: "v"`) + get("/medium") + get("/a", "Connection: close")
		received, _ := converse(t, p.with, []byte(stream), nil)
		if all := responses(received); len(all) != 4 || !strings.Contains(all[1], "304") || p.reached.Load() != before {
			t.Errorf("%s: %d from net/http among %.200q", p.with, p.reached.Load()-before, all)
		}
	}
}

// The medium body fits in a socket and the large one does not.
func TestLongBodiesArriveWhole(t *testing.T) {
	p := newPair(t, time.Minute)
	before := p.reached.Load()
	received, _ := converse(t, p.with, []byte(get("/medium")+get("/large")+get("/medium")), nil)
	reader := bufio.NewReader(bytes.NewReader(received))
	for _, size := range []int{mediumSize, largeSize, mediumSize} {
		response, err := http.ReadResponse(reader, nil)
		must(t, err)
		body, err := io.ReadAll(response.Body)
		if must(t, err); !bytes.Equal(body, noise(size)) {
			t.Fatalf("%d bytes that are not the body of %d", len(body), size)
		}
	}
	if reached := p.reached.Load() - before; reached != 0 {
		t.Errorf("%d of them came from net/http", reached)
	}
}

func TestTheLaneKeepsTheServersTimeouts(t *testing.T) {
	p := newPair(t, 500*time.Millisecond)
	for sent, want := range map[string]int{"": 0, "GET /a HTTP/1.1\r\n": 0, get("/a"): 1, get("/a") + "GET": 1} {
		conn := dial(t, p.with)
		_, err := io.WriteString(conn, sent)
		must(t, err)
		received, err := io.ReadAll(conn)
		if must(t, errors.Join(err, conn.Close())); len(responses(received)) != want {
			t.Errorf("after %q came %q", sent, received)
		}
	}
}

func TestAnAbandonedHitIsReportedAsFarAsItGot(t *testing.T) {
	p := newPair(t, time.Minute)
	for _, address := range []string{p.with, p.without} {
		conn := dial(t, address)
		_, err := io.WriteString(conn, get("/large"))
		must(t, err)
		_, err = io.CopyN(io.Discard, conn, 10_000)
		must(t, errors.Join(err, conn.SetLinger(0), conn.Close()))
		if sent := <-p.largeSent; sent <= 0 || sent >= largeSize {
			t.Errorf("%d of %d bytes reported", sent, largeSize)
		}
	}
}

// The head ends after its time, but within what a new allowance would give it.
func TestAHeadHandedOverGetsNoMoreTime(t *testing.T) {
	const timeout = time.Second
	p := newPair(t, timeout)
	var both sync.WaitGroup
	for before, want := range map[string]int{"": 0, get("/miss"): 1} {
		conn := dial(t, p.with)
		both.Go(func() {
			defer func() { _ = conn.Close() }()
			reader := bufio.NewReader(conn)
			_, _ = io.WriteString(conn, before+"GET /a HTTP/1.1\r\nHost: h\r\n")
			_, _ = reader.Peek(want) // the head's time runs from the answer before it
			for _, piece := range []string{"A: " + strings.Repeat("x", largestHead) + "\r\n", "\r\n"} {
				time.Sleep(timeout * 9 / 10)
				_, _ = io.WriteString(conn, piece) // it may find the connection closed
			}
			if received, _ := io.ReadAll(reader); len(responses(received)) != want {
				t.Errorf("after %q came %q", before, received)
			}
		})
	}
	both.Wait()
}

func TestShutdownWaitsForAHitBeingWritten(t *testing.T) {
	p := newPair(t, time.Minute)
	conn := dial(t, p.with)
	defer func() { _ = conn.Close() }()
	// After the miss net/http takes the connection for idle, and closes it at once.
	_, err := io.WriteString(conn, get("/miss")+get("/large"))
	must(t, err)
	reader := bufio.NewReader(conn)
	var response *http.Response
	for i := range 2 {
		response, err = http.ReadResponse(reader, nil)
		if must(t, err); i == 0 {
			must(t, response.Body.Close())
		}
	}
	must(t, p.server.Shutdown(t.Context()))
	expired, cancel := context.WithCancel(t.Context())
	if cancel(); p.listener.Wait(expired) == nil {
		t.Error("Wait does not wait for the hit")
	}
	if size, err := io.Copy(io.Discard, response.Body); size != largeSize || err != nil {
		t.Errorf("got %d bytes, %v", size, err)
	}
	must(t, p.listener.Wait(t.Context()))
}
