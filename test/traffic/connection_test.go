package traffic

import (
	"net/http"
	"sync"
	"testing"
	"time"
)

func TestAConnectionThatSignedInServesNobodyElse(t *testing.T) {
	t.Parallel()
	var users sync.Map // by the connection's address
	s := ownSite(t, plain, "", func(w http.ResponseWriter, r *http.Request) {
		if credential := r.Header.Get("Authorization"); credential != "" {
			users.Store(r.RemoteAddr, credential)
		}
		if _, known := users.Load(r.RemoteAddr); !known {
			w.WriteHeader(http.StatusUnauthorized)
		}
	})
	for _, credential := range []string{"NTLM ann", "negotiate ann"} {
		for _, method := range []string{"GET", "POST"} {
			s.send(s.request(method, "/", nil, "Authorization", credential)).want(200, "")
			s.send(s.request(method, "/", nil)).want(401, "")
		}
	}
}

func TestAWriteIsNotSentOnAConnectionThatTheOriginMayBeClosing(t *testing.T) {
	t.Parallel()
	s := ownSite(t, plain, "", func(w http.ResponseWriter, r *http.Request) { put(w, r.RemoteAddr) })
	first := s.send(s.request("POST", "/", nil)).rest()
	time.Sleep(1900 * time.Millisecond) // the shortest of common idle time-outs is 2 s
	if second := s.send(s.request("POST", "/", nil)).rest(); second == first {
		t.Errorf("both came from %s", first)
	}
}
