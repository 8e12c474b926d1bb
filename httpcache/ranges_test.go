package httpcache

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

func TestSeveralRanges(t *testing.T) {
	s := newSite(t)
	s.origin(reply200("0123456789", "Cache-Control: max-age=60", "Content-Type: text/plain"))
	s.do("GET", "/")
	for ranges, want := range map[string]string{
		"0-1,20-30": "206 01", "20-30,40-": "416 ", "0-1,x": "200 0123456789", "0-8,1-9": "200 0123456789", ",": "200 0123456789",
	} {
		if g := s.do("GET", "/", "Range: bytes="+ranges); fmt.Sprint(g.status, " ", g.body) != want {
			t.Errorf("%s: got %q, want %q", ranges, g, want)
		}
	}
	g := s.do("GET", "/", "Range: bytes=0-1, -2")
	boundary := strings.TrimPrefix(g.header.Get("Content-Type"), "multipart/byteranges; boundary=")
	want := strings.ReplaceAll("--B\r\nContent-Range: bytes 0-1/10\r\nContent-Type: text/plain\r\n\r\n01\r\n"+
		"--B\r\nContent-Range: bytes 8-9/10\r\nContent-Type: text/plain\r\n\r\n89\r\n--B--\r\n", "--B", "--"+boundary)
	if g.status != http.StatusPartialContent || g.body != want {
		t.Errorf("got %q, want %q", g, want)
	}
}
