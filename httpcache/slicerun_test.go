package httpcache

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
)

// series has 44 slices.
var series = strings.Repeat(film, 10)

// oneSliceAtATime answers a range with its first slice only, so each slice takes a request.
func oneSliceAtATime(handle http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var first int
		if _, err := fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-", &first); err == nil {
			r = r.Clone(r.Context())
			r.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", first, first+9))
		}
		handle(w, r)
	}
}

func TestDownloadAfterASmallRangeTakesGrowingRuns(t *testing.T) {
	s := startedSite(t, file(series))
	s.expectBody(200, series)
	s.expectRanges("0-9 10-49 50-249 250-439")
}

func TestColdResumeWithAnOutdatedIfRangeTakesGrowingRuns(t *testing.T) {
	s := slicedSite(t, file(series))
	s.expectBody(200, series, "Range: bytes=405-", `If-Range: "0"`)
	s.expectRanges("400- 0-39 40-199 200-399")
}

func TestRunEndsWithTheClientsRange(t *testing.T) {
	s := startedSite(t, file(series))
	s.expectBody(206, series[105:121], "Range: bytes=105-120")
	s.expectRanges("0-9 100-129")
}

func TestRunEndsWhereAnotherClientIs(t *testing.T) {
	s := startedSite(t, file(film))
	asked, release, other := make(chan struct{}), make(chan struct{}), make(chan got)
	s.origin(before("30-43", func() { close(asked); <-release }, before("10-29", func() { close(release) }, file(film))))
	go func() { other <- s.do("GET", "/", "Range: bytes=30-") }()
	<-asked
	s.expectBody(200, film)
	if g := <-other; g.body != film[30:] {
		t.Errorf("the other client got %q", g)
	}
	s.expectRanges("0-9 30-43 10-29")
}

func TestOriginThatShortensARunIsAskedForTheRest(t *testing.T) {
	s := startedSite(t, oneSliceAtATime(file(film)))
	s.expectBody(200, film)
	s.expectRanges("0-9 10-43 20-43 30-43 40-43")
}

func TestRunIsClosedWhenItsClientLeaves(t *testing.T) {
	t.Parallel()
	s := startedSite(t, file(series))
	asked, left, closed := make(chan struct{}), make(chan struct{}), make(chan struct{})
	s.origin(func(w http.ResponseWriter, r *http.Request) {
		close(asked)
		<-left
		chunked(partial("bytes 100-139/440", series[100:110]))(w, r)
		<-r.Context().Done()
		close(closed)
	})
	client, err := net.Dial("tcp", s.front.Listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	_, _ = io.WriteString(client, "GET / HTTP/1.1\r\nHost: "+s.front.Listener.Addr().String()+"\r\nRange: bytes=100-\r\n\r\n")
	<-asked
	_ = client.Close()
	s.until("the client to leave", func() bool { return s.cache.downloads.Readers() == 0 })
	close(left)
	<-closed
	s.expectRanges("0-9 100-139")
}
