package httpcache

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/respond"
)

// as200 sends 200 in place of 206.
type as200 struct{ http.ResponseWriter }

func (w as200) WriteHeader(status int) {
	if status == http.StatusPartialContent {
		status = http.StatusOK
	}
	w.ResponseWriter.WriteHeader(status)
}

func TestRangeAnsweredWith200IsAPart(t *testing.T) {
	for _, body := range []string{film[:15], film} {
		s := slicedSite(t, func(w http.ResponseWriter, r *http.Request) { file(body)(as200{w}, r) })
		s.expectBody(206, "aa", "Range: bytes=0-1")
		s.expectBody(200, body)
		if g := s.expect("200 " + body + " [hit; ttl=60; detail=memory]"); g.header.Get("Content-Range") != "" {
			t.Errorf("the whole has %v", g.header)
		}
	}
}

func TestPrivateRangeAnsweredWith200IsCutForItsClient(t *testing.T) {
	s := slicedSite(t, func(w http.ResponseWriter, r *http.Request) { file(film, "Cache-Control: private")(as200{w}, r) })
	s.expectBody(206, "Bc", "Range: bytes=19-20")
}

func TestPartWith200IsNeverStoredAsTheWhole(t *testing.T) {
	for _, sliceSize := range []int64{0, 10} {
		for _, contentRange := range []string{"bytes 0-29/44", "bytes 0-29/*", "bytes 14-43/44"} {
			s := newSite(t, func(o *Options) { o.SliceSize = sliceSize })
			s.origin(wholeFile(film[:30], "Content-Range: "+contentRange))
			s.expect("200 " + film[:30] + " [fwd=uri-miss; detail=bad-range]")
			s.origin(file(film))
			s.expectBody(200, film)
		}
	}
}

func TestWeakETagWithAnOldDateIsSlicedByTheDate(t *testing.T) {
	const modified = "Last-Modified: Mon, 01 Jan 2029 00:00:00 GMT"
	s := startedSite(t, file(film, `Etag: W/"1"`, modified))
	s.expectBody(200, film)
	s.expect("200 " + film + " [hit; ttl=60; detail=memory]")
	s.wait(61)
	s.expect("200 " + film + " [fwd=stale; fwd-status=304; stored]")

	for _, changed := range [][]string{{`Etag: W/"2"`, modified}, {`Etag: W/"1"`, "Last-Modified: Tue, 02 Jan 2029 00:00:00 GMT"}} {
		s = startedSite(t, file(film, `Etag: W/"1"`, modified))
		s.origin(file(remake, changed...))
		s.expectBody(200, remake)
	}
}

func TestDownloadOutlastsItsTokenOrSignature(t *testing.T) {
	for name, c := range map[string]struct{ target, credential, vary string }{
		"token": {"/", "Authorization: Bearer 1", ""}, "cookie": {"/", "Cookie: session=1", "Vary: Cookie"}, "signed URL": {"/?expires=1&signature=s", "", ""},
		"signed path": {"/0cc175b9c0f1b6a831c399e269772661/film", "", ""}, "expiry in the path": {"/s/1893456000/film", "", ""},
	} {
		t.Run(name, func(t *testing.T) {
			var requestsLeft atomic.Int64
			requestsLeft.Store(3)
			s := slicedSite(t, func(w http.ResponseWriter, r *http.Request) {
				if requestsLeft.Add(-1) < 0 {
					replyWith(403, "expired")(w, r)
				} else {
					file(series, "Cache-Control: public, max-age=60", c.vary)(w, r)
				}
			})
			s.do("GET", c.target, c.credential, "Range: bytes=0-1")
			s.do("GET", c.target, c.credential, "Range: bytes=200-201") // a stored slice must not end the request either
			if g := s.do("GET", c.target, c.credential); g.body != series {
				t.Errorf("got %d of %d bytes", len(g.body), len(series))
			}
			s.expectRanges("0-9 200-209 10-439")
		})
	}
}

func TestADownloadThatHasBegunWaitsOutAFullOrigin(t *testing.T) {
	s := slicedSite(t, file(film), func(o *Options) { o.OriginCapacity, o.QueueTimeout = 1, 200*time.Millisecond })
	s.expectBody(206, "aa", "Range: bytes=0-1")
	entry, _ := s.cache.store.Lookup(s.front.URL+"/", s.cache.routing.Load().table.Value.viewOf(s.front.URL+"/", nil))
	r := s.cache.routing.Load().table.Value
	body, _ := s.cache.slices(r, causeMiss).Body(entry, r.viewOf(entry.Key, nil))
	reader, err := body.Open(t.Context(), policy.Span{End: body.Size()})
	if err != nil {
		t.Fatal(err)
	}
	download := respond.Sequential(t.Context(), reader)
	defer func() { _ = download.Close() }()

	slow, release := held(file(film))
	s.origin(slow)
	go s.do("POST", "/slow")
	s.until("the origin to be full", func() bool { return s.calls() == 2 })
	read := make(chan string)
	go func() {
		got, _ := io.ReadAll(download)
		read <- string(got)
	}()
	s.until("a refusal", func() bool { return s.cache.Stats().Refused != ByPriority{} })
	close(release)
	if got := <-read; got != film {
		t.Errorf("got %q", got)
	}
}

func TestWaiterForASliceIsCountedAndTimesOut(t *testing.T) {
	s := slicedSite(t, file(film))
	s.expectBody(206, "aa", "Range: bytes=0-1")
	slow, release := held(file(film))
	s.origin(slow)
	leader, patient := s.lead("Range: bytes=10-11"), s.park("Range: bytes=12-13")
	s.reload(func(o *Options) { o.WaitTimeout, o.FailOnWaitTimeout = 1, true })
	for _, byteRange := range []string{"Range: bytes=10-11", "Range: bytes=0-19"} {
		if g := s.do("GET", "/", byteRange); g.status != 503 || !strings.Contains(g.String(), "wait-timeout") {
			t.Errorf("with %s got %q", byteRange, g)
		}
	}
	close(release)
	if first, second := <-leader, <-patient; first.body != "bb" || second.body != "bb" {
		t.Errorf("the others got %q and %q", first, second)
	}
}

func TestSlicesComeFromTheServerThatGaveTheValidator(t *testing.T) {
	var servers []*url.URL
	for _, etag := range []string{`Etag: "a"`, `Etag: "b"`} {
		server := httptest.NewServer(file(film, etag, "Date: "+testEpoch.Format(http.TimeFormat)))
		t.Cleanup(server.Close)
		address, _ := url.Parse(server.URL)
		servers = append(servers, address)
	}
	s := slicedSite(t, hangUp, func(o *Options) { o.Servers = servers })
	for i := range 20 {
		target := "/" + strconv.Itoa(i)
		s.do("GET", target, "Range: bytes=0-1")
		if g := s.do("GET", target); g.body != film || !strings.Contains(g.header.Get("Cache-Status"), "detail=sliced") {
			t.Errorf("%s: got %q", target, g)
		}
	}
}
