package httpcache

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"

	"github.com/herdgate/herdgate/store"
)

const (
	takesGzip = "Accept-Encoding: gzip"
	takesAll  = "Accept-Encoding: gzip, deflate, br, zstd"
)

func compressing(o *Options) { o.Compress = []string{"br", "zstd", "gzip"} }

func prose(size int) string {
	var text strings.Builder
	for i := 0; text.Len() < size; i++ {
		fmt.Fprintf(&text, "<li>item %d</li>\n", i*i)
	}
	return text.String()[:size]
}

func incompressible(size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return string(data)
}

var article = prose(20 << 10)

func htmlPage(body string, fields ...string) http.HandlerFunc {
	return reply200(body, append([]string{"Content-Type: text/html; charset=utf-8", "Cache-Control: max-age=60", `Etag: "1"`}, fields...)...)
}

func gzipped(text string) string {
	var coded bytes.Buffer
	writer := gzip.NewWriter(&coded)
	_, _ = io.WriteString(writer, text)
	_ = writer.Close()
	return coded.String()
}

// wantCoded checks a 200's coding, its length and what it decodes to.
func (s *site) wantCoded(g got, coding, body string) got {
	s.t.Helper()
	if g.status != http.StatusOK || g.header.Get("Content-Encoding") != coding {
		s.t.Fatalf("got %d with %v, want 200 in %q", g.status, g.header, coding)
	}
	if length := g.header.Get("Content-Length"); (length != "" || coding != "") && length != strconv.Itoa(len(g.body)) {
		s.t.Errorf("Content-Length is %q for %d bytes", length, len(g.body))
	}
	var plain io.Reader = strings.NewReader(g.body)
	var err error
	switch coding {
	case "br":
		plain = brotli.NewReader(plain)
	case "gzip":
		plain, err = gzip.NewReader(plain)
	case "zstd":
		plain, err = zstd.NewReader(plain, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(8<<20))
	}
	if err != nil {
		s.t.Fatalf("%v", err)
	}
	if decoded, err := io.ReadAll(plain); err != nil || string(decoded) != body {
		s.t.Errorf("%q decodes to %d bytes, %v; want the body of %d", coding, len(decoded), err, len(body))
	}
	return g
}

func (s *site) getCoded(coding, body string, fields ...string) got {
	s.t.Helper()
	return s.wantCoded(s.do("GET", "/", fields...), coding, body)
}

func (s *site) wantFields(g got, fields ...string) {
	s.t.Helper()
	for _, field := range fields {
		if name, want, _ := strings.Cut(field, ": "); strings.Join(g.header[name], ", ") != want {
			s.t.Errorf("%s is %q, want %q", name, g.header[name], want)
		}
	}
}

// negotiatingPage compresses for those who ask.
func negotiatingPage(fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if strings.Contains(r.Header.Get("Accept-Encoding"), "gzip") {
			htmlPage(gzipped(article), append([]string{"Content-Encoding: gzip"}, fields...)...)(w, r)
		} else {
			htmlPage(article, fields...)(w, r)
		}
	}
}

func TestOneFetchServesEveryCoding(t *testing.T) {
	made := map[string]string{"zstd": "zstd", "br": "br", "gzip": "gzip", "": ""}
	for name, c := range map[string]struct {
		origin  http.HandlerFunc
		codings map[string]string
	}{
		"plain origin":             {htmlPage(article), made},
		"origin that negotiates":   {negotiatingPage("Vary: Accept-Encoding"), made},
		"origin that forgets Vary": {negotiatingPage(), made},
		"origin that always gzips": {htmlPage(gzipped(article), "Content-Encoding: gzip"), map[string]string{"zstd": "", "br": "", "gzip": "gzip", "": ""}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, compressing)
			handle, release := held(c.origin)
			s.origin(handle)
			answers := map[string]<-chan got{}
			for accepted := range c.codings {
				answers[accepted] = s.park("Accept-Encoding: " + accepted)
			}
			close(release)
			for accepted, answer := range answers {
				g := <-answer
				if g.header.Get("Content-Encoding") == "" && c.codings[accepted] != "" { // a busy machine has let the body stream
					s.wantCoded(g, "", article)
					g = s.do("GET", "/", "Accept-Encoding: "+accepted)
				}
				s.wantFields(s.wantCoded(g, c.codings[accepted], article), "Vary: Accept-Encoding")
			}
			if s.calls() != 1 || s.lastSeen().Get("Accept-Encoding") != "identity" {
				t.Errorf("%d origin calls, the last with %v", s.calls(), s.lastSeen())
			}
		})
	}
}

// storedSite has the page in memory, and no copy of it yet.
func storedSite(t tester, origin http.HandlerFunc, changes ...func(*Options)) *site {
	s := newSite(t, append([]func(*Options){compressing}, changes...)...)
	s.origin(origin)
	s.do("GET", "/")
	s.settle(1)
	return s
}

func TestTheCodingFollowsAcceptEncoding(t *testing.T) {
	s := storedSite(t, htmlPage(article))
	for accepted, want := range map[string]string{
		"gzip, deflate, br, zstd": "br", "gzip, zstd": "zstd", "X-GZIP": "gzip", "deflate": "", "identity": "", "*": "br",
		"br;q=0.5, gzip;q=0.6": "gzip", "br;q=0, *": "zstd", "*;q=0, gzip": "gzip", "gzip;q=0.5, identity": "", "gzip;q=0.001": "gzip",
		"gzip;q=0.5, identity;q=0.5": "gzip", "gzip, gzip;q=0": "", "br;q=high, gzip;q=0.1": "gzip", "*;q=0": "", "identity;q=0, deflate": "",
	} {
		t.Run(accepted, func(t *testing.T) {
			if g := s.do("GET", "/", "Accept-Encoding: "+accepted); g.header.Get("Content-Encoding") != want || g.status != 200 {
				t.Errorf("got %d in %q, want %q", g.status, g.header.Get("Content-Encoding"), want)
			}
		})
	}
}

func TestOnlyTheListedCodingsAreMade(t *testing.T) {
	s := storedSite(t, htmlPage(article), func(o *Options) { o.Compress = []string{"gzip", "zstd"} })
	s.getCoded("gzip", article, takesAll)
	s.getCoded("", article, "Accept-Encoding: br")
}

func TestAnUnknownCodingIsRefused(t *testing.T) {
	s := newSite(t)
	s.options.Compress = []string{"deflate"}
	if err := s.cache.Reload(s.options); err == nil || !strings.Contains(err.Error(), `"deflate" is not br, zstd or gzip`) {
		t.Errorf("got %v", err)
	}
}

func TestACompressedResponseDescribesItsOwnBytes(t *testing.T) {
	s := storedSite(t, htmlPage(article, "Vary: Accept-Language", "Accept-Ranges: bytes", "Content-Digest: sha-256=:AA==:", "Repr-Digest: sha-256=:AA==:", "Content-Md5: AA=="))
	s.wait(7)
	coded := s.getCoded("gzip", article, takesGzip)
	fields := []string{
		`Etag: W/"1"`, "Vary: Accept-Language, Accept-Encoding", "Accept-Ranges: none", "Content-Digest: ", "Repr-Digest: ", "Content-Md5: ", "Age: 7",
		"Content-Encoding: gzip", "Content-Length: " + strconv.Itoa(len(coded.body)),
	}
	s.wantFields(coded, fields...)
	s.wantFields(s.do("HEAD", "/", takesGzip), fields...)
	s.wantFields(s.getCoded("", article), `Etag: "1"`, "Vary: Accept-Language, Accept-Encoding", "Accept-Ranges: bytes", "Content-Md5: AA==")
}

func TestA304HasTheTagOfItsCoding(t *testing.T) {
	s := storedSite(t, htmlPage(article))
	for _, c := range [][3]string{
		{takesGzip, `W/"1"`, `W/"1"`}, {takesGzip, `"1"`, `W/"1"`}, {"", `"1"`, `"1"`}, {"", `W/"1"`, `"1"`},
	} {
		g := s.do("GET", "/", c[0], "If-None-Match: "+c[1])
		if s.wantFields(g, "Etag: "+c[2], "Vary: Accept-Encoding", "Content-Encoding: "); g.status != http.StatusNotModified {
			t.Errorf("%q got %d", c, g.status)
		}
	}
	s.wantFields(s.do("GET", "/", takesGzip, `If-None-Match: W/"1"`, "Range: bytes=0-1"), `Etag: W/"1"`)
	s.getCoded("gzip", article, takesGzip, `If-None-Match: W/"0"`)
}

func TestARangeIsCutFromThePlainBody(t *testing.T) {
	s := storedSite(t, htmlPage(article))
	s.getCoded("gzip", article, takesGzip)
	for _, condition := range []string{"", `If-Range: "1"`} {
		g := s.do("GET", "/", takesGzip, "Range: bytes=10-19", condition)
		if s.wantFields(g, "Content-Encoding: ", `Etag: "1"`, "Vary: Accept-Encoding"); g.status != http.StatusPartialContent || g.body != article[10:20] {
			t.Errorf("with %q got %v", condition, g)
		}
	}
}

func TestACompressedDownloadIsNeverResumedWithPlainBytes(t *testing.T) {
	const modified = "Mon, 01 Jan 2024 00:00:00 GMT"
	s := storedSite(t, htmlPage(article, "Last-Modified: "+modified))
	for _, validator := range []string{`W/"1"`, modified} {
		s.getCoded("gzip", article, takesGzip, "Range: bytes=10-", "If-Range: "+validator)
	}
}

func TestWhatStaysPlain(t *testing.T) {
	for name, c := range map[string]struct {
		origin              http.HandlerFunc
		body, request, vary string
	}{
		"no-transform":         {htmlPage(article, "Cache-Control: public, No-Transform"), article, "", ""},
		"targeted":             {htmlPage(article, "Cdn-Cache-Control: max-age=60, no-transform"), article, "", ""},
		"request no-transform": {htmlPage(article), article, "Cache-Control: no-transform", "Accept-Encoding"},
		"signed":               {htmlPage(article, "Signature: a=:AA==:"), article, "", ""},
		"image":                {reply200(article, "Cache-Control: max-age=60", "Content-Type: image/png"), article, "", ""},
		"tiny":                 {htmlPage(article[:511]), article[:511], "", ""},
		"no smaller":           {htmlPage(incompressible(4000)), incompressible(4000), "", "Accept-Encoding"},
		"private":              {htmlPage(article, "Cache-Control: private"), article, "", ""},
		"sets a cookie":        {htmlPage(article, "Set-Cookie: a=b"), article, "", ""},
		"stored for a cookie":  {htmlPage(article, "Vary: Cookie"), article, "Cookie: session=1", "Cookie"},
		"stored for a token":   {htmlPage(article, "Vary: Authorization", "Cache-Control: public"), article, "Authorization: Bearer 1", "Authorization"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, compressing)
			s.origin(c.origin)
			s.getCoded("", c.body, takesAll, c.request)
			s.wantFields(s.getCoded("", c.body, takesAll, c.request), `Vary: `+c.vary)
		})
	}
}

func TestAClientThatRefusesThePlainBodyGetsACoding(t *testing.T) {
	for name, body := range map[string]string{"tiny": "hello", "no smaller": incompressible(4000), "large": prose(600 << 10)} {
		t.Run(name, func(t *testing.T) {
			s := storedSite(t, htmlPage(body))
			s.getCoded("", body, takesGzip)
			s.getCoded("gzip", body, "Accept-Encoding: gzip, identity;q=0")
			if name != "large" {
				s.getCoded("", body, takesGzip)
			}
		})
	}
}

func (s *site) untilCoded(coding string) (g got) {
	s.t.Helper()
	s.until("the copy", func() bool {
		g = s.do("HEAD", "/", "Accept-Encoding: "+coding)
		return g.header.Get("Content-Encoding") == coding
	})
	return g
}

func TestALargeBodyIsPlainUntilItsCopyIsReady(t *testing.T) {
	large := prose(1 << 20)
	s := storedSite(t, htmlPage(large))
	for _, coding := range []string{"zstd", "gzip"} {
		s.wantFields(s.getCoded("", large, "Accept-Encoding: "+coding), "Vary: Accept-Encoding")
		s.untilCoded(coding)
		s.getCoded(coding, large, "Accept-Encoding: "+coding)
	}
}

// Only a copy that was kept can be sent at once, since no client waits for a large body to be compressed.
func TestACopyOutlivesA304AndTakesItsFields(t *testing.T) {
	large := prose(600 << 10)
	s := storedSite(t, htmlPage(large))
	s.untilCoded("gzip")
	s.wait(61)
	s.origin(replyWith(http.StatusNotModified, "", "Cache-Control: max-age=90"))
	s.wantFields(s.getCoded("gzip", large, takesGzip), "Cache-Control: max-age=90", "Age: 0")
	if sent, entries := s.lastSeen().Get("If-None-Match"), s.options.Store.Stats().MemoryEntries; sent != `"1"` || entries != 2 {
		t.Errorf("the origin was sent %q, and memory has %d entries", sent, entries)
	}
}

func TestAPurgeReachesEveryCoding(t *testing.T) {
	for _, p := range []store.Purge{{Kind: store.PurgeURL, Value: "/"}, {Kind: store.PurgeTag, Value: "news", Soft: true}} {
		s := storedSite(t, htmlPage(article, "Surrogate-Key: news"))
		s.getCoded("gzip", article, takesGzip)
		s.getCoded("br", article, takesAll)
		edited := "!" + article[1:] // with the same length and ETag
		s.origin(htmlPage(edited))
		s.purge(p)
		s.getCoded("", edited)
		s.getCoded("gzip", edited, takesGzip)
		s.getCoded("br", edited, takesAll)
	}
}

func TestEachVariantHasItsOwnCopy(t *testing.T) {
	s := newSite(t, compressing)
	s.origin(func(w http.ResponseWriter, r *http.Request) { htmlPage(r.Header.Get("Foo")+article, "Vary: Foo")(w, r) })
	for _, value := range []string{"a", "b", "a", "b"} {
		s.do("GET", "/", "Foo: "+value)
		s.getCoded("gzip", value+article, takesGzip, "Foo: "+value)
	}
}

func TestACopyCountsInMemory(t *testing.T) {
	s := storedSite(t, htmlPage(article))
	before := s.options.Store.Stats().MemoryBytes
	size := int64(len(s.getCoded("gzip", article, takesGzip).body))
	if grown := s.options.Store.Stats().MemoryBytes - before; grown < size || grown > 2*size {
		t.Errorf("memory grew by %d bytes for a copy of %d", grown, size)
	}
}

func TestSwitchingCompressionNeverGivesAnUnacceptedCoding(t *testing.T) {
	for _, vary := range []string{"", "Vary: Accept-Encoding"} {
		s := newSite(t)
		s.origin(negotiatingPage(vary))
		s.getCoded("gzip", article, takesAll)
		s.reload(compressing)
		s.getCoded("", article)
		s.getCoded("zstd", article, "Accept-Encoding: zstd")
		s.getCoded("br", article, takesAll)
		s.reload(func(o *Options) { o.Compress = nil })
		s.getCoded("", article, "Accept-Encoding: zstd")
		s.getCoded("gzip", article, takesAll)
	}
}

func TestABodyThatCannotBeDecodedGoesOutAsItCame(t *testing.T) {
	s := storedSite(t, htmlPage("not gzip", "Content-Encoding: gzip"))
	if g := s.do("GET", "/"); g.body != "not gzip" || g.header.Get("Content-Encoding") != "gzip" {
		t.Errorf("got %d bytes with %v", len(g.body), g.header)
	}
}

func TestABodyThatExpandsGreatlyIsStillDecodedForAClientThatRefusesItsCoding(t *testing.T) {
	plain := strings.Repeat("a", 1<<20)
	for _, limit := range []int64{64 << 10, 16 << 20} {
		s := storedSite(t, htmlPage(gzipped(plain), "Content-Encoding: gzip"), func(o *Options) { o.MaxObjectSize = limit })
		for range 3 {
			s.wantFields(s.getCoded("", plain), `Etag: W/"1"`, "Vary: Accept-Encoding")
		}
		s.getCoded("gzip", plain, takesAll)
		if limit > int64(len(plain)) {
			s.until("a decoded copy", func() bool { return s.do("HEAD", "/").header.Get("Content-Length") == "1048576" })
		}
		s.settle(1)
	}
}

func TestASlowPageStreamsPlain(t *testing.T) {
	s := newSite(t, compressing)
	rest, release := held(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, article[1000:]) })
	s.origin(func(w http.ResponseWriter, r *http.Request) {
		htmlPage(article[:1000])(w, r)
		_ = http.NewResponseController(w).Flush()
		rest(w, r)
	})
	s.wantFields(s.do("HEAD", "/", takesGzip), "Content-Encoding: ", "Vary: Accept-Encoding")
	close(release)
	s.getCoded("", article)
	s.getCoded("gzip", article, takesGzip)
}

func TestAPassedRequestKeepsItsAcceptEncodingAndTag(t *testing.T) {
	s := newSite(t, compressing, func(o *Options) { o.CacheOff = true })
	s.origin(htmlPage(article))
	s.getCoded("", article, takesAll, `If-None-Match: W/"1"`)
	s.wantFields(got{header: s.lastSeen()}, takesAll, `If-None-Match: W/"1"`)
}

func BenchmarkCompressedHit(b *testing.B) {
	s := storedSite(b, htmlPage(prose(100<<10)))
	s.do("GET", "/", takesAll)
	header := http.Header{}
	addFields(header, []string{takesAll})
	sent := 0
	get := &PlainGet{Host: s.front.Listener.Addr().String(), Target: "/", Fields: header}
	get.Send = func(_, body []byte) int { sent = len(body); return sent }
	b.ReportAllocs()
	for b.Loop() {
		if !s.cache.ServePlain(get) || sent >= 100<<10 {
			b.Fatal("not a compressed hit")
		}
	}
}
