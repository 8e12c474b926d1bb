package httpcache

import (
	"context"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/herdgate/herdgate/internal/cache/policy"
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

// anyAwaited reports whether some client waits for another.
func (all *herds) anyAwaited() bool {
	all.mutex.Lock()
	defer all.mutex.Unlock()
	for _, h := range all.byObject {
		for m := range h.members {
			if m.moved != nil {
				return true
			}
		}
	}
	return false
}

func TestHerdFetchesAnObjectLargerThanMemoryOnce(t *testing.T) {
	s, start := herdSite(t)
	fast, late := start(), start()
	done, finished := context.WithCancel(t.Context())
	go func() { defer finished(); fast() }()
	s.until("the fast client to wait or finish", func() bool { return done.Err() != nil || s.cache.parking.herds.anyAwaited() })
	late()
	<-done.Done()
	s.expectRanges("-")
	s.until("the pins to be released", func() bool { return s.cache.store.Budget().Used() == 0 })
}

func TestStalledClientDoesNotStopAnotherAndGetsItsObjectLater(t *testing.T) {
	_, start := herdSite(t)
	fast, stalled := start(), start()
	fast()
	stalled()
}

const mebibyte = 1 << 20

var testPacing = pacing{window: 4 * mebibyte, reach: 32 * mebibyte}

func sliceNumber(n int64) policy.Span {
	return policy.Span{Start: n * mebibyte, End: (n + 1) * mebibyte}
}

func slicesFrom(first, end int64) policy.Span {
	return policy.Span{Start: first * mebibyte, End: end * mebibyte}
}

// waitAt moves m to a slice, and returns how long it waits before it may fetch that.
func waitAt(t *testing.T, m *member, n int64) time.Duration {
	began := time.Now()
	m.moveTo(sliceNumber(n), testPacing)
	if err := m.awaitSlower(t.Context(), testPacing); err != nil {
		t.Error(err)
	}
	return time.Since(began)
}

func TestClientWaitsOnlyForOneThatWillUseItsSlice(t *testing.T) {
	for name, c := range map[string]struct {
		own, other policy.Span
		at         int64
		want       time.Duration
	}{
		"past the window":           {slicesFrom(0, 99), slicesFrom(0, 99), 5, herdPatience},
		"within the window":         {slicesFrom(0, 99), slicesFrom(0, 99), 4, 0},
		"further than memory holds": {slicesFrom(0, 99), slicesFrom(0, 99), 33, 0},
		"after a seek":              {slicesFrom(9, 99), slicesFrom(0, 99), 9, 0},
		"the other ends earlier":    {slicesFrom(0, 99), slicesFrom(0, 5), 5, 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			var all herds
			all.join("film", c.other)
			if got := waitAt(t, all.join("film", c.own), c.at); got != c.want {
				t.Errorf("%s: waited %v, want %v", name, got, c.want)
			}
		})
	}
}

func TestSlowClientsDelayFastOnesOnceAndStayTogether(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var all herds
		join := func() *member { return all.join("film", slicesFrom(0, 99)) }
		slow, _, fast := join(), join(), join()
		if first, second := waitAt(t, fast, 5), waitAt(t, fast, 6); first != herdPatience || second != 0 {
			t.Errorf("the fast client waited %v, then %v", first, second)
		}
		if waitAt(t, slow, 5) == 0 {
			t.Error("the slow clients no longer wait for each other")
		}
	})
}

func TestWaitingIsBoundedByTheBytesRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var all herds
		fast, total := all.join("film", slicesFrom(0, 99)), time.Duration(0)
		for n := range int64(20) {
			all.join("film", slicesFrom(0, 99)) // and stalls
			total += waitAt(t, fast, 5+n)
		}
		if want := herdPatience + 19*patiencePerMiB; total != want {
			t.Errorf("waited %v, want %v", total, want)
		}
	})
}

func TestPinsOfAllObjectsAreBoundedAndEndWithTheirClients(t *testing.T) {
	var all herds
	var behind []*member
	entry := store.NewEntry(store.Response{}, store.Stamp{})
	for _, name := range []string{"a", "b", "c"} {
		behind = append(behind, all.join(name, slicesFrom(0, 99)))
		ahead := all.join(name, slicesFrom(0, 99))
		for n := range int64(9) {
			ahead.moveTo(sliceNumber(n), testPacing)
			ahead.share(sliceNumber(n), entry, testPacing)
		}
		ahead.leave(testPacing)
	}
	if all.pinned != pinnedWindows*testPacing.window || behind[0].pinned(sliceNumber(1)) != nil || behind[2].pinned(sliceNumber(1)) != entry {
		t.Errorf("%d bytes are pinned, and want those of the latest objects", all.pinned)
	}
	for _, m := range behind {
		m.leave(testPacing)
	}
	if all.pinned != 0 || len(all.byObject) != 0 {
		t.Errorf("%d bytes and %d objects are left", all.pinned, len(all.byObject))
	}
}
