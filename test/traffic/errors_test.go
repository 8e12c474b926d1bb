package traffic

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// wantOwnError checks for one short line of plain text that names the cause and no address.
func (r *reply) wantOwnError(status int, cause string) *reply {
	r.t.Helper()
	body := r.wantStatus(status).wantField("Content-Type", "text/plain; charset=utf-8").wantField("Cache-Control", "no-store").rest()
	if !strings.Contains(body, cause) || len(body) > 200 || strings.Count(body, "\n") != 1 {
		r.t.Errorf("the error is %q, want one short line with %q", body, cause)
	}
	if all := fmt.Sprint(r.Header, body); strings.Contains(all, "127.0.0.1") || strings.Contains(all, "/internal-base") {
		r.t.Errorf("the error names the origin: %s", all)
	}
	return r
}

func (s *site) awaitLog(text string) {
	s.t.Helper()
	rig.Eventually(s.t, "the proxy to log "+text, func() bool { return strings.Contains(s.proxy.Output(), text) })
}

func freeAddress(t *testing.T) string {
	t.Helper()
	address, err := rig.FreeAddress()
	must(t, err)
	return address
}

func TestOriginThatIsDown(t *testing.T) {
	t.Parallel()
	s, address := newSite(t, plain, "shop.test"), freeAddress(t)
	s.proxy = rig.TestProxy(t, "--origin", "http://"+address+"/internal-base")
	s.get("/").wantOwnError(502, "could not be reached")
	s.send(s.request("POST", "/", strings.NewReader("content"))).wantOwnError(502, "could not be reached")
	s.get("/", "Connection", "Upgrade", "Upgrade", "websocket").wantOwnError(502, "could not be reached")
	s.awaitLog(address) // the operator is told what the client is not
}

func TestOriginThatNeverAnswers(t *testing.T) {
	t.Parallel()
	s := ownSite(t, plain, "/internal-base", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }, "--origin-timeout", "100ms")
	s.get("/").wantOwnError(504, "in time")
	s.send(s.request("POST", "/", nil)).wantOwnError(504, "in time")
}

func TestOriginThatDoesNotSpeakHTTP(t *testing.T) {
	t.Parallel()
	for name, answer := range map[string]string{
		"nothing":     "",
		"a banner":    "220 127.0.0.1 ready\r\n",
		"half a head": "HTTP/1.1 200 OK\r\nCache-Con",
		"two lengths": "HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab",
		"unasked 101": "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: tcp\r\n\r\n",
	} {
		t.Run(name, func(t *testing.T) {
			s := sharedSite(t, plain, func(w http.ResponseWriter, _ *http.Request) {
				if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
					put(conn, answer)
					_ = conn.Close()
				}
			})
			s.get("/").wantOwnError(502, "origin")
			s.send(s.request("POST", "/", nil)).wantOwnError(502, "origin")
		})
	}
}

func TestBytesBeyondAResponseAreNotLogged(t *testing.T) {
	t.Parallel()
	s := ownSite(t, plain, "", func(w http.ResponseWriter, _ *http.Request) {
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			put(conn, "HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\npageSet-Cookie: secret")
			_ = conn.Close()
		}
	}, "--log-format", "json")
	s.get("/").want(200, "page")
	s.awaitLog(`"msg":"Unsolicited response`)
	if output := s.proxy.Output(); strings.Contains(output, "secret") {
		t.Errorf("the log has %s", output)
	}
}

func TestWaiterThatTimesOutIsToldToRetry(t *testing.T) {
	t.Parallel()
	asked, resume := newEvent(), newEvent()
	s := ownSite(t, plain, "/internal-base", func(w http.ResponseWriter, r *http.Request) {
		asked.fire()
		resume.hold(r)
		serving("page")(w, r)
	}, "--wait-timeout", "1s", "--on-wait-timeout", "fail")
	leader := s.dial().write(s.head("GET", "/"))
	asked.await(t, "the fetch")
	s.get("/").wantOwnError(503, "too long").wantField("Retry-After", "1")
	resume.fire()
	leader.reply().want(200, "page")
}

func TestLoopIsDetected(t *testing.T) {
	t.Parallel()
	s, first, second := newSite(t, plain, "shop.test"), freeAddress(t), freeAddress(t)
	// With one public host the request comes back to the very key that it is fetching.
	s.proxy = rig.TestProxy(t, "--listen", first, "--origin", second, "--public-host", s.host)
	rig.TestProxy(t, "--listen", second, "--origin", first)
	s.get("/").wantOwnError(508, "came back")
	s.send(s.request("POST", "/", strings.NewReader("content"))).wantOwnError(508, "came back")
}

func TestChainOfProxiesIsNoLoop(t *testing.T) {
	t.Parallel()
	inner := ownSite(t, plain, "", serving("page"))
	outer := newSite(t, plain, "shop.test")
	outer.proxy = rig.TestProxy(t, "--origin", inner.proxy.URL)
	outer.get("/").want(200, "page").wantField("Via", "1.1 herdgate, 1.1 herdgate").
		wantField("Cache-Status", "herdgate; fwd=uri-miss; stored, herdgate; fwd=uri-miss; stored")
}
