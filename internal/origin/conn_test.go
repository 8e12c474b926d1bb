package origin

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// watchedListener counts its open connections, and can make those accepted so far go silent.
type watchedListener struct {
	net.Listener
	accepted, open, silentUpTo atomic.Int64
}

type watchedConn struct {
	net.Conn
	listener *watchedListener
	number   int64
	once     sync.Once
}

func (l *watchedListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	l.open.Add(1)
	return &watchedConn{Conn: conn, listener: l, number: l.accepted.Add(1)}, nil
}

func (c *watchedConn) Write(data []byte) (int, error) {
	if c.number <= c.listener.silentUpTo.Load() {
		return len(data), nil
	}
	return c.Conn.Write(data)
}

func (c *watchedConn) Close() error {
	c.once.Do(func() { c.listener.open.Add(-1) })
	return c.Conn.Close()
}

func tellPeer(w http.ResponseWriter, r *http.Request) {
	_, _ = io.WriteString(w, r.Proto+" "+r.RemoteAddr)
}

func TestConnectionIsKeptUntilItsAge(t *testing.T) {
	for protocol, version := range map[string]string{"http": "HTTP/1.1", "h2": "HTTP/2.0"} {
		t.Run(protocol, func(t *testing.T) {
			listener := &watchedListener{Listener: listen(t, "tcp", "127.0.0.1:0")}
			b := startBackend(t, protocol, listener, tellPeer)
			p := openPool(t, PoolOptions{CAs: b.cas, ConnectionAge: time.Hour}, b.address)
			first := get(t, p, "/")
			if second := get(t, p, "/"); second != first || !strings.HasPrefix(first, version) {
				t.Fatalf("a young connection was not reused: %s, then %s", first, second)
			}
			g := p.transports[patience].links[0].current.Load()
			g.born = g.born.Add(-time.Hour)
			if get(t, p, "/") == first {
				t.Error("a request started on an old connection")
			}
			eventually(t, "the old connection is closed", func() bool { return listener.open.Load() == 1 })
		})
	}
}

func TestConnectionAgeFailsNoWrite(t *testing.T) {
	for _, protocol := range []string{"http", "h2"} {
		b := startBackend(t, protocol, nil, says(""))
		p := openPool(t, PoolOptions{CAs: b.cas, ConnectionAge: 2 * time.Millisecond}, b.address)
		var clients sync.WaitGroup
		for range 4 {
			clients.Go(func() {
				for range 30 {
					if body, err := exchange(p.Transport(patience), newRequest(http.MethodPost, "/", strings.NewReader("x"))); body != "x" {
						t.Errorf("%s: got %q, %v", protocol, body, err)
					}
				}
			})
		}
		clients.Wait()
	}
}

func TestSilentHTTP2ConnectionIsReplacedWithinTheTimeout(t *testing.T) {
	listener := &watchedListener{Listener: listen(t, "tcp", "127.0.0.1:0")}
	b := startBackend(t, "h2", listener, tellPeer)
	via := openPool(t, PoolOptions{CAs: b.cas}, b.address).Transport(3 * time.Second)
	first, err := exchange(via, newRequest(http.MethodGet, "/", nil))
	if err != nil {
		t.Fatal(err)
	}
	listener.silentUpTo.Store(listener.accepted.Load())
	for range 2 {
		if next, err := exchange(via, newRequest(http.MethodGet, "/", nil)); err != nil || next == first {
			t.Fatalf("after %s went silent: %q, %v", first, next, err)
		}
	}
}

func TestAnswerToAnUnreadUploadArrives(t *testing.T) {
	page := strings.Repeat("refused ", 1000)
	upload := make([]byte, 16<<20)
	for protocol, status := range map[string]int{"http": 413, "https": 401} {
		b := startBackend(t, protocol, nil, func(w http.ResponseWriter, _ *http.Request) {
			conn, _, _ := http.NewResponseController(w).Hijack()
			_, _ = fmt.Fprintf(conn, "HTTP/1.1 %d No\r\nContent-Length: %d\r\n\r\n%s", status, len(page), page)
			if secure, ok := conn.(*tls.Conn); ok {
				conn = secure.NetConn()
			}
			_ = conn.Close()
		})
		via := openPool(t, PoolOptions{CAs: b.cas}, b.address).Transport(patience)
		for range 20 {
			out := newRequest(http.MethodPost, "/", bytes.NewReader(upload))
			out.ContentLength = int64(len(upload))
			if body, err := exchange(via, out); body != page {
				t.Fatalf("%s: got %d bytes, %v", protocol, len(body), err)
			}
		}
	}
}

func TestCloseLetsAResponseFinishAndThenClosesItsConnection(t *testing.T) {
	for _, protocol := range []string{"http", "h2"} {
		release, listener := make(chan struct{}), &watchedListener{Listener: listen(t, "tcp", "127.0.0.1:0")}
		b := startBackend(t, protocol, listener, func(w http.ResponseWriter, _ *http.Request) {
			w.(http.Flusher).Flush()
			<-release
			_, _ = io.WriteString(w, "whole")
		})
		p := openPool(t, PoolOptions{CAs: b.cas}, b.address)
		response, err := p.Transport(patience).RoundTrip(newRequest(http.MethodGet, "/", nil))
		p.Close()
		if close(release); err != nil {
			t.Fatal(err)
		}
		if body, err := io.ReadAll(response.Body); string(body) != "whole" {
			t.Errorf("%s: got %q, %v", protocol, body, err)
		}
		_ = response.Body.Close()
		eventually(t, "the connection is closed", func() bool { return listener.open.Load() == 0 })
	}
}

func TestNTLMGetsAConnectionOfItsOwn(t *testing.T) {
	p := openPool(t, PoolOptions{}, startBackend(t, "http", nil, tellPeer).address)
	out := newRequest(http.MethodGet, "/", nil)
	out.Header.Set("Authorization", "NTLM abc")
	if signedIn, err := exchange(p.Transport(patience), out); err != nil || signedIn == get(t, p, "/") {
		t.Errorf("connection %s was shared; error %v", signedIn, err)
	}
}
