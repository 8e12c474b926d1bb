package traffic

import (
	"net/http"
	"testing"
)

// mirror shows each field of the request as a field of a cacheable response.
func mirror(w http.ResponseWriter, r *http.Request) {
	cacheable(w)
	w.Header().Set("Saw-Host", r.Host)
	for name, values := range r.Header {
		w.Header()["Saw-"+name] = values
	}
}

var claims = []string{
	"X-Forwarded-For", "192.0.2.1", "X-Forwarded-Host", "claimed.test", "X-Forwarded-Proto", "https",
	"X-Forwarded-Prefix", "/claimed", "X_Forwarded_Host", "claimed.test", "Forwarded", "for=192.0.2.1",
}

func TestForwardingClaimsOfStrangersAreDropped(t *testing.T) {
	t.Parallel()
	for _, s := range []*site{sharedSite(t, plain, mirror), ownSite(t, plain, "", mirror, "--trusted-proxies", "192.0.2.0/24")} {
		for _, method := range []string{"POST", "GET"} {
			s.send(s.request(method, "/", nil, claims...)).want(200, "").
				wantField("Saw-Host", s.origin.Listener.Addr().String()).
				wantField("Saw-X-Forwarded-For", "127.0.0.1").wantField("Saw-X-Forwarded-Host", s.host).wantField("Saw-X-Forwarded-Proto", "http").
				wantField("Saw-X-Forwarded-Prefix", "").wantField("Saw-X_Forwarded_Host", "").wantField("Saw-Forwarded", "")
		}
		s.get("/").wantCacheStatus("hit")
	}
}

func TestTrustedProxyIsBelievedAndKeyed(t *testing.T) {
	t.Parallel()
	s := ownSite(t, plain, "", mirror, "--trusted-proxies", "127.0.0.0/8")
	for _, method := range []string{"POST", "GET"} {
		s.send(s.request(method, "/", nil, claims...)).want(200, "").
			wantField("Saw-X-Forwarded-For", "192.0.2.1, 127.0.0.1").wantField("Saw-X-Forwarded-Host", "claimed.test").
			wantField("Saw-X-Forwarded-Proto", "https").wantField("Saw-X-Forwarded-Prefix", "/claimed").wantField("Saw-X_Forwarded_Host", "")
	}
	s.get("/", claims...).wantCacheStatus("hit")

	// What the origin was told for one request must not reach a request that told it otherwise.
	s.get("/", "X-Forwarded-Host", "claimed.test", "X-Forwarded-Proto", "https").wantField("Saw-X-Forwarded-Prefix", "")
	s.get("/", "X-Forwarded-Host", "claimed.test").wantField("Saw-X-Forwarded-Proto", "http")
	s.get("/").wantField("Saw-X-Forwarded-Host", s.host)
	s.get("/", "Forwarded", `for=192.0.2.2;host="standard.test";proto=https`).
		wantField("Saw-X-Forwarded-Host", "standard.test").wantField("Saw-X-Forwarded-Proto", "https")
}

func TestPublicHostGivesEveryHostOneEntry(t *testing.T) {
	t.Parallel()
	s := ownSite(t, plain, "", mirror, "--public-host", "www.shop.test")
	for _, host := range []string{"a.test", "b.test:8080", s.address()} {
		s.get("/", "Host", host).want(200, "").
			wantField("Saw-X-Forwarded-Host", "www.shop.test").wantField("Saw-Host", s.origin.Listener.Addr().String())
	}
	s.wantCalls(1)
	s.send(s.request("POST", "/", nil, "Host", "c.test")).wantField("Saw-X-Forwarded-Host", "www.shop.test")
	s.get("/", "Host", "a.test").wantCacheStatus("stored")
}

func TestPreserveHostKeepsHostsApart(t *testing.T) {
	t.Parallel()
	s := ownSite(t, plain, "", mirror, "--preserve-host")
	for _, step := range [][2]string{{"POST", "fwd=method"}, {"GET", "stored"}, {"GET", "hit"}} {
		for _, host := range []string{"a.test", "a.test:8080", "b.test", "[::1]:8080"} {
			s.send(s.request(step[0], "/", nil, "Host", host)).want(200, "").wantField("Saw-Host", host).wantCacheStatus(step[1])
		}
	}
	s.get("/", "Host", "A.Test:80").wantField("Saw-Host", "a.test").wantCacheStatus("hit")
}

func TestOnlyEndToEndFieldsCrossTheProxy(t *testing.T) {
	t.Parallel()
	s := sharedSite(t, plain, func(w http.ResponseWriter, r *http.Request) {
		mirror(w, r)
		w.Header()["Content-Type"] = nil
		w.Header()["X-Twice"] = []string{"b", "a"}
		for name, value := range map[string]string{"Connection": "X-Hop", "X-Hop": "1", "Keep-Alive": "timeout=5", "Surrogate-Key": "tag"} {
			w.Header().Set(name, value)
		}
		put(w, "<html>")
	})
	for _, method := range []string{"POST", "GET", "GET"} {
		head := s.head(method, "/", "Connection: X-Hop", "X-Hop: 1", "Proxy-Authorization: Basic eA==", "X-Twice: b", "X-Twice: a", "X-Text: é")
		got := s.dial().write(head).reply().want(200, "<html>").
			wantField("Saw-X-Twice", "b, a").wantField("Saw-X-Text", "é").wantField("X-Twice", "b, a").wantField("Via", "1.1 herdgate")
		for _, absent := range []string{"Saw-X-Hop", "Saw-Proxy-Authorization", "Saw-User-Agent", "X-Hop", "Keep-Alive", "Surrogate-Key", "Content-Type"} {
			got.wantField(absent, "")
		}
	}
}
