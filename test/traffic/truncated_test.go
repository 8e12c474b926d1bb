package traffic

import (
	"net/http"
	"sync/atomic"
	"testing"
)

// breaking is an origin whose first response stops after sent bytes. Later ones are whole.
func breaking(body string, sent int, framed framing, cacheControl string, cut event) http.HandlerFunc {
	var broke atomic.Bool
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", cacheControl)
		framed.declare(w, len(body))
		if broke.Swap(true) {
			put(w, body)
			return
		}
		push(w, body[:sent])
		cut.hold(r)
		panic(http.ErrAbortHandler)
	}
}

func TestTruncatedFillBreaksItsClientsAndIsNotStored(t *testing.T) {
	inEveryFraming(t, func(t *testing.T, via route, framed framing) {
		body, cut := noise()[:5000], newEvent()
		s := sharedSite(t, via, breaking(body, 4999, framed, "max-age=600", cut))
		leader, waiter := s.get("/").wantNext(body[:4999]), s.get("/").wantNext(body[:4999])
		cut.fire()
		leader.wantBroken()
		waiter.wantBroken()
		s.get("/").want(200, body)
		s.wantCalls(2)
	})
}

func TestTruncatedUnstoredBodyBreaksItsClient(t *testing.T) {
	inEveryFraming(t, func(t *testing.T, via route, framed framing) {
		for _, kind := range []struct {
			method, cacheControl string
			sent                 int
		}{{"GET", "private", 100}, {"POST", "no-store", 100}, {"GET", "max-age=600", objectLimit + 100}} {
			body, cut := noise()[:2*kind.sent], newEvent()
			s := sharedSite(t, via, breaking(body, kind.sent, framed, kind.cacheControl, cut))
			client := s.send(s.request(kind.method, "/", nil)).wantNext(body[:kind.sent])
			cut.fire()
			client.wantBroken()
		}
	})
}

func TestBodyThatFallsSilentIsCutOff(t *testing.T) {
	t.Parallel()
	s := ownSite(t, plain, "", breaking("half and half", 4, withoutLength, "max-age=600", newEvent()), "--origin-timeout", "2s")
	s.get("/").wantNext("half").wantBroken()
	s.get("/").want(200, "half and half")
}
