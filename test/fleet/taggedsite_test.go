package fleet

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// taggedSite is an application that tags its pages, behind some replicas. Every
// page's body is the site's edition. Requests are written out, as their senders write them.
type taggedSite struct {
	*fleet
	edition atomic.Int64
	// fields has the response fields of a path, as one "Name: value".
	fields sync.Map
	// A request with X-Slow reads the edition, reports on arrived and waits for release.
	arrived, release chan struct{}
	slow             atomic.Bool
	// unsafe counts the requests that were not GETs.
	unsafe atomic.Int64
}

// startTaggedSite gives the replicas a Redis if there are several.
func startTaggedSite(t *testing.T, size int, flags ...string) *taggedSite {
	s := &taggedSite{fleet: newFleet(t), arrived: make(chan struct{}, 1), release: make(chan struct{}, 1)}
	origin := httptest.NewServer(s)
	t.Cleanup(origin.Close)
	flags = append(flags, "--origin", origin.URL)
	if size > 1 {
		flags = append(flags, "--redis-url", rig.TestRedis(t).URL)
	}
	for range size {
		s.replicas = append(s.replicas, rig.TestProxy(t, flags...))
	}
	if size > 1 {
		s.awaitWhole()
	}
	return s
}

func (s *taggedSite) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	edition := s.edition.Load()
	if r.Method != http.MethodGet {
		s.unsafe.Add(1)
	}
	if r.Header.Get("X-Slow") != "" && s.slow.Swap(false) {
		s.arrived <- struct{}{}
		select {
		case <-s.release:
		case <-r.Context().Done():
		}
	}
	if field, found := s.fields.Load(r.URL.Path); found {
		if name, value, found := strings.Cut(field.(string), ": "); found {
			w.Header().Set(name, value)
		}
	}
	w.Header().Set("Cache-Control", "max-age=600")
	w.Header().Set("Vary", "X-Slow")
	_, _ = fmt.Fprint(w, edition)
}

// requestText takes a method with its target, and fields as "Name: value".
func requestText(host, line string, fields ...string) string {
	return strings.Join(append([]string{line + " HTTP/1.1", "Host: " + host}, fields...), "\r\n") + "\r\n\r\n"
}

// pipeline writes requests to one connection in a single write, and returns a function that reads the next reply.
func pipeline(t *testing.T, replica *rig.Proxy, requests ...string) (next func() reply) {
	t.Helper()
	connection, err := net.Dial("tcp", strings.TrimPrefix(replica.URL, "http://"))
	must(t, err)
	t.Cleanup(func() { _ = connection.Close() })
	must(t, connection.SetDeadline(time.Now().Add(25*time.Second)))
	_, err = io.WriteString(connection, strings.Join(requests, ""))
	must(t, err)
	reader := bufio.NewReader(connection)
	return func() reply {
		t.Helper()
		response, err := http.ReadResponse(reader, nil)
		must(t, err)
		body, err := io.ReadAll(response.Body)
		must(t, err)
		return reply{status: response.StatusCode, header: response.Header, body: string(body), cacheStatus: response.Header.Get("Cache-Status")}
	}
}

// wantAnswer sends a request to the first replica.
func (s *taggedSite) wantAnswer(t *testing.T, status int, request string) reply {
	t.Helper()
	answer := pipeline(t, s.replicas[0], request)()
	if answer.status != status {
		t.Fatalf("got %d %q, want %d for %.300q", answer.status, answer.body, status, request)
	}
	return answer
}

// wantEdition reads a page on every replica, and returns the last reply.
func (s *taggedSite) wantEdition(t *testing.T, edition int64, host, target string, fields ...string) (last reply) {
	t.Helper()
	for index, replica := range s.replicas {
		if last = pipeline(t, replica, requestText(host, "GET "+target, fields...))(); last.body != fmt.Sprint(edition) {
			t.Errorf("replica %d gave %.80q (%s) for %s%s %q, want edition %d", index, last.body, last.cacheStatus, host, target, fields, edition)
		}
	}
	return last
}

// cacheThenEdit has every replica store some pages of a host, and then changes the site.
func (s *taggedSite) cacheThenEdit(t *testing.T, host string, targets ...string) (old, edited int64) {
	t.Helper()
	old = s.edition.Load()
	for _, target := range targets {
		s.wantEdition(t, old, host, target)
	}
	edited = s.edition.Add(1)
	for _, target := range targets {
		s.wantEdition(t, old, host, target)
	}
	return old, edited
}

// startSlowFetch has the last replica fetch another variant of a page. finish lets the origin answer, and waits for that.
func (s *taggedSite) startSlowFetch(t *testing.T, host, target string) (finish func()) {
	t.Helper()
	s.slow.Store(true)
	next := pipeline(t, s.replicas[len(s.replicas)-1], requestText(host, "GET "+target, slowVariant))
	select {
	case <-s.arrived:
	case <-time.After(25 * time.Second):
		t.Fatal("the slow fetch did not reach the origin")
	}
	return func() {
		s.release <- struct{}{}
		next()
	}
}

const slowVariant = "X-Slow: 1"
