package traffic

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// download is an origin that serves a cacheable file, with ranges.
func download(body string, framed framing) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		cacheable(w)
		w.Header().Set("Etag", `"1"`)
		w.Header().Set("X-Saw-Range", r.Header.Get("Range"))
		if framed == withoutLength && r.Header.Get("Range")+r.Header.Get("If-None-Match") == "" {
			push(w, "")
			put(w, body)
			return
		}
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(body))
	}
}

func TestObjectLimitIsExact(t *testing.T) {
	inEveryFraming(t, func(t *testing.T, via route, framed framing) {
		for size, calls := range map[int]int64{objectLimit: 1, objectLimit + 1: 2} {
			s := sharedSite(t, via, download(noise()[:size], framed))
			s.get("/").want(200, noise()[:size])
			s.get("/").want(200, noise()[:size])
			s.wantCalls(calls)
		}
	})
}

func TestOversizeBodyReachesAWholeHerd(t *testing.T) {
	inEveryFraming(t, func(t *testing.T, via route, framed framing) {
		body, resume := noise()[:2*objectLimit], newEvent()
		s := sharedSite(t, via, pausing(body, 100, framed, resume))
		var herd []*reply
		for range 4 {
			herd = append(herd, s.getAlone("/").wantNext(body[:100]))
		}
		resume.fire()
		var reading sync.WaitGroup
		for _, client := range herd {
			reading.Go(func() {
				if rest, err := readText(client.Body); err != nil || rest != body[100:] {
					t.Errorf("a client got %d bytes and %v, want the %d that were sent", len(rest), err, len(body)-100)
				}
			})
		}
		reading.Wait()
		s.get("/").wantStatus(200).wantCacheStatus("detail=too-large")
	})
}

func TestReaderFarBehindOnAnOversizeBodyGetsAllOfIt(t *testing.T) {
	t.Parallel()
	for _, slowOne := range []string{"leader", "waiter"} {
		t.Run(slowOne, func(t *testing.T) {
			body, resume := noise(), newEvent()
			s := sharedSite(t, plain, pausing(body, 100, withoutLength, resume))
			slow, quick := s.get("/").wantNext(body[:100]), s.get("/").wantNext(body[:100])
			if slowOne == "waiter" {
				slow, quick = quick, slow
			}
			resume.fire()
			quick.want(200, body[100:])
			slow.want(200, body[100:])
			if s.calls.Load() < 2 {
				t.Error("nobody continued with a request of their own, so the proxy held the whole body")
			}
		})
	}
}

// The slow client has the first version's header, so it may get that version or a broken response.
func TestReaderFarBehindNeverGetsAnotherVersion(t *testing.T) {
	t.Parallel()
	body := noise()
	for name, changed := range map[string]string{"start": "#" + body[1:], "end": body[:len(body)-1] + "#"} {
		t.Run(name, func(t *testing.T) {
			var replaced atomic.Bool
			resume := newEvent()
			s := sharedSite(t, plain, func(w http.ResponseWriter, r *http.Request) {
				if !replaced.Swap(true) {
					pausing(body, 100, withoutLength, resume)(w, r)
					return
				}
				cacheable(w)
				w.Header().Set("Etag", `"2"`)
				put(w, changed)
			})
			clients := []*reply{s.get("/").wantField("Etag", `"1"`), s.get("/").wantField("Etag", `"1"`)}
			resume.fire()
			for _, client := range clients {
				if got, err := readText(client.Body); timedOut(err) || err == nil && got != body {
					t.Errorf("under the first version's ETag came %d bytes that are not that version, and %v", len(got), err)
				}
			}
			if s.calls.Load() < 2 {
				t.Error("nobody fell behind")
			}
		})
	}
}

func TestOversizeFetchEndsWithItsLastClient(t *testing.T) {
	inEveryFraming(t, func(t *testing.T, via route, framed framing) {
		const sent = objectLimit + 200_000
		resume, ended := newEvent(), newEvent()
		s := sharedSite(t, via, func(w http.ResponseWriter, r *http.Request) {
			defer ended.fire()
			cacheable(w)
			framed.declare(w, 2*sent)
			push(w, noise()[:100])
			resume.hold(r)
			push(w, noise()[100:sent])
			<-r.Context().Done()
		})
		client := s.get("/").wantNext(noise()[:100])
		resume.fire()
		must(t, client.wantNext(noise()[100:sent]).Body.Close())
		ended.await(t, "the origin to see the client leave")
	})
}

func TestRangeOfAnOversizeObjectIsForwarded(t *testing.T) {
	inEveryFraming(t, func(t *testing.T, via route, framed framing) {
		body := noise()[:2*objectLimit]
		s := sharedSite(t, via, download(body, framed))
		for _, start := range []int{len(body) - 10, 0, objectLimit} {
			part := fmt.Sprintf("%d-%d", start, start+9)
			s.get("/", "Range", "bytes="+part).want(206, body[start:start+10]).
				wantField("X-Saw-Range", "bytes="+part).wantField("Content-Range", fmt.Sprintf("bytes %s/%d", part, len(body)))
		}
		s.wantCalls(4) // one more, to learn the size
		s.get("/", "Range", "bytes=99999999-").wantStatus(416)
		s.get("/", "If-None-Match", `"1"`).want(304, "")
	})
}
