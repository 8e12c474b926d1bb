package traffic

import (
	"net/http"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

func TestEachSideNegotiatesItsOwnProtocol(t *testing.T) {
	onEveryRoute(t, func(t *testing.T, via route) {
		s := sharedSite(t, via, func(w http.ResponseWriter, r *http.Request) {
			cacheable(w)
			put(w, r.Proto+" "+r.Header.Get("X-Forwarded-Proto"))
		})
		protocols, schemes := map[bool]string{false: "HTTP/1.1", true: "HTTP/2.0"}, map[bool]string{false: "http", true: "https"}
		body := protocols[via.secureOrigin] + " " + schemes[via.secureClient]
		for _, step := range [][2]string{{"POST", "fwd=method"}, {"GET", "stored"}, {"GET", "hit"}} {
			got := s.send(s.request(step[0], "/", nil)).want(200, body).wantCacheStatus(step[1])
			wantText(t, "the client's protocol", got.Proto, protocols[via.secureClient])
		}
		s.dial().write(s.head("GET", "/")).reply().want(200, body).wantCacheStatus("hit")
	})
}

func TestOriginWithAnUnknownAuthorityIsRefused(t *testing.T) {
	t.Parallel()
	s := newSite(t, plain, "shop.test")
	s.origin = route{secureOrigin: true}.startOrigin(t, s.counting(serving("page")))
	t.Cleanup(s.origin.Close)
	s.proxy = rig.TestProxy(t, "--origin", s.origin.URL)
	s.get("/").wantOwnError(502, "origin")
	s.send(s.request("POST", "/", nil)).wantOwnError(502, "origin")
	s.wantCalls(0)
	s.awaitLog("certificate")
}
