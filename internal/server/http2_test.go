package server

import (
	"io"
	"net"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/herdgate/herdgate/internal/config"
)

// writeCounter is a listener that counts the writes on its connections.
type writeCounter struct {
	net.Listener
	writes atomic.Int64
}

type countedConn struct {
	*net.TCPConn
	writes *atomic.Int64
}

func (l *writeCounter) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return countedConn{conn.(*net.TCPConn), &l.writes}, nil
}

func (c countedConn) Write(data []byte) (int, error) {
	c.writes.Add(1)
	return c.TCPConn.Write(data)
}

func TestASmallHTTP2ResponseTakesOneWrite(t *testing.T) {
	const requests = 100
	cache, logger := cacheOfBareOrigin(t)
	pair, trust := writeKeyPair(t)
	socket, err := listen("LISTEN", "127.0.0.1:0")
	succeed(t, err)
	counter := &writeCounter{Listener: socket}
	f, err := newFront(config.Settings{HitLane: true, TLSCert: pair, TLSKey: pair}, counter, cache, logger)
	succeed(t, err)
	go func() { _ = f.serve() }()
	t.Cleanup(func() { _ = f.server.Close() })
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: trust, ForceAttemptHTTP2: true}}
	t.Cleanup(client.CloseIdleConnections)

	for _, path := range []string{"/", "/private"} {
		counter.writes.Store(0)
		for range requests {
			response, err := client.Get("https://" + socket.Addr().String() + path)
			succeed(t, err)
			size, err := io.Copy(io.Discard, response.Body)
			if succeed(t, response.Body.Close()); err != nil || size != pageSize || response.ProtoMajor != 2 {
				t.Fatalf("%s: %d bytes over %s: %v", path, size, response.Proto, err)
			}
		}
		// The rest is for the handshake, and for headers that go out alone because the machine is busy.
		if writes := counter.writes.Load(); writes > requests*3/2 {
			t.Errorf("%s: %d writes for %d responses", path, writes, requests)
		}
	}
}
