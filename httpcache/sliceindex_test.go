package httpcache

import (
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/store"
)

// wholeFile ignores Range, and sends Accept-Ranges only if fields has it.
func wholeFile(body string, fields ...string) http.HandlerFunc {
	return replyWith(200, body, append(fields, "Cache-Control: max-age=60", `Etag: "1"`, "Content-Length: "+strconv.Itoa(len(body)))...)
}

// byRange answers requests with Range by ranged, and others by whole.
func byRange(whole, ranged http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Range") == "" {
			whole(w, r)
		} else {
			ranged(w, r)
		}
	}
}

// evict drops the slices at offsets, of the variant for requests without fields.
func (s *site) evict(offsets ...int64) {
	s.t.Helper()
	route, key, err := s.cache.routing.Load().cachedKeyOf(s.front.URL+"/", nil, nil)
	if err != nil {
		s.t.Fatalf("%v", err)
	}
	view := route.viewOf(key, http.Header{})
	lookUp := func(key string) *store.Entry {
		entry, _ := s.cache.store.Lookup(key, view)
		if entry == nil {
			s.t.Fatalf("%s is not stored", key)
		}
		return entry
	}
	body, _ := s.cache.slices(route, causeMiss).Body(lookUp(key), view)
	for _, offset := range offsets {
		s.cache.store.Drop(lookUp(body.KeyAt(offset)))
	}
}

func TestHerdOnALargeObjectWithoutAcceptRangesCostsOneRequest(t *testing.T) {
	release := make(chan struct{})
	s := slicedSite(t, func(w http.ResponseWriter, r *http.Request) {
		<-release
		wholeFile(film)(w, r)
	})
	answers := []<-chan got{s.park(), s.park(), s.park(), s.park()}
	close(release)
	for _, answer := range answers {
		if g := <-answer; g.body != film {
			t.Errorf("a client got %q", g)
		}
	}
	s.expect("200 " + film + " [hit; ttl=60; detail=memory]")
	s.expectRanges("-")
}

func TestIgnoredRangeOfAColdObjectIsSliced(t *testing.T) {
	s := slicedSite(t, wholeFile(film))
	s.expect("206 cc ["+fetched+"]", "Range: bytes=20-21")
	s.expect("206 cc [hit; ttl=60; detail=memory]", "Range: bytes=20-21")
	s.expectRanges("20-29")
}

func TestAcceptRangesNoneIsNotSliced(t *testing.T) {
	s := slicedSite(t, wholeFile(film, "Accept-Ranges: none"))
	s.expect("200 " + film + " [fwd=uri-miss; detail=too-large]")
	s.expect("200 " + film + " [fwd=bypass; detail=too-large]")
	s.expect("200 " + film + " [fwd=bypass; detail=too-large]")
}

func TestUnsharedResponseGainsNoAcceptRanges(t *testing.T) {
	s := slicedSite(t, wholeFile(film, "Cache-Control: private"))
	for _, forward := range []string{"uri-miss", "bypass"} {
		if g := s.expect("200 " + film + " [fwd=" + forward + "; detail=private]"); g.header.Get("Accept-Ranges") != "" {
			t.Errorf("the %s has %v", forward, g.header)
		}
	}
	s.origin(wholeFile(film))
	s.expectBody(200, film)
	s.expect("200 " + film + " [" + fetched + "]")
}

func TestEvictedSlicesOfAnOriginThatIgnoresRangeTakeOneRequest(t *testing.T) {
	s := slicedSite(t, wholeFile(series))
	s.expectBody(200, series)
	s.evict(10, 30, 200, 430)
	s.expectBody(200, series)
	s.expectRanges("- 10-19")
}

func TestEvictedSlicesOfAnOriginThatMishandlesRangeBreakNoResponse(t *testing.T) {
	for name, c := range map[string]struct {
		whole  []string
		ranged http.HandlerFunc
	}{
		"400":                  {nil, replyWith(400, "no")},
		"403":                  {nil, replyWith(403, "no")},
		"416":                  {nil, replyWith(416, "")},
		"501":                  {nil, replyWith(501, "no")},
		"a 200 without length": {nil, chunked(replyWith(200, film, "Cache-Control: max-age=60", `Etag: "1"`))},
		"a 206 without ETag":   {nil, file(film, "Etag: ")},
		"an uncompressed 206":  {[]string{"Content-Encoding: br"}, file(strings.ToUpper(film))},
		"another range":        {nil, partial("bytes 0-9/44", film[:10])},
	} {
		t.Run(name, func(t *testing.T) {
			s := slicedSite(t, byRange(wholeFile(film, c.whole...), c.ranged))
			s.expectBody(200, film)
			s.evict(10, 30)
			s.expectBody(200, film)
			s.expectBody(200, film)
		})
	}
}
