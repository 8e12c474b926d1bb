package traffic

import (
	"net/http"
	"testing"
)

// pausing is an origin that sends the opening of a cacheable body, and the rest after resume.
func pausing(body string, opening int, framed framing, resume event) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		cacheable(w)
		w.Header().Set("Etag", `"1"`)
		framed.declare(w, len(body))
		push(w, body[:opening])
		resume.hold(r)
		put(w, body[opening:])
	}
}

func TestWaitersStreamFromAFill(t *testing.T) {
	inEveryFraming(t, func(t *testing.T, via route, framed framing) {
		body, resume := noise()[:200_000], newEvent()
		s := sharedSite(t, via, pausing(body, 100, framed, resume))
		clients := []*reply{s.get("/").wantCacheStatus("stored").wantNext(body[:100])}
		for range 8 {
			clients = append(clients, s.get("/").wantCacheStatus("collapsed").wantNext(body[:100]))
		}
		resume.fire()
		for _, client := range clients {
			client.want(200, body[100:])
		}
		s.get("/").want(200, body).wantCacheStatus("hit")
		s.wantCalls(1)
	})
}

func TestDepartedClientsDoNotEndAFill(t *testing.T) {
	inEveryFraming(t, func(t *testing.T, via route, framed framing) {
		body, resume := noise()[:200_000], newEvent()
		s := sharedSite(t, via, pausing(body, 100, framed, resume))
		leader, leaver, stayer := s.get("/").wantNext(body[:100]), s.get("/"), s.get("/")
		must(t, leader.Body.Close())
		must(t, leaver.Body.Close())
		late := s.get("/")
		resume.fire()
		stayer.want(200, body)
		late.want(200, body)
		s.wantCalls(1)
	})
}

func TestFetchOutlivesAClientThatLeftBeforeTheHeader(t *testing.T) {
	t.Parallel()
	asked, resume := newEvent(), newEvent()
	s := ownSite(t, plain, "", func(w http.ResponseWriter, r *http.Request) {
		asked.fire()
		resume.hold(r)
		serving("page")(w, r)
	}, "--access-log")
	conn := s.dial().write(s.head("GET", "/"))
	asked.await(t, "the fetch")
	must(t, conn.Close())
	s.awaitLog("client-gone")
	resume.fire()
	s.get("/").want(200, "page")
	s.wantCalls(1)
}

func TestStalledClientsHoldBackNobody(t *testing.T) {
	t.Parallel()
	for _, framed := range []framing{withLength, withoutLength} {
		t.Run(string(framed), func(t *testing.T) {
			body, resume := noise()[:8<<20], newEvent()
			s := ownSite(t, plain, "", pausing(body, 100, framed, resume))
			stalledLeader, stalledWaiter, quick := s.get("/"), s.get("/"), s.get("/")
			resume.fire()
			quick.want(200, body)
			s.get("/", "Range", "bytes=-5").want(206, body[len(body)-5:]).wantCacheStatus("hit")
			stalledLeader.want(200, body)
			stalledWaiter.want(200, body)
			s.wantCalls(1)
		})
	}
}
