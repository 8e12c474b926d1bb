package httpcache

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

// sink is a ResponseWriter that allocates nothing itself, so that every allocation counted is the cache's.
type sink struct {
	header http.Header
	bytes  int
}

func (s *sink) Header() http.Header            { return s.header }
func (s *sink) WriteHeader(int)                {}
func (s *sink) Write(data []byte) (int, error) { s.bytes += len(data); return len(data), nil }

func BenchmarkHit(b *testing.B) {
	s := newSite(b)
	s.origin(reply200(strings.Repeat("x", 1024), "Cache-Control: max-age=3600", `Etag: "1"`, "Vary: Accept-Encoding"))
	const encodings = "gzip, deflate, br, zstd"
	s.do("GET", "/product/1", "Accept-Encoding: "+encodings)
	request := httptest.NewRequest("GET", s.front.URL+"/product/1", nil)
	request.Header.Set("Accept-Encoding", encodings)

	b.Run("ServeHTTP", func(b *testing.B) {
		b.ReportAllocs()
		w := &sink{header: http.Header{}}
		for b.Loop() {
			clear(w.header)
			s.cache.ServeHTTP(w, request)
		}
		if w.bytes != b.N*1024 || s.calls() != 1 {
			b.Fatalf("%d bytes in %d requests, %d origin calls", w.bytes, b.N, s.calls())
		}
	})
	b.Run("ServePlain", func(b *testing.B) {
		b.ReportAllocs()
		get := &PlainGet{Host: request.Host, Target: "/product/1", Fields: request.Header}
		get.Send = func(_, body []byte) int { return len(body) }
		for b.Loop() {
			if !s.cache.ServePlain(get) {
				b.Fatal("a miss")
			}
		}
	})
}
