package lane

import (
	"compress/gzip"
	"net/http"
	"strings"
	"testing"
	"time"
)

func writeCodable(w http.ResponseWriter, path string) {
	w.Header().Set("Content-Type", "text/html")
	page := []byte(strings.Repeat("<p>text</p>", 300))
	switch path {
	case "/coded/noise":
		_, _ = w.Write(noise(3000))
	case "/coded/gzipped":
		w.Header().Set("Content-Encoding", "gzip")
		writer := gzip.NewWriter(w)
		_, _ = writer.Write(page)
		_ = writer.Close()
	default:
		_, _ = w.Write(page)
	}
}

func TestCodingsMatchNetHTTP(t *testing.T) {
	p := newPair(t, time.Minute)
	for _, path := range []string{"/coded/page", "/coded/gzipped", "/coded/noise"} {
		for _, accepted := range []string{"", "gzip, deflate, br, zstd", "zstd", "br;q=0.1, gzip", "gzip, identity;q=0"} {
			var stream string
			for _, other := range []string{"A: b", `If-None-Match: W/"v"`, "Range: bytes=1-9", "Cache-Control: no-transform", "Connection: Accept-Encoding"} {
				request := get(path, "Accept-Encoding: "+accepted, other)
				stream += request + request + strings.Replace(request, "GET", "HEAD", 1)
			}
			p.compare(t, []byte(stream+get("/a")), nil)
		}
	}
}

func TestTheLaneServesACopyOnceItIsMade(t *testing.T) {
	p := newPair(t, time.Minute)
	before, request := p.reached.Load(), get("/coded/page", "Accept-Encoding: br")
	received, _ := converse(t, p.with, []byte(request+request+request), nil)
	if coded, reached := strings.Count(string(received), "Content-Encoding: br"), p.reached.Load()-before; coded != 3 || reached != 1 {
		t.Errorf("%d compressed responses, %d of them from net/http; want 3 and 1", coded, reached)
	}
}
