package traffic

import (
	"io"
	"net/http"
	"strings"
	"testing"
)

func TestRequestTrailersReachTheOrigin(t *testing.T) {
	onEveryRoute(t, func(t *testing.T, via route) {
		s := sharedSite(t, via, func(w http.ResponseWriter, r *http.Request) {
			echoBody(w, r)
			put(w, " "+r.Trailer.Get("X-Checksum"))
		})
		request := s.request("POST", "/", io.MultiReader(strings.NewReader("content")))
		request.Trailer = http.Header{"X-Checksum": {"abc"}}
		s.send(request).want(200, "content abc")
	})
}

func TestAnnouncedTrailersReachEveryClient(t *testing.T) {
	inEveryFraming(t, func(t *testing.T, via route, framed framing) {
		s := sharedSite(t, via, func(w http.ResponseWriter, r *http.Request) {
			cacheable(w)
			w.Header().Set("Trailer", "X-Checksum")
			if r.ProtoMajor == 2 { // HTTP/1.1 cannot have both
				framed.declare(w, len("content"))
			}
			push(w, "content")
			w.Header().Set("X-Checksum", "abc")
		})
		for _, method := range []string{"GET", "GET", "POST"} {
			got := s.send(s.request(method, "/", nil, "Te", "trailers")).want(200, "content").wantField("X-Checksum", "")
			wantText(t, method+": the trailer", got.Trailer.Get("X-Checksum"), "abc")
		}
	})
}

// gRPC sends its status so, and only to a client that says it takes trailers.
func TestUnannouncedTrailersPassThrough(t *testing.T) {
	onEveryRoute(t, func(t *testing.T, via route) {
		s := sharedSite(t, via, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Cache-Control", "no-store")
			push(w, "content")
			w.Header().Set(http.TrailerPrefix+"Grpc-Status", "0")
			w.Header().Set(http.TrailerPrefix+"X-Te", r.Header.Get("Te"))
		})
		for _, method := range []string{"GET", "GET", "POST"} {
			got := s.send(s.request(method, "/", nil, "Te", "trailers")).want(200, "content")
			wantText(t, method+": the trailer", got.Trailer.Get("Grpc-Status"), "0")
			if method == "POST" {
				wantText(t, "the origin's TE", got.Trailer.Get("X-Te"), "trailers")
			}
		}
	})
}
