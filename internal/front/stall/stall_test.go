package stall

import (
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"testing"
	"time"
)

func connect(t *testing.T, limit time.Duration) (server, client net.Conn) {
	socket, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	if client, err = net.Dial("tcp", socket.Addr().String()); err != nil {
		t.Fatal(err)
	}
	if server, err = (Listener{Listener: socket, Limit: limit}).Accept(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _, _ = socket.Close(), server.Close(), client.Close() })
	return server, client
}

func TestAClientThatStopsReadingIsDropped(t *testing.T) {
	server, _ := connect(t, 20*time.Millisecond)
	if _, err := server.Write(make([]byte, 64<<20)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

func TestAnOldDeadlineIsRenewed(t *testing.T) {
	server, client := connect(t, time.Minute)
	go func() { _, _ = io.Copy(io.Discard, client) }()
	if err := server.(*Conn).Socket.SetWriteDeadline(time.Now().Add(-time.Hour)); err != nil {
		t.Fatal(err)
	}
	if n, err := server.Write(make([]byte, 1<<20)); n != 1<<20 || err != nil {
		t.Errorf("wrote %d, %v", n, err)
	}
}

func TestAReadDeadlineHoldsWheneverItIsSet(t *testing.T) {
	server, client := connect(t, time.Minute)
	c := server.(*Conn)
	for _, deadline := range []time.Time{time.Unix(1, 0), time.Now().Add(time.Millisecond)} {
		_ = c.SetReadDeadline(deadline)
		if _, err := c.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("set before the read: %v", err)
		}
	}
	_ = c.SetReadDeadline(time.Time{})
	go func() {
		for reading := false; !reading; runtime.Gosched() {
			c.mutex.Lock()
			reading = c.readers > 0
			c.mutex.Unlock()
		}
		_ = c.SetReadDeadline(time.Unix(1, 0))
	}()
	if _, err := c.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("set during the read: %v", err)
	}
	_ = c.SetReadDeadline(time.Time{})
	_, _ = client.Write([]byte("x"))
	if n, err := c.Read(make([]byte, 1)); n != 1 {
		t.Errorf("cleared: %v", err)
	}
}
