package httpcache

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/herdgate/herdgate/store"
)

// The tests' object has five slices, the last of them short.
const (
	film    = "aaaaaaaaAAbbbbbbbbBBccccccccCCddddddddDDeeee"
	remake  = "vvvvvvvvVVwwwwwwwwWWxxxxxxxxXXyyyyyyyyYYzzzz"
	fetched = "fwd=uri-miss; stored"
)

func slicing(o *Options) { o.SliceSize, o.MaxObjectSize = 10, 20 }

// file serves body with ranges and conditions. A field replaces its default, and one without a value removes it.
func file(body string, fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		for _, field := range append([]string{"Cache-Control: max-age=60", `Etag: "1"`, "Content-Type: video/mp4", "Surrogate-Key: films"}, fields...) {
			name, value, _ := strings.Cut(field, ": ")
			if w.Header().Set(name, value); value == "" {
				w.Header().Del(name)
			}
		}
		modified, _ := http.ParseTime(w.Header().Get("Last-Modified"))
		http.ServeContent(w, r, "", modified, strings.NewReader(body))
	}
}

func ignoringRange(handle http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		r = r.Clone(r.Context())
		r.Header.Del("Range")
		handle(w, r)
	}
}

func slicedSite(t *testing.T, handle http.HandlerFunc, changes ...func(*Options)) *site {
	t.Helper()
	s := newSite(t, append([]func(*Options){slicing}, changes...)...)
	s.origin(handle)
	return s
}

// startedSite has the index and the first slice stored, and no reply parked.
func startedSite(t *testing.T, handle http.HandlerFunc, fields ...string) *site {
	t.Helper()
	s := slicedSite(t, handle)
	s.expect("206 aa ["+fetched+"]", append(fields, "Range: bytes=0-1")...)
	return s
}

// expectRanges compares the Range of each origin call so far, with "-" for none.
func (s *site) expectRanges(want string) {
	s.t.Helper()
	s.mutex.Lock()
	defer s.mutex.Unlock()
	var ranges []string
	for _, header := range s.seen {
		ranges = append(ranges, cmp.Or(strings.TrimPrefix(header.Get("Range"), "bytes="), "-"))
	}
	if got := strings.Join(ranges, " "); got != want {
		s.t.Errorf("the origin was asked for %q, want %q", got, want)
	}
}

// expectBody leaves Cache-Status aside. A body shorter than its Content-Length is a broken response.
func (s *site) expectBody(status int, body string, fields ...string) {
	s.t.Helper()
	if g := s.do("GET", "/", fields...); g.status != status || g.body != body {
		s.t.Errorf("with %q got %q, want %d %s", fields, g, status, body)
	}
}

// before runs event when the origin is first asked for a range.
func before(byteRange string, event func(), handle http.HandlerFunc) http.HandlerFunc {
	var once sync.Once
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Range") == "bytes="+byteRange {
			once.Do(event)
		}
		handle(w, r)
	}
}

func TestLargeObjectIsStoredFromOneRequestWithoutRange(t *testing.T) {
	s := slicedSite(t, file(film))
	s.expect("200 " + film + " [" + fetched + "]")
	s.expect("200 " + film + " [hit; ttl=60; detail=memory]")
	s.expect("206 Abbbbbbbb [hit; ttl=60; detail=memory]", "Range: bytes=9-17")
	s.expectRanges("-")
}

func TestRangeOfAColdObjectFetchesOnlyItsSlices(t *testing.T) {
	for asked, want := range map[string]struct{ body, contentRange, fetched string }{
		"12-13": {"bb", "12-13", "10-19"}, "19-20": {"Bc", "19-20", "10-29"}, "38-": {"DDeeee", "38-43", "30-"},
		"-2": {"ee", "42-43", "-11"}, "-5": {"Deeee", "39-43", "-14"}, "41-9999999999999999999999": {"eee", "41-43", "40-"},
		"-99": {film, "0-43", "-108"}, "0-": {film, "0-43", "-"},
	} {
		t.Run(asked, func(t *testing.T) {
			s := slicedSite(t, file(film))
			g := s.expect("206 "+want.body+" ["+fetched+"]", "Range: bytes="+asked)
			if got := g.header.Get("Content-Range"); got != "bytes "+want.contentRange+"/44" {
				t.Errorf("Content-Range is %q", got)
			}
			s.expect("206 "+want.body+" [hit; ttl=60; detail=memory]", "Range: bytes="+asked)
			s.expectRanges(want.fetched)
		})
	}
}

func TestEveryRangeOfEverySizeHasTheRightBytes(t *testing.T) {
	s := slicedSite(t, func(w http.ResponseWriter, r *http.Request) {
		var size int
		_, _ = fmt.Sscanf(r.URL.Path, "/%d", &size)
		file(film[:size])(w, r)
	})
	positions := []int{0, 1, 9, 10, 11, 19, 20, 21, 39, 40, 43}
	for _, size := range positions[1:] {
		for _, first := range positions[:slices.Index(positions, size)] {
			for asked, want := range map[string]string{
				fmt.Sprintf("%d-%d", first, first+10): film[first:min(first+11, size)],
				fmt.Sprintf("%d-", first):             film[first:size], fmt.Sprintf("-%d", first+1): film[size-first-1 : size],
			} {
				target := fmt.Sprintf("/%d?%s", size, asked)
				if g := s.do("GET", target, "Range: bytes="+asked); g.status != 206 || g.body != want {
					t.Fatalf("%s: got %q, want %s", target, g, want)
				}
				if g := s.do("GET", target); g.status != 200 || g.body != film[:size] {
					t.Fatalf("all of %s: got %q", target, g)
				}
			}
		}
	}
}

func TestMissingSlicesAreNoHit(t *testing.T) {
	s := startedSite(t, file(film))
	s.expect("206 cc [fwd=partial; detail=sliced]", "Range: bytes=20-21")
	s.expect("200 " + film + " [fwd=partial; detail=sliced]")
	s.expectRanges("0-9 20-29 10-19 30-43")
}

func TestHerdFetchesEachSliceOnce(t *testing.T) {
	s := startedSite(t, file(film))
	var herd sync.WaitGroup
	for range 20 {
		herd.Go(func() { s.expectBody(200, film) })
	}
	herd.Wait()
	s.expectRanges("0-9 10-43")
}

func TestConditionsOnASlicedObjectNeedNoSlice(t *testing.T) {
	s := startedSite(t, file(film))
	if g := s.do("HEAD", "/"); g.status != 200 || g.header.Get("Content-Length") != "44" || g.header.Get("Content-Range") != "" {
		t.Errorf("HEAD got %q with %v", g, g.header)
	}
	s.expect("304  [hit; ttl=60; detail=memory]", `If-None-Match: "1"`)
	if g := s.expect("416  [hit; ttl=60; detail=memory]", "Range: bytes=44-"); g.header.Get("Content-Range") != "bytes */44" {
		t.Errorf("the 416 has %v", g.header)
	}
	s.expectRanges("0-9")
}

func TestColdSlicedObjectAnswers(t *testing.T) {
	for name, c := range map[string]struct {
		status int
		body   string
		fields []string
	}{
		"If-Range that holds":  {206, "cc", []string{"Range: bytes=20-21", `If-Range: "1"`}},
		"If-Range that fails":  {200, film, []string{"Range: bytes=20-21", `If-Range: "0"`}},
		"several ranges":       {200, film, []string{"Range: bytes=0-1,20-21"}},
		"a range past the end": {416, "", []string{"Range: bytes=50-"}},
		"a malformed range":    {200, film, []string{"Range: bytes=9-3"}},
	} {
		t.Run(name, func(t *testing.T) { slicedSite(t, file(film)).expectBody(c.status, c.body, c.fields...) })
	}
}

func TestOneRevalidationRenewsAllSlices(t *testing.T) {
	for _, validator := range []string{`Etag: "1"`, "Last-Modified: Mon, 01 Jan 2029 00:00:00 GMT"} {
		s := slicedSite(t, file(film, "Etag: ", validator))
		s.expectBody(200, film)
		s.wait(61)
		s.expect("200 " + film + " [fwd=stale; fwd-status=304; stored]")
		s.expect("200 " + film + " [hit; ttl=60; detail=memory]")
		s.expectRanges("- -")
	}
}

func TestExpiredObjectThatChangedUsesNoOldSlice(t *testing.T) {
	s := slicedSite(t, file(film))
	s.expectBody(200, film)
	s.wait(61)
	s.origin(file(remake, `Etag: "2"`))
	s.expect("206 xx [fwd=stale; stored]", "Range: bytes=20-21")
	s.expectBody(200, remake)
}

func TestIndexThatTurnsPrivateIsNotSentAsTheBody(t *testing.T) {
	s := startedSite(t, file(film))
	s.wait(61)
	s.origin(file(film, "Cache-Control: private"))
	s.expect("200 " + film + " [fwd=stale; detail=private]")
}

// changesOfFilm has what an origin may answer in place of the film.
var changesOfFilm = map[string]struct {
	now    http.HandlerFunc
	status int
	body   string
}{
	"another ETag":   {file(remake, `Etag: "2"`), 200, remake},
	"another length": {file(remake + "z"), 200, remake + "z"},
	"another coding": {file(remake, "Content-Encoding: br"), 200, remake},
	"shorter":        {file("v"), 200, "v"},
	"gone":           {replyWith(404, "gone"), 404, "gone"},
}

func TestChangeInTheMiddleBreaksTheResponse(t *testing.T) {
	for name, c := range changesOfFilm {
		t.Run(name, func(t *testing.T) {
			s := startedSite(t, file(film))
			s.origin(oneSliceAtATime(before("10-19", func() { s.origin(c.now) }, file(film))))
			s.expectBody(200, film[:20])
			s.expectBody(c.status, c.body)
		})
	}
}

func TestChangeIsNoticedBeforeTheHeaderWhenSlicesAreMissing(t *testing.T) {
	for name, c := range changesOfFilm {
		t.Run(name, func(t *testing.T) {
			s := startedSite(t, file(film))
			s.expectBody(206, film[10:30], "Range: bytes=10-29")
			s.origin(c.now)
			s.expectBody(c.status, c.body)
		})
	}
}

func TestChangeIsNoticedPastAReplyThatWasLeftParked(t *testing.T) {
	s := slicedSite(t, file(film))
	s.expectBody(304, "", "Range: bytes=0-19", `If-None-Match: "1"`)
	s.origin(file(remake, `Etag: "2"`))
	s.expectBody(200, remake)
}

func TestObjectThatTurnedPrivateIsPassedWhole(t *testing.T) {
	s := startedSite(t, file(film))
	s.origin(file(remake, "Cache-Control: private"))
	s.expect("200 " + remake + " [fwd=bypass; detail=private]")
}

func TestChangeBeforeTheFirstByteGivesTheNewVersion(t *testing.T) {
	s := startedSite(t, file(film))
	s.origin(file(remake, `Etag: "2"`))
	s.expect("206 xx ["+fetched+"]", "Range: bytes=20-21")
}

var slicePurges = map[string]store.Purge{
	"url": {Kind: store.PurgeURL, Value: "/"}, "prefix": {Kind: store.PurgePrefix, Value: "/"}, "tag": {Kind: store.PurgeTag, Value: "films"},
	"pattern": {Kind: store.PurgePattern, Value: "^/$", Host: `^127\.`}, "tag pattern": {Kind: store.PurgeTagPattern, Value: "^fil"}, "all": {Kind: store.PurgeAll},
}

func TestPurgeEndsEverySliceAlthoughTheValidatorStays(t *testing.T) {
	for name, purge := range slicePurges {
		t.Run(name, func(t *testing.T) {
			s := slicedSite(t, file(film))
			s.expectBody(200, film)
			s.origin(file(remake))
			s.purge(purge)
			s.expectBody(206, "xx", "Range: bytes=20-21")
			s.expectBody(200, remake)
		})
	}
}

func TestWriteEndsEverySlice(t *testing.T) {
	s := slicedSite(t, file(film))
	s.expectBody(200, film)
	s.origin(file(remake))
	s.do("PUT", "/")
	s.expectBody(200, remake)
}

func TestPurgeFencesAParkedReply(t *testing.T) {
	s := slicedSite(t, file(film))
	s.do("HEAD", "/")
	s.origin(file(remake))
	s.purge(slicePurges["tag"])
	s.expectBody(206, "xx", "Range: bytes=20-21")
	s.expectBody(206, "vv", "Range: bytes=0-1")
}

func TestSoftPurgeFetchesTheSlicesAgainAlthoughTheValidatorIsTheSame(t *testing.T) {
	s := slicedSite(t, file(film))
	s.expectBody(200, film)
	s.origin(file(remake))
	s.purge(store.Purge{Kind: store.PurgeURL, Value: "/", Soft: true})
	s.expect("200 " + remake + " [fwd=stale; stored]")
	s.expectRanges("- -")
}

func TestPurgeInTheMiddleNeverJoinsTwoBodies(t *testing.T) {
	for name, purge := range slicePurges {
		for after, want := range map[string]string{film: film, remake: film[:20]} {
			t.Run(name, func(t *testing.T) {
				s := startedSite(t, file(film))
				s.origin(oneSliceAtATime(before("20-29", func() { s.origin(file(after)); s.purge(purge) }, file(film))))
				s.expectBody(200, want)
				s.expectBody(200, after)
			})
		}
	}
}

func TestDownloadSurvivesAPurgeDuringEverySlice(t *testing.T) {
	s := startedSite(t, file(film))
	s.origin(func(w http.ResponseWriter, r *http.Request) {
		s.purge(slicePurges["all"])
		file(film)(w, r)
	})
	s.expectBody(200, film)
}

func TestOriginThatIgnoresRangeIsAskedOnce(t *testing.T) {
	for name, handle := range map[string]http.HandlerFunc{
		"large": ignoringRange(file(film)), "small": ignoringRange(file(film[:14])), "private": ignoringRange(file(film, "Cache-Control: private")),
	} {
		t.Run(name, func(t *testing.T) {
			s := slicedSite(t, handle)
			s.expectBody(206, "bb", "Range: bytes=12-13")
			s.expectRanges("10-19")
		})
	}
}

func TestOriginThatIgnoresRangeGivesAllMissingSlicesInOneAnswer(t *testing.T) {
	s := startedSite(t, file(film))
	s.origin(ignoringRange(file(film)))
	s.expectBody(200, film)
	s.expectRanges("0-9 10-43")
}

func TestObjectWithoutAStrongValidatorIsNotSliced(t *testing.T) {
	for _, validator := range []string{"Etag: ", `Etag: W/"1"`, "Last-Modified: " + testEpoch.Format(http.TimeFormat)} {
		s := slicedSite(t, file(film, "Etag: ", validator))
		s.expect("206 cc [fwd=uri-miss; detail=too-large]", "Range: bytes=20-21")
		s.expect("200 " + film + " [fwd=bypass; detail=too-large]")
		s.expectRanges("20-29 -")
	}
}

func TestSmallObjectIsStoredWholeWhateverTheRange(t *testing.T) {
	s := slicedSite(t, file("abcdef"))
	s.expect("206 cd ["+fetched+"]", "Range: bytes=2-3")
	if g := s.expect("200 abcdef [hit; ttl=60; detail=memory]", "Accept-Encoding: gzip"); g.header.Get("Content-Range") != "" {
		t.Errorf("the 200 has %v", g.header)
	}
	s.expectRanges("0-9")
}

// compressingOrigin compresses only a 200, and does not say Vary.
func compressingOrigin(body string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Accept-Encoding") == "gzip" && r.Header.Get("Range") == "" {
			file("zipped", "Content-Encoding: gzip", `Etag: W/"1"`)(w, r)
		} else {
			file(body, "Content-Type: text/plain")(w, r)
		}
	}
}

func TestRangeNeverCostsTheOriginsCompression(t *testing.T) {
	for _, body := range []string{film[:6], film[:15], film} {
		s := slicedSite(t, compressingOrigin(body))
		s.expectBody(206, "zi", "Range: bytes=0-1", "Accept-Encoding: gzip")
		s.expect("200 zipped [hit; ttl=60; detail=memory]", "Accept-Encoding: gzip")
	}
}

func TestObjectThatTheCacheMayCompressIsStoredWhole(t *testing.T) {
	s := slicedSite(t, file(film[:15]), compressing)
	s.expectBody(206, "aa", "Range: bytes=0-1")
	s.expectBody(200, film[:15])
	s.expectRanges("0-9 -")
}

func TestSlicedAndCompressedVariantsStaySideBySide(t *testing.T) {
	s := startedSite(t, compressingOrigin(film))
	s.expect("200 zipped [fwd=vary-miss; stored]", "Accept-Encoding: gzip")
	s.expect("206 aa [hit; ttl=60; detail=memory]", "Range: bytes=0-1")
	s.expect("200 zipped [hit; ttl=60; detail=memory]", "Accept-Encoding: gzip")
}

func TestClientsWithOtherCodingsShareTheSlices(t *testing.T) {
	s := slicedSite(t, file(film))
	s.expectBody(200, film)
	s.origin(file(remake)) // which shows if a slice is fetched again
	s.expectBody(200, film, "Accept-Encoding: gzip")
}

func TestVariantsWithOneValidatorShareNoSlice(t *testing.T) {
	s := slicedSite(t, func(w http.ResponseWriter, r *http.Request) {
		file(map[string]string{"u=1": film, "u=2": remake}[r.Header.Get("Cookie")], "Vary: Cookie")(w, r)
	})
	for range 2 {
		s.expectBody(206, "cc", "Cookie: u=1", "Range: bytes=20-21")
		s.expectBody(200, remake, "Cookie: u=2")
		s.expectBody(200, film, "Cookie: u=1")
	}
}

func TestUnshareableRangeIsCutForItsOwnClientAlone(t *testing.T) {
	for reason, c := range map[string]struct{ response, request string }{
		"private": {"Cache-Control: private", ""}, "no-store": {"Cache-Control: no-store", ""}, "set-cookie": {"Set-Cookie: u=1", ""},
		"authorization": {"", "Authorization: Bearer 1"}, "cookie": {"", "Cookie: u=1"}, "vary": {"Vary: *", ""},
	} {
		t.Run(reason, func(t *testing.T) {
			s := slicedSite(t, file(film, c.response))
			s.expect("206 Bc [fwd=uri-miss; detail="+reason+"]", "Range: bytes=19-20", c.request)
			s.expectRanges("10-29")
			s.origin(file(remake))
			s.expectBody(206, "Wx", "Range: bytes=19-20")
		})
	}
}

func TestUnshareableSliceIsNotStored(t *testing.T) {
	for _, field := range []string{"Cache-Control: private", "Cache-Control: no-store", "Set-Cookie: u=1", "Vary: Cookie"} {
		s := startedSite(t, file(film))
		s.origin(file(film, field))
		s.expectBody(200, film)
		s.origin(file(remake))
		s.expectBody(206, "ww", "Range: bytes=10-11")
	}
}

func TestSliceOfAnAnonymousIndexIsFetchedWithoutCredentials(t *testing.T) {
	s := startedSite(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Cookie")+r.Header.Get("Authorization") != "" {
			file(remake)(w, r)
		} else {
			file(film)(w, r)
		}
	})
	s.reload(shareTokens)
	s.expectBody(200, film, "Cookie: u=1", "Authorization: Bearer 1")
}

func TestPublicObjectBehindCredentialsIsSliced(t *testing.T) {
	for _, credential := range []string{"Authorization: Bearer 1", "Cookie: u=1"} {
		s := slicedSite(t, func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Cookie")+r.Header.Get("Authorization") == "" {
				replyWith(401, "who?")(w, r)
			} else {
				file(film, "Cache-Control: public, max-age=60")(w, r)
			}
		}, func(o *Options) { o.CookieRequests = CookieRequestsPublic })
		s.expect("206 aa [fwd=uri-miss; stored]", credential, "Range: bytes=0-1")
		s.expectBody(401, "who?", "Range: bytes=20-21")
		s.expect("200 "+film+" [fwd=partial; detail=sliced]", credential)
		s.expect("200 "+film+" [hit; ttl=60; detail=memory]", credential)
	}
}

func TestSlicesSharedUnderLooserRulesAreNotUsed(t *testing.T) {
	s := slicedSite(t, file(remake), shareCookies)
	s.expectBody(200, remake, "Cookie: u=1")
	s.reload(func(o *Options) { o.CookieRequests = CookieRequestsGuard })
	s.origin(file(film))
	s.expectBody(200, film)
}

func TestOneClientsFieldDoesNotEndASlicedObject(t *testing.T) {
	s := startedSite(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Odd") != "" {
			replyWith(400, "odd")(w, r)
		} else {
			file(film)(w, r)
		}
	})
	s.expectBody(200, film, "X-Odd: 1")
	s.expect("200 " + film + " [hit; ttl=60; detail=memory]")
}

func TestChangedSliceSizeUsesNoOldSlice(t *testing.T) {
	for _, size := range []int64{0, 5, 11} {
		s := slicedSite(t, file(film))
		s.expectBody(200, film)
		s.reload(func(o *Options) { o.SliceSize = size })
		s.expectBody(206, "Bc", "Range: bytes=19-20")
		s.expectBody(200, film)
	}
}

func partial(contentRange, body string, fields ...string) http.HandlerFunc {
	return replyWith(206, body, append(fields, "Cache-Control: max-age=60", `Etag: "1"`, "Content-Range: "+contentRange)...)
}

func chunked(handle http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		handle(w, r)
		_ = http.NewResponseController(w).Flush()
	}
}

func TestFaultySliceIsNeitherSentNorStored(t *testing.T) {
	for name, faulty := range map[string]http.HandlerFunc{
		"another range":      partial("bytes 0-9/44", remake[:10]),
		"a shorter range":    partial("bytes 10-14/44", remake[:5]),
		"no Content-Range":   partial("", remake[:10]),
		"no complete length": partial("bytes 10-19/*", remake[:10]),
		"another length":     partial("bytes 10-19/44", remake[:9]),
		"a truncated body":   partial("bytes 10-19/44", remake[:9], "Content-Length: 10"),
		"too few chunks":     chunked(partial("bytes 10-19/44", remake[:9])),
		"too many chunks":    chunked(partial("bytes 10-19/44", remake[:11])),
		"an error":           replyWith(503, remake[:10]),
	} {
		t.Run(name, func(t *testing.T) {
			s := slicedSite(t, nil)
			s.origin(oneSliceAtATime(before("0-9", func() { s.origin(faulty) }, file(film))))
			s.expectBody(206, film[:10], "Range: bytes=0-39")
			s.origin(file(film))
			s.expectBody(200, film)
		})
	}
}

func TestOriginWithWrongRangesIsPassedAfterwards(t *testing.T) {
	s := startedSite(t, file(film))
	s.origin(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Range") == "" {
			file(film)(w, r)
		} else {
			partial("bytes 0-9/44", film[:10])(w, r)
		}
	})
	s.expectBody(200, film)
	s.expect("200 " + film + " [fwd=bypass; detail=bad-range]")
	s.expect("200 " + film + " [fwd=bypass; detail=bad-range]")
}

func TestOneFailedSliceIsAskedForAgain(t *testing.T) {
	s := startedSite(t, file(film))
	s.origin(before("10-43", func() { s.origin(file(film)) }, replyWith(503, "")))
	s.expectBody(200, film)
}

func TestFailureOfTheFirstSliceGetsTheOriginsStatus(t *testing.T) {
	s := startedSite(t, file(film))
	s.origin(replyWith(503, "", "Retry-After: 7"))
	if g := s.do("GET", "/", "Range: bytes=20-21"); g.status != 503 || g.header.Get("Retry-After") != "7" || g.header.Get("Content-Range") != "" {
		t.Errorf("got %q with %v", g, g.header)
	}
	s.expectRanges("0-9 20-29")
}

func TestHitForMissEndsWhenALargeObjectCanBeSliced(t *testing.T) {
	s := slicedSite(t, file(film, "Cache-Control: private"))
	s.expectBody(200, film)
	s.origin(file(film))
	s.expect("200 " + film + " [fwd=bypass; detail=private]")
	s.expect("200 " + film + " [" + fetched + "]")
}

func TestRequestDirectivesFetchNoSlice(t *testing.T) {
	s := startedSite(t, file(film))
	s.expectBody(206, "aa", "Range: bytes=0-1", "Cache-Control: only-if-cached")
	if g := s.do("GET", "/", "Cache-Control: only-if-cached"); g.status != 504 {
		t.Errorf("only-if-cached got %q", g)
	}
	s.expect("206 cc [fwd=bypass; detail=request-no-store]", "Range: bytes=20-21", "Cache-Control: no-store")
	s.expectRanges("0-9 20-21")
}

func TestWarmFetchesTheMissingSlices(t *testing.T) {
	s := startedSite(t, file(film))
	if _, err := s.cache.Warm(t.Context(), s.front.URL+"/", nil); err != nil {
		t.Fatal(err)
	}
	s.expect("200 " + film + " [hit; ttl=60; detail=memory]")
}

func TestInspectionHasTheSizeOfASlicedObject(t *testing.T) {
	s := startedSite(t, file(film))
	found, err := s.cache.Inspect(t.Context(), s.front.URL+"/")
	if err != nil || len(found.Variants) != 1 || !found.Variants[0].Sliced || found.Variants[0].Size != len(film) {
		t.Errorf("got %+v and %v", found.Variants, err)
	}
}

func TestParkedReplyIsClosedWhenNobodyReadsIt(t *testing.T) {
	closed, cancel := context.WithCancel(t.Context())
	s := slicedSite(t, func(w http.ResponseWriter, r *http.Request) {
		addFields(w.Header(), []string{"Cache-Control: max-age=60", `Etag: "1"`, "Accept-Ranges: bytes", "Content-Length: 44"})
		_, _ = io.WriteString(w, film[:5])
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
		cancel()
	})
	s.do("HEAD", "/")
	select {
	case <-closed.Done():
	case <-time.After(20 * time.Second):
		t.Error("the origin's connection is still open")
	}
}
