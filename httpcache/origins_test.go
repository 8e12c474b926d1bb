package httpcache

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

// unless answers a request that has field with refuse, and any other with handle.
func unless(field string, refuse, handle http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get(field) != "" {
			refuse(w, r)
		} else {
			handle(w, r)
		}
	}
}

func TestOneClientsRefreshDoesNotEndAGoodEntry(t *testing.T) {
	const good = "Cache-Control: max-age=10, stale-while-revalidate=60"
	for name, refuse := range map[string]http.HandlerFunc{
		"400": replyWith(400, "too long"), "431": replyWith(431, ""), "403 with a lifetime": replyWith(403, "", "Cache-Control: max-age=60"),
		"404": replyWith(404, ""), "redirect": replyWith(302, "", "Location: /blocked"), "no-store": reply200("debug", "Cache-Control: no-store"),
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.origin(unless("Referer", refuse, reply200("good", good)))
			s.do("GET", "/")
			s.wait(11)
			s.expect("200 good [hit; ttl=-2; detail=stale-while-revalidate]", "Referer: /"+strings.Repeat("x", 9000))
			s.settle(3)
			s.expect("200 good [hit; ttl=10; detail=memory]")
		})
	}
}

func TestNoFieldOfOneClientEndsAGoodEntry(t *testing.T) {
	for field, status := range map[string]int{"User-Agent: evil": 404, "Accept: evil": 302, "CDN-Loop: evil": 400, "X-Forwarded-For: evil": 400} {
		s := newSite(t, trustOnePeer)
		s.origin(func(w http.ResponseWriter, r *http.Request) {
			if strings.Contains(fmt.Sprint(r.Header), "evil") {
				replyWith(status, "")(w, r)
			} else {
				reply200("good", "Cache-Control: max-age=10, stale-while-revalidate=60")(w, r)
			}
		})
		s.do("GET", "/")
		s.wait(11)
		s.through(s.trustedFront(), field)
		if s.settle(2); s.do("GET", "/").String() != "200 good [hit; ttl=10; detail=memory]" {
			t.Errorf("%s ended the entry", field)
		}
	}
}

func TestOnePrivateVariantDoesNotKeepOthersFromBeingStored(t *testing.T) {
	s := newSite(t)
	s.origin(func(w http.ResponseWriter, r *http.Request) {
		reply200("x", "Vary: Tenant", "Cache-Control: "+map[string]string{"a": "private", "b": "max-age=60"}[r.Header.Get("Tenant")])(w, r)
	})
	s.expect("200 x [fwd=uri-miss; detail=private]", "Tenant: a")
	s.expect("200 x [fwd=uri-miss; stored]", "Tenant: b")
	s.expect("200 x [fwd=bypass; detail=private]", "Tenant: a")
}

func TestLongPollsAreKnownByAValidatorOrATimeoutToo(t *testing.T) {
	for _, answer := range []http.HandlerFunc{reply200("event", `Etag: "1"`), replyWith(408, "", "Cache-Control: no-store")} {
		s := newSite(t)
		s.origin(func(w http.ResponseWriter, r *http.Request) { s.wait(2); answer(w, r) })
		s.do("GET", "/?cursor=1")
		if g := s.do("GET", "/?cursor=2"); !strings.HasSuffix(g.String(), "[fwd=bypass; detail=long-poll]") {
			t.Errorf("got %q", g)
		}
	}
}

func TestAPurgeRequestThatCanMatchNothingIsRefused(t *testing.T) {
	s := newSite(t, func(o *Options) {
		o.PurgeFrom = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}
		o.Routes, o.Origin = []Route{{Paths: []string{"/shop/*"}, Options: *o}}, nil
	})
	s.origin(reply200("x", "Cache-Control: max-age=60"))
	s.do("GET", "/shop/1")
	if unrouted, starred := s.do("PURGE", "/other"), s.do("PURGE", "/shop/*"); unrouted.status != 400 || starred.status != 200 {
		t.Errorf("got %q and %q", unrouted, starred)
	}
	if g := s.do("GET", "/shop/1"); g.String() != "200 x [fwd=uri-miss; stored]" {
		t.Errorf("got %q", g)
	}
}

func TestALeaderGetsItsOwnRefusalAndTheWaitersThePage(t *testing.T) {
	for _, stale := range []bool{false, true} {
		s := newSite(t)
		page := reply200("good", "Cache-Control: max-age=10")
		if s.origin(page); stale {
			s.do("GET", "/")
			s.wait(11)
		}
		calls := s.calls()
		refuse, release := held(replyWith(400, "too long"))
		s.origin(unless("Referer", refuse, page))
		leader, waiters := s.lead("Referer: /x"), []<-chan got{s.park(), s.park(), s.park()}
		close(release)
		for _, waiter := range waiters {
			if g := <-waiter; g.body != "good" {
				t.Errorf("a waiter got %q", g)
			}
		}
		if g := <-leader; g.status != 400 || s.calls() != calls+2 {
			t.Errorf("the leader got %q after %d calls", g, s.calls()-calls)
		}
	}
}

func TestAnAnswerToAnOversizedHeaderIsNotStored(t *testing.T) {
	s := newSite(t)
	s.origin(unless("Referer", replyWith(400, "too long", "Cache-Control: max-age=60"), reply200("good", "Cache-Control: max-age=60")))
	s.do("GET", "/", "Referer: /"+strings.Repeat("x", 9000))
	s.expect("200 good [fwd=uri-miss; stored]")
}

func TestOneUsersPrivateAnswerDoesNotEndAGoodEntry(t *testing.T) {
	s := newSite(t, shareTokens)
	s.origin(reply200("good", "Cache-Control: public, max-age=10, stale-if-error=60"))
	s.do("GET", "/")
	s.wait(10)
	s.origin(unless("Authorization", replyWith(401, "expired"), replyWith(503, "down")))
	s.expect("401 expired [fwd=stale; detail=authorization]", "Authorization: old")
	s.expect("200 good [fwd=stale; fwd-status=503; ttl=-1; detail=stale-if-error]")
}

func TestAnOriginThatAsksForAPauseGetsIt(t *testing.T) {
	for _, status := range []int{408, 429, 503} {
		s := newSite(t)
		s.origin(reply200("old", "Cache-Control: max-age=1, stale-if-error=600"))
		s.do("GET", "/")
		s.wait(1)
		s.origin(replyWith(status, "later", "Retry-After: 20"))
		for range 50 {
			if g := s.do("GET", "/"); g.body != "old" {
				t.Fatalf("after %d: %q", status, g)
			}
		}
		if s.settle(2); s.calls() != 2 {
			t.Errorf("after %d: %d calls", status, s.calls())
		}
		s.wait(20)
		s.origin(reply200("new", "Cache-Control: max-age=1"))
		s.expect("200 new [fwd=stale; stored]")
	}
}

func TestWaitersGetTheOriginsErrorAndItsPageUnlessPersonal(t *testing.T) {
	for _, c := range []struct {
		request, response string
		pages, calls      int
	}{
		{"", "", 10, 1}, {"", "Cache-Control: private", 2, 2}, {"", "Set-Cookie: id=1", 2, 2}, {"Cookie: ann", "", 2, 2},
	} {
		s := newSite(t)
		handle, release := held(replyWith(503, "maintenance", "Retry-After: 120", c.response))
		s.origin(handle)
		answers, pages := []<-chan got{s.lead(c.request)}, 0
		for range 9 {
			answers = append(answers, s.park(c.request))
		}
		close(release)
		for _, answer := range answers {
			g := <-answer
			if g.body == "maintenance" {
				pages++
			}
			if g.status != 503 || g.header.Get("Retry-After") != "120" {
				t.Errorf("%+v: got %q, %v", c, g, g.header)
			}
		}
		if pages != c.pages || s.calls() != c.calls {
			t.Errorf("%+v: %d clients got the page, after %d calls", c, pages, s.calls())
		}
	}
}

func TestOneUsersRateLimitReachesNoOther(t *testing.T) {
	s := newSite(t, shareTokens)
	limited, release := held(replyWith(429, "slow down", "Retry-After: 60"))
	s.origin(unless("X-Api-Key", limited, reply200("page", "Cache-Control: max-age=60")))
	leader, waiter := s.lead("X-Api-Key: greedy"), s.park()
	close(release)
	if a, b := <-leader, <-waiter; a.status != 429 || b.body != "page" {
		t.Errorf("got %q and %q", a, b)
	}
}

func TestARedirectToItsOwnKeyIsNeverStored(t *testing.T) {
	s := newSite(t, func(o *Options) { o.Query = keying.Query{Sort: true} })
	s.origin(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.RawQuery == "b=2&a=1" {
			reply200("page", "Cache-Control: max-age=60")(w, r)
		} else {
			replyWith(301, "", "Cache-Control: max-age=60", "Location: /?b=2&a=1")(w, r)
		}
	})
	for range 3 {
		if g := s.do("GET", "/?b=2&a=1"); g.body != "page" {
			t.Errorf("in the origin's order: %q", g)
		}
		if g := s.do("GET", "/?a=1&b=2"); g.status != 301 || !strings.HasSuffix(g.String(), "detail=self-redirect]") {
			t.Errorf("in another order: %q", g)
		}
	}
}

func TestARedirectKeepsEachClientsIgnoredParameters(t *testing.T) {
	for _, lifetime := range []string{"", "Cache-Control: max-age=60"} {
		s := newSite(t, func(o *Options) { o.Query = keying.Query{Ignore: []string{"utm_*"}} })
		s.origin(func(w http.ResponseWriter, r *http.Request) {
			replyWith(302, "", lifetime, "Location: "+strings.Replace(r.RequestURI, "old", "new", 1))(w, r)
		})
		if lifetime == "" { // the first such answer goes to its client as it is, since asking again could use up a link
			if g := s.do("GET", "/old?utm_source=first"); g.header.Get("Location") != "/new" || s.calls() != 1 {
				t.Errorf("the first visitor lands on %q after %d calls", g.header.Get("Location"), s.calls())
			}
		}
		for _, query := range []string{"?utm_source=x", "?utm_source=y", "", "?utm_source=z", ""} {
			if g := s.do("GET", "/old"+query); g.header.Get("Location") != "/new"+query {
				t.Errorf("%q with %q lands on %q", query, lifetime, g.header.Get("Location"))
			}
		}
	}
}

func TestAConditionalRequestForAColdPrivatePageAsksOnce(t *testing.T) {
	for _, condition := range []string{`If-None-Match: "1"`, `If-None-Match: "0"`, "If-Modified-Since: Mon, 31 Dec 2029 23:00:00 GMT"} {
		s := newSite(t)
		s.origin(reply200("mine", "Cache-Control: private", `Etag: "1"`))
		if s.expect("200 mine [fwd=uri-miss; detail=private]", condition); s.calls() != 1 {
			t.Errorf("%s: %d calls", condition, s.calls())
		}
	}
}

func TestARangeOfAColdChunkedBodyDoesNotWaitForItsEnd(t *testing.T) {
	for _, wanted := range []string{"bytes=0-", "bytes=2-"} {
		s := newSite(t)
		rest, release := held(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "end") })
		s.origin(func(w http.ResponseWriter, r *http.Request) {
			reply200("start\n", "Cache-Control: max-age=60")(w, r)
			w.(http.Flusher).Flush()
			rest(w, r)
		})
		request, _ := http.NewRequest("GET", s.front.URL, nil)
		request.Header.Set("Range", wanted)
		response, err := s.front.Client().Do(request)
		if err != nil {
			t.Fatal(err)
		}
		body := bufio.NewReader(response.Body)
		start, _ := body.ReadString('\n')
		close(release)
		if end, _ := io.ReadAll(body); response.StatusCode != 200 || start+string(end) != "start\nend" {
			t.Errorf("%s: got %d, %q and %q", wanted, response.StatusCode, start, end)
		}
		_ = response.Body.Close()
	}
}

func TestLongPollsWaitForEachOtherOnlyTheFirstTime(t *testing.T) {
	s := newSite(t)
	poll := func(w http.ResponseWriter, r *http.Request) {
		s.wait(45) // longer than an ordinary hit-for-miss record lasts
		reply200("event", "Cache-Control: no-store")(w, r)
	}
	s.origin(poll)
	s.do("GET", "/poll?cursor=1")
	s.wait(45)
	for _, c := range [][2]string{{"/poll?cursor=1", ""}, {"/poll?cursor=2", ""}, {"/other", "Prefer: respond-async, wait=30"}} {
		handle, release := held(poll)
		s.origin(handle)
		calls, answers := s.calls(), make(chan got)
		for range 3 {
			go func() { answers <- s.do("GET", c[0], c[1]) }()
		}
		s.until("all polls at the origin", func() bool { return s.calls() == calls+3 })
		close(release)
		for range 3 {
			if g := <-answers; g.body != "event" {
				t.Errorf("%s: %q", c[0], g)
			}
		}
	}
}

func TestASlowPrivateURLDoesNotStopItsCacheableSiblingsCoalescing(t *testing.T) {
	s := newSite(t)
	s.origin(reply200("x", "Cache-Control: max-age=600"))
	s.do("GET", "/?id=1")
	s.origin(func(w http.ResponseWriter, r *http.Request) {
		s.wait(5)
		reply200("x", "Cache-Control: no-store")(w, r)
	})
	s.do("GET", "/?id=2")
	s.origin(reply200("x", "Cache-Control: max-age=600"))
	if g := s.do("GET", "/?id=3"); g.String() != "200 x [fwd=uri-miss; stored]" {
		t.Errorf("got %q", g)
	}
}

func TestAnObjectLargerThanTheMemoryTierIsNotCalledStored(t *testing.T) {
	for _, size := range []int{100 << 10, 3 << 20} {
		small, err := store.Open(store.Options{MemorySize: 64 << 10})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = small.Close() })
		s := newSite(t, func(o *Options) { o.Store = small })
		s.origin(reply200(strings.Repeat("x", size), "Cache-Control: max-age=60", fmt.Sprint("Content-Length: ", size)))
		if g := s.do("GET", "/"); len(g.body) != size || g.header.Get("Cache-Status") != "herdgate; fwd=uri-miss; detail=no-room" {
			t.Errorf("got %d of %d bytes, %v", len(g.body), size, g.header)
		}
	}
}
