package traffic

import (
	"net/http"
	"strings"
	"testing"
)

// negotiating labels its body with the best coding on offer. The proxy never decodes one.
func negotiating(vary string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		cacheable(w)
		if vary != "" {
			w.Header().Set("Vary", vary)
		}
		for _, coding := range []string{"zstd", "br", "gzip", "deflate"} {
			if strings.Contains(r.Header.Get("Accept-Encoding"), coding) {
				w.Header().Set("Content-Encoding", coding)
				put(w, "in "+coding)
				return
			}
		}
		put(w, "in ")
	}
}

func TestBrowsersShareOneVariant(t *testing.T) {
	t.Parallel()
	s := sharedSite(t, plain, negotiating("Accept-Encoding"))
	for _, accepted := range []string{"gzip, deflate, br, zstd", "gzip, deflate, br", "br,gzip", "BR;q=1.0, GZip;q=0.8, *;q=0.1"} {
		s.get("/", "Accept-Encoding", accepted).want(200, "in br").wantField("Content-Encoding", "br")
	}
	s.wantCalls(1)
}

func TestNoClientGetsACodingItDidNotAccept(t *testing.T) {
	t.Parallel()
	for name, vary := range map[string]string{"with Vary": "Accept-Encoding", "origin forgets Vary": "", "other Vary": "Origin"} {
		t.Run(name, func(t *testing.T) {
			s := sharedSite(t, plain, negotiating(vary))
			for _, step := range [][2]string{
				{"gzip, deflate, br, zstd", "br"}, {"gzip, deflate", "gzip"}, {"br;q=0, gzip", "gzip"}, {"*, br;q=0", "gzip"}, {"br", "br"},
				{"identity", ""}, {"", ""}, {"zstd", ""}, {"deflate", ""}, {"gzip;q=0", ""}, {"*;q=0, identity", ""}, {"gzip;q=0.000, br;q=0", ""},
			} {
				s.get("/", "Accept-Encoding", step[0]).want(200, "in "+step[1]).wantField("Content-Encoding", step[1])
			}
			s.get("/").want(200, "in ").wantField("Content-Encoding", "")
			s.get("/", "Accept-Encoding", "gzip").want(200, "in gzip") // the plain answer has not displaced it
			s.wantCalls(4)
		})
	}
}

func TestWaiterDoesNotStreamACodingItDidNotAccept(t *testing.T) {
	t.Parallel()
	resume := newEvent()
	s := sharedSite(t, plain, func(w http.ResponseWriter, r *http.Request) {
		negotiating("")(w, r)
		push(w, "")
		resume.hold(r)
	})
	browser := s.get("/", "Accept-Encoding", "gzip").wantNext("in gzip")
	script := s.get("/").wantField("Content-Encoding", "")
	resume.fire()
	browser.want(200, "")
	script.want(200, "in ")
}

func TestPassThroughKeepsAcceptEncoding(t *testing.T) {
	t.Parallel()
	s := sharedSite(t, plain, negotiating("Accept-Encoding"))
	s.send(s.request("POST", "/", nil, "Accept-Encoding", "zstd")).want(200, "in zstd")
	s.send(s.request("POST", "/", nil)).want(200, "in ")
}
