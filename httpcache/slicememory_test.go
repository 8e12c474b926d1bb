package httpcache

import (
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/herdgate/herdgate/store"
)

// narrowListener keeps the sockets' buffers from taking in a whole object.
type narrowListener struct{ net.Listener }

func (l narrowListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err == nil {
		err = conn.(*net.TCPConn).SetWriteBuffer(128 << 10)
	}
	return conn, err
}

// herdSite has an object six times the size of its only tier. start begins a download, and returns the function that reads it.
func herdSite(t *testing.T) (s *site, start func() (finish func())) {
	const sliceSize = 256 << 10
	memory, err := store.Open(store.Options{MemorySize: 8 * sliceSize})
	if err != nil {
		t.Fatal(err)
	}
	body := incompressible(48 * sliceSize)
	s = slicedSite(t, file(body), func(o *Options) { o.Store, o.SliceSize, o.MaxObjectSize = memory, sliceSize, sliceSize })
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := &http.Server{Handler: s.cache, ReadHeaderTimeout: time.Minute}
	go func() { _ = server.Serve(narrowListener{listener}) }()
	t.Cleanup(func() { _ = server.Close() })
	return s, func() func() {
		response, err := s.front.Client().Get("http://" + listener.Addr().String()) //nolint:bodyclose // the returned function closes it
		if err != nil {
			t.Fatal(err)
		}
		return func() {
			defer func() { _ = response.Body.Close() }()
			var got strings.Builder
			if _, err := io.Copy(&got, response.Body); err != nil || got.String() != body {
				t.Errorf("got %d bytes that are not the object: %v", got.Len(), err)
			}
		}
	}
}

func TestStalledClientDoesNotStopAnotherAndGetsItsObjectLater(t *testing.T) {
	s, start := herdSite(t)
	fast, stalled := start(), start()
	fast()
	stalled()
	s.until("the slices to be released", func() bool { return s.cache.store.Budget().Used() == 0 })
}
