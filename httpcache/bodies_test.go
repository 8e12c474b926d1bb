package httpcache

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/store"
)

// smallSite has a memory tier of 16 MiB, and as much again for the bodies outside it.
func smallSite(t *testing.T) *site {
	small, err := store.Open(store.Options{MemorySize: 16 << 20})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = small.Close() })
	return newSite(t, func(o *Options) { o.Store, o.MaxFillBytes, o.MaxObjectSize = small, 0, 8<<20 })
}

// start returns a response of which the client has read only the header.
func (s *site) start(target string) *http.Response {
	response, err := s.front.Client().Get(s.front.URL + target)
	if err != nil {
		s.t.Fatalf("%v", err)
	}
	s.t.Cleanup(func() { _ = response.Body.Close() })
	return response
}

func bodyFor(target string, size int) string { return strings.Repeat(target+" ", size)[:size] }

func TestSlowReadersStayInsideTheBudgetAndAreServedWhole(t *testing.T) {
	const size = 7 << 20
	s := smallSite(t)
	s.origin(func(w http.ResponseWriter, r *http.Request) {
		reply200(bodyFor(r.URL.Path, size), "Cache-Control: max-age=600", fmt.Sprint("Content-Length: ", size))(w, r)
	})
	var slow []*http.Response
	for i := range 8 {
		slow = append(slow, s.start(fmt.Sprint("/", i)))
		if status := slow[i].Header.Get("Cache-Status"); !strings.HasSuffix(status, "stored") {
			t.Errorf("newcomer %d: %s", i, status)
		}
		if s.settle(i + 1); s.cache.store.Budget().Used() > 24<<20 {
			t.Fatalf("%d bytes are held outside the tier for %d readers", s.cache.store.Budget().Used(), i+1)
		}
	}
	for i, response := range slow {
		if body, err := io.ReadAll(response.Body); err != nil || string(body) != bodyFor(fmt.Sprint("/", i), size) {
			t.Errorf("reader %d got %d bytes, %v", i, len(body), err)
		}
	}
	s.until("an empty budget", func() bool { return s.cache.store.Budget().Used() == 0 })
}

func TestSlowDownloadsDoNotStopOthersCoalescing(t *testing.T) {
	s := smallSite(t)
	s.origin(func(w http.ResponseWriter, r *http.Request) {
		reply200("", "Cache-Control: max-age=600")(w, r)
		for chunk := make([]byte, 1<<20); r.Context().Err() == nil; {
			_, _ = w.Write(chunk)
		}
	})
	for i := range 4 {
		s.start(fmt.Sprint("/", i))
	}
	s.settle(4)
	page := bodyFor("page", 1<<20)
	handle, release := held(reply200(page, "Cache-Control: max-age=600"))
	s.origin(handle)
	answers := []<-chan got{s.lead(), s.park(), s.park()}
	close(release)
	for _, answer := range answers {
		if g := <-answer; g.body != page {
			t.Errorf("got %d bytes, %v", len(g.body), g.header)
		}
	}
	if g := s.do("GET", "/"); s.calls() != 5 || !strings.Contains(g.header.Get("Cache-Status"), "hit") {
		t.Errorf("%d calls, then %v", s.calls()-4, g.header)
	}
}

func TestARefreshThatFindsNoRoomKeepsTheEntry(t *testing.T) {
	s := newSite(t)
	page := bodyFor("page", 1<<20)
	s.origin(reply200(page, "Cache-Control: max-age=1, stale-while-revalidate=600", "Content-Length: 1048576"))
	s.do("GET", "/")
	s.settle(1)
	release, _ := s.cache.store.Budget().Borrow(t.Context(), s.options.MaxFillBytes)
	defer release()
	s.wait(1)
	s.do("GET", "/")
	s.settle(2)
	if g := s.do("GET", "/"); g.body != page || !strings.HasSuffix(g.String(), "detail=stale-while-revalidate]") || s.calls() != 2 {
		t.Errorf("%d calls, then %v", s.calls(), g.header)
	}
}

func TestTheStoresOwnMethodsGiveALargeBodyWhole(t *testing.T) {
	s := newSite(t)
	page := bodyFor("page", 1<<20)
	s.origin(reply200(page, "Cache-Control: max-age=60"))
	s.do("GET", "/")
	entry, _ := s.cache.store.Get(s.front.URL+"/", http.Header{})
	variants, _ := s.cache.store.Variants(t.Context(), s.front.URL+"/")
	if entry == nil || string(entry.Body) != page || len(variants) != 1 || string(variants[0].Body) != page {
		t.Error("the body is not in Entry.Body")
	}
}
