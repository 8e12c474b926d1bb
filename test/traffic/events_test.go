package traffic

import (
	"net/http"
	"sync"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

func TestEndlessResponsesArriveUnbufferedAndUnshared(t *testing.T) {
	onEveryRoute(t, func(t *testing.T, via route) {
		for _, kind := range []struct{ name, accept, contentType, cacheControl string }{
			{"EventSource", "text/event-stream", "text/event-stream", "no-cache"},
			{"events that claim a lifetime", "*/*", "Text/Event-Stream; charset=utf-8", "max-age=600"},
			{"camera", "image/*", "multipart/x-mixed-replace; boundary=frame", "max-age=600"},
			{"lines of JSON", "*/*", "application/x-ndjson", "no-cache"},
		} {
			t.Run(kind.name, func(t *testing.T) {
				first, second := newEvent(), newEvent()
				left := map[string]event{"ann": newEvent(), "bob": newEvent()}
				s := sharedSite(t, via, func(w http.ResponseWriter, r *http.Request) {
					user := r.Header.Get("X-User")
					defer left[user].fire()
					w.Header().Set("Content-Type", kind.contentType)
					w.Header().Set("Cache-Control", kind.cacheControl)
					push(w, "")
					first.hold(r)
					push(w, "data: "+user+"\n\n")
					second.hold(r)
					push(w, "data: more\n\n")
					<-r.Context().Done()
				})
				streams := map[string]*reply{}
				for user := range left {
					streams[user] = s.get("/events", "Accept", kind.accept, "X-User", user).wantStatus(200)
				}
				first.fire()
				for user, stream := range streams {
					stream.wantNext("data: " + user + "\n\n")
				}
				second.fire()
				for user, stream := range streams {
					must(t, stream.wantNext("data: more\n\n").Body.Close())
					left[user].await(t, "the origin to see the client leave")
				}
			})
		}
	})
}

// Once one poll has proved private, the next ones are all at the origin together.
func TestLongPollsWaitAtTheOriginSideBySide(t *testing.T) {
	onEveryRoute(t, func(t *testing.T, via route) {
		news := newEvent()
		s := sharedSite(t, via, func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("X-User") != "first" {
				news.hold(r)
			}
			w.Header().Set("Cache-Control", "no-store")
			put(w, "news for "+r.Header.Get("X-User"))
		})
		s.get("/poll", "X-User", "first").want(200, "news for first")

		var polls sync.WaitGroup
		defer polls.Wait()
		users := []string{"ann", "bob", "cy", "di", "ed"}
		for _, user := range users {
			request := s.request("GET", "/poll", nil, "X-User", user)
			polls.Go(func() {
				if _, body, err := s.fetch(request); err != nil || body != "news for "+user {
					t.Errorf("%s got %q, %v", user, body, err)
				}
			})
		}
		rig.Eventually(t, "every poll to reach the origin", func() bool { return s.calls.Load() == int64(1+len(users)) })
		news.fire()
	})
}

func TestAbandonedLongPollEndsAtTheOrigin(t *testing.T) {
	t.Parallel()
	arrived, ended := newEvent(), newEvent()
	s := sharedSite(t, plain, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		if r.Header.Get("X-Wait") != "" {
			arrived.fire()
			<-r.Context().Done()
			ended.fire()
		}
	})
	s.get("/poll").want(200, "")
	conn := s.dial().write(s.head("GET", "/poll", "X-Wait: yes"))
	arrived.await(t, "the poll")
	must(t, conn.Close())
	ended.await(t, "the origin to see the client leave")
}
