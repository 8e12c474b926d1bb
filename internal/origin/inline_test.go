package origin

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"net/url"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// scriptedServer answers /odd with the bytes of answer, and then closes if hangUp is set. It answers any other path properly.
type scriptedServer struct {
	address     *url.URL
	answer      atomic.Pointer[string]
	hangUp      atomic.Bool
	connections atomic.Int64
}

func startScripted(t testing.TB) *scriptedServer {
	listener := listen(t, "tcp", "127.0.0.1:0")
	t.Cleanup(func() { _ = listener.Close() })
	s := &scriptedServer{address: &url.URL{Scheme: "http", Host: listener.Addr().String()}}
	serve := func(conn net.Conn) {
		defer func() { _ = conn.Close() }()
		for reader := bufio.NewReader(conn); ; {
			request, err := http.ReadRequest(reader)
			if err != nil {
				return
			}
			if request.URL.Path != "/odd" {
				_, _ = io.WriteString(conn, ok+"Content-Length: 6\r\n\r\nproper")
			} else if _, _ = io.WriteString(conn, *s.answer.Load()); s.hangUp.Load() {
				return
			}
		}
	}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			s.connections.Add(1)
			go serve(conn)
		}
	}()
	return s
}

// transports returns the two ways to s that must behave alike.
func (s *scriptedServer) transports(t testing.TB, timeout time.Duration) (*inlineTransport, *http.Transport) {
	g := newLink(openPool(t, PoolOptions{}, s.address).servers[0], timeout).generation()
	t.Cleanup(g.retire)
	return g.inline, g.reads
}

// observe describes all that a caller can see of one exchange, but for the text of errors.
func (s *scriptedServer) observe(ctx context.Context, via http.RoundTripper, method, path string) string {
	var seen strings.Builder
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{Got1xxResponse: func(status int, header textproto.MIMEHeader) error {
		fmt.Fprintln(&seen, status, header)
		return nil
	}})
	out, _ := http.NewRequestWithContext(ctx, method, s.address.String()+path, nil)
	response, err := via.RoundTrip(out)
	if err != nil {
		return seen.String() + "no response"
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode == http.StatusSwitchingProtocols { // nobody asked for one, so it is never relayed
		return seen.String() + "101"
	}
	body, err := io.ReadAll(response.Body)
	return seen.String() + fmt.Sprintf("%s %s %v %d %q broken=%t %v", response.Proto, response.Status, response.Header, response.ContentLength, body, err != nil, response.Trailer)
}

const ok = "HTTP/1.1 200 OK\r\n"

// oddAnswers maps each to whether it is complete without the server closing.
var oddAnswers = map[string]bool{
	ok + "Content-Length: 2\r\n\r\nhi":                                                                              true,
	ok + "Content-Length: 0\r\n\r\n":                                                                                true,
	ok + "Content-Length: 2\r\nConnection: close\r\n\r\nhi":                                                         true,
	ok + "Content-Length: 2\r\n\r\nhi" + ok + "Content-Length: 6\r\n\r\nsecret":                                     true,
	ok + "Content-Length: 2\r\nContent-Length: 3\r\n\r\nhi!":                                                        true,
	ok + "Content-Length: -1\r\n\r\n":                                                                               true,
	ok + "Content-Length: 9\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n":                                         true,
	ok + "Transfer-Encoding: chunked\r\nTrailer: A\r\n\r\n1\r\nx\r\n0\r\nA: b\r\n\r\n":                              true,
	ok + "Transfer-Encoding: chunked\r\n\r\nzz\r\n":                                                                 true,
	ok + "Transfer-Encoding: gzip\r\n\r\n":                                                                          true,
	ok + "A: b\r\n folded\r\nBad Name: x\r\nContent-Length: 0\r\n\r\n":                                              true,
	ok + "A: " + strings.Repeat("x", maxResponseHeader) + "\r\n\r\n":                                                true,
	"HTTP/1.1 204 No Content\r\nContent-Length: 2\r\n\r\nhi":                                                        true,
	"HTTP/1.1 304 Not Modified\r\nContent-Length: 2\r\n\r\n":                                                        true,
	"HTTP/1.1 103 Early Hints\r\nLink: <a>\r\n\r\nHTTP/1.1 100 Continue\r\n\r\n" + ok + "Content-Length: 0\r\n\r\n": true,
	"HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: x\r\n\r\n":                                 true,
	"HTTP/1.0 200 OK\r\nContent-Length: 2\r\n\r\nhi":                                                                true,
	"HTTP/1.1 999\nContent-Length: 0\n\n":                                                                           true,
	"SSH-2.0\r\n":                                                                                                   true,

	"": false, "HTTP/1.1 20": false, ok + "A: b\r\n": false, ok + "\r\nuntil the end": false,
	ok + "Content-Length: 9\r\n\r\nshort": false, ok + "Transfer-Encoding: chunked\r\n\r\n5\r\nab": false,
}

func quietly(t testing.TB) {
	log.SetOutput(io.Discard) // http.Transport logs unsolicited bytes
	t.Cleanup(func() { log.SetOutput(os.Stderr) })
}

func FuzzInlineTransportMatchesNetHTTP(f *testing.F) {
	for answer := range oddAnswers {
		f.Add(answer, false)
		f.Add(answer, true)
	}
	quietly(f)
	s := startScripted(f)
	s.hangUp.Store(true)
	inline, standard := s.transports(f, time.Minute)
	f.Fuzz(func(t *testing.T, answer string, head bool) {
		method := map[bool]string{false: "GET", true: "HEAD"}[head]
		s.answer.Store(&answer)
		inline.idle.closeAll()
		standard.CloseIdleConnections()
		if got, want := s.observe(t.Context(), inline, method, "/odd"), s.observe(t.Context(), standard, method, "/odd"); got != want {
			t.Fatalf("%s answered by %.200q\ngot  %.300s\nwant %.300s", method, answer, got, want)
		}
	})
}

func TestAnOddAnswerNeverReachesTheNextRequest(t *testing.T) {
	s := startScripted(t)
	inline, _ := s.transports(t, time.Minute)
	for answer, complete := range oddAnswers {
		for _, method := range []string{"GET", "HEAD"} {
			s.answer.Store(&answer)
			s.hangUp.Store(!complete)
			if s.observe(t.Context(), inline, method, "/odd"); !complete {
				eventually(t, "the close", func() bool { return inline.idle.take() == nil })
			}
			if next := s.observe(t.Context(), inline, "GET", "/"); !strings.Contains(next, `"proper" broken=false`) {
				t.Errorf("after %s answered by %.100q came %s", method, answer, next)
			}
		}
	}
}

func TestInlineConnectionsAreKeptUnlessTheServerSpeaksOrCloses(t *testing.T) {
	s := startScripted(t)
	inline, _ := s.transports(t, time.Minute)
	for range 3 {
		s.observe(t.Context(), inline, "GET", "/")
	}
	if s.connections.Load() != 1 {
		t.Fatalf("%d connections", s.connections.Load())
	}
	// The answer to a request that the transport knows nothing of stands for bytes that come late.
	kept := inline.idle.take()
	_, _ = io.WriteString(kept.socket, "GET / HTTP/1.1\r\nHost: h\r\n\r\n")
	eventually(t, "the probe to notice", func() bool { return !kept.probe.silent() })
	if inline.idle.put(kept); inline.idle.take() != nil {
		t.Error("a connection with unread bytes was taken")
	}
}

func TestInlineRequestsEndWithTheirContextOrTimeout(t *testing.T) {
	s := startScripted(t)
	inline, _ := s.transports(t, 100*time.Millisecond)
	s.answer.Store(new(""))
	out, _ := http.NewRequest("GET", s.address.String()+"/odd", nil)
	if response, err := inline.RoundTrip(out); !isTimeout(err) {
		t.Errorf("got %v, %v", response, err)
	}

	inline.timeout = time.Minute
	s.answer.Store(new(ok + "Content-Length: 9\r\n\r\n"))
	ctx, cancel := context.WithCancelCause(t.Context())
	response, err := inline.RoundTrip(out.WithContext(ctx))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	cancel(io.ErrNoProgress)
	if _, err := io.ReadAll(response.Body); !errors.Is(err, io.ErrNoProgress) {
		t.Errorf("the body ended with %v", err)
	}
}

func BenchmarkTransports(b *testing.B) {
	s := startScripted(b)
	inline, standard := s.transports(b, time.Minute)
	for name, via := range map[string]http.RoundTripper{"inline": inline, "net-http": standard} {
		b.Run(name, func(b *testing.B) {
			out, _ := http.NewRequestWithContext(b.Context(), "GET", s.address.String(), nil)
			b.ReportAllocs()
			for b.Loop() {
				if _, err := exchange(via, out); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
