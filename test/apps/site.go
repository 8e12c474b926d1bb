package apps

import (
	"bytes"
	"io"
	"net"
	"strings"
	"sync"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// Site is an application behind one herdgate.
type Site struct {
	*App
	Proxy *rig.Proxy
	tap   *tap
}

// Behind starts a herdgate in front of the application, with --origin and these flags.
func (a *App) Behind(t testing.TB, flags ...string) *Site {
	t.Helper()
	return (&Site{App: a, tap: startTap(t, a.address)}).Replica(t, flags...)
}

// Replica starts another herdgate with the same --origin.
func (s *Site) Replica(t testing.TB, flags ...string) *Site {
	t.Helper()
	proxy := rig.TestProxy(t, append([]string{"--origin", s.tap.address}, flags...)...)
	return &Site{App: s.App, Proxy: proxy, tap: s.tap}
}

func (s *Site) address() string { return strings.TrimPrefix(s.Proxy.URL, "http://") }

// OriginCalls counts the GETs for a target that the site's replicas have sent to the application.
func (s *Site) OriginCalls(target string) int {
	s.tap.mutex.Lock()
	defer s.tap.mutex.Unlock()
	return bytes.Count(s.tap.sent, []byte("GET "+target+" HTTP/1.1\r\n"))
}

// tap relays TCP connections to an application unchanged, and records what is sent to it.
type tap struct {
	address string
	mutex   sync.Mutex
	sent    []byte
}

func startTap(t testing.TB, application string) *tap {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	p := &tap{address: listener.Addr().String()}
	go func() {
		for {
			front, err := listener.Accept()
			if err != nil {
				return
			}
			go p.relay(front, application)
		}
	}()
	return p
}

// relay closes both connections when either ends. herdgate reports any failure to its visitor.
func (p *tap) relay(front net.Conn, application string) {
	defer func() { _ = front.Close() }()
	back, err := net.Dial("tcp", application)
	if err != nil {
		return
	}
	go func() {
		_, _ = io.Copy(back, io.TeeReader(front, p))
		_ = back.Close()
	}()
	_, _ = io.Copy(front, back)
}

func (p *tap) Write(chunk []byte) (int, error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.sent = append(p.sent, chunk...)
	return len(chunk), nil
}
