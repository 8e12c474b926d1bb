package lane

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"runtime"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/front/stall"
	"github.com/herdgate/herdgate/store"
)

func TestAResumedBodyEndsWhenItsClientLeaves(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("elsewhere only the origin's time-out ends it")
	}
	t.Parallel()
	const size = 15 << 20
	body := noise(size)
	var filled atomic.Bool
	resumed, ended := make(chan struct{}), make(chan struct{})
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/first" && filled.Swap(true) {
			close(resumed)
			<-r.Context().Done()
			close(ended)
			return
		}
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("Content-Length", strconv.Itoa(size))
		_, _ = w.Write(body)
	}))
	defer origin.Close()
	entries, err := store.Open(store.Options{MemorySize: 64 << 20})
	must(t, err)
	originURL, err := url.Parse(origin.URL)
	must(t, err)
	cache, err := httpcache.New(httpcache.Options{Origin: originURL, Store: entries, OriginTimeout: time.Hour, Logger: slog.New(slog.DiscardHandler)})
	must(t, err)
	defer func() { _ = cache.Close(); _ = entries.Close() }()
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	var reached atomic.Int64
	server := &http.Server{IdleTimeout: time.Hour, ReadHeaderTimeout: time.Hour, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		reached.Add(1)
		cache.ServeHTTP(w, r)
	})}
	listener := Listen(stall.Listener{Listener: socket, Limit: time.Hour}, server, cache)
	go func() { _ = server.Serve(listener) }()
	defer func() { _ = server.Close() }()

	start := func() *net.TCPConn {
		conn := dial(t, socket.Addr().String())
		must(t, conn.SetReadBuffer(64<<10))
		_, err := io.WriteString(conn, get("/first", "Connection: close"))
		must(t, err)
		return conn
	}
	first := start()
	_, err = io.Copy(io.Discard, first)
	must(t, errors.Join(err, first.Close()))
	slow := start()
	_, err = io.CopyN(io.Discard, slow, 1000)
	must(t, err)
	if reached.Load() != 1 {
		t.Fatal("the lane did not answer the hit")
	}

	// The entry leaves the tier, and its bytes then make room for another large body.
	stored, _ := entries.Lookup("http://h/first", http.Header{})
	entries.Drop(stored)
	release, granted := entries.Budget().Borrow(t.Context(), 30<<20)
	if !granted {
		t.Fatal("the stalled body kept its memory")
	}
	release()
	go func() { _, _ = io.Copy(io.Discard, slow) }()
	for _, step := range []struct {
		event chan struct{}
		what  string
	}{{resumed, "the body to be resumed"}, {ended, "the origin's request to end"}} {
		select {
		case <-step.event:
			_ = slow.Close()
		case <-time.After(20 * time.Second):
			t.Fatalf("waited in vain for %s", step.what)
		}
	}
}
