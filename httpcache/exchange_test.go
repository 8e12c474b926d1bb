package httpcache

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/herdgate/herdgate/internal/cache/obtain"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

func TestRevalidation(t *testing.T) {
	s := newSite(t)
	s.origin(reply200("x", "Cache-Control: max-age=10", `Etag: W/"1"`, "A: old", "B: kept", "Cache-Status: up; hit"))
	s.expect("200 x [up; hit, herdgate; fwd=uri-miss; stored]")
	s.wait(10)
	s.origin(replyWith(304, "", "Cache-Control: max-age=20", `Etag: "1"`, "A: new", "Cache-Status: up; fwd=stale"))
	g := s.expect("200 x [up; fwd=stale, herdgate; fwd=stale; fwd-status=304; stored]", `If-None-Match: "0"`)
	if s.lastSeen().Get("If-None-Match") != `W/"1"` || g.header.Get("A") != "new" || g.header.Get("B") != "kept" || g.header.Get("Via") != "1.1 herdgate" {
		t.Errorf("sent %v, got %v", s.lastSeen(), g.header)
	}
	s.wait(7)
	if g := s.expect("304  [up; fwd=stale, herdgate; hit; ttl=13; detail=memory]", `If-None-Match: "0", "1"`); g.header.Get("Age") != "7" {
		t.Errorf("Age %q", g.header.Get("Age"))
	}
}

func TestA304ForAnotherVersionIsFetchedAnew(t *testing.T) {
	s := newSite(t)
	s.origin(reply200("old", "Cache-Control: max-age=1", `Etag: "1"`))
	s.do("GET", "/")
	s.wait(1)
	s.origin(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("If-None-Match") != "" {
			replyWith(304, "", `Etag: "2"`)(w, r)
		} else {
			reply200("new", "Cache-Control: max-age=1", `Etag: "2"`)(w, r)
		}
	})
	s.expect("200 new [fwd=stale; stored]")
}

func TestRanges(t *testing.T) {
	s := newSite(t)
	s.origin(reply200("0123456789", "Cache-Control: max-age=60", `Etag: "1"`, "Last-Modified: "+s.date(-time.Hour)))
	for fields, want := range map[string]string{
		"bytes=2-4": "206 234", "bytes=-2": "206 89", "BYTES=8-99999999999999999999": "206 89", "bytes=10-": "416 ", "bytes=-0": "416 ",
		"bytes=4-2": "200 0123456789", "items=1-2": "200 0123456789", `bytes=0-0|If-Range: "1"`: "206 0", `bytes=0-0|If-Range: "2"`: "200 0123456789",
		`bytes=0-0|If-Range: W/"1"`: "200 0123456789", "bytes=0-0|If-Range: " + s.date(-time.Hour): "206 0", "bytes=0-0,2-2": "206 --",
	} {
		if g := s.do("GET", "/", strings.Split("Range: "+fields, "|")...); !strings.HasPrefix(g.String(), want) {
			t.Errorf("%s: got %q, want %q", fields, g, want)
		}
	}
	if s.calls() != 1 {
		t.Errorf("%d calls", s.calls())
	}
}

func TestAFailingOriginIsNotSentTheHerd(t *testing.T) {
	s := newSite(t)
	handle, release := held(replyWith(500, "secret"))
	s.origin(handle)
	answers := []<-chan got{s.lead()}
	for range 20 {
		answers = append(answers, s.park())
	}
	close(release)
	counts := map[bool]int{}
	for _, answer := range answers {
		g := <-answer
		if counts[g.body == "secret"]++; g.status != 500 {
			t.Errorf("got %q", g)
		}
	}
	if s.calls() != 3 || counts[true] != 3 || counts[false] != 18 {
		t.Errorf("%d calls; the origin's page went to %d clients", s.calls(), counts[true])
	}
}

func TestARequestThatTheOriginDropsIsSentAtMostTwice(t *testing.T) {
	const idle = 8
	for _, field := range []string{"", "Cache-Control: no-store"} { // a cache fetch, and a pass
		s := newSite(t, func(o *Options) { o.Fetching.Coalesce = revalidate.CoalesceOff })
		handle, release := held(reply200("x"))
		s.origin(handle)
		var answers []<-chan got
		for range idle {
			answers = append(answers, s.lead())
		}
		close(release)
		for _, answer := range answers {
			<-answer
		}
		s.origin(hangUp)
		if g := s.do("GET", "/dropped", field); g.status != 502 || s.calls() != idle+2 {
			t.Errorf("with %q: %q after %d calls", field, g, s.calls()-idle)
		}
	}
}

func TestWaitersForOtherVariantsCoalesceAmongThemselves(t *testing.T) {
	s := newSite(t)
	handle, release := held(func(w http.ResponseWriter, r *http.Request) {
		reply200(r.Header.Get("Foo"), "Cache-Control: max-age=60", "Vary: Foo")(w, r)
	})
	s.origin(handle)
	answers := []<-chan got{s.lead("Foo: 0")}
	for i := 1; i < 12; i++ {
		answers = append(answers, s.park(fmt.Sprint("Foo: ", i%3)))
	}
	close(release)
	for i, answer := range answers {
		if g := <-answer; g.body != fmt.Sprint(i%3) {
			t.Errorf("client %d got %q", i, g)
		}
	}
	if s.calls() != 3 {
		t.Errorf("%d calls", s.calls())
	}
}

func TestWhoAnExpiredFetchStillServes(t *testing.T) {
	for cacheControl, wantCalls := range map[string]int{"max-age=1": 1, "max-age=0, stale-if-error=1": 1, "max-age=0": 3, "max-age=60, no-cache": 3} {
		s := newSite(t)
		handle, release := held(reply200("x", "Cache-Control: "+cacheControl, `Etag: "1"`))
		s.origin(handle)
		answers := []<-chan got{s.lead(), s.park(), s.park()}
		s.wait(5)
		close(release)
		for _, answer := range answers {
			if g := <-answer; g.body != "x" {
				t.Errorf("%s: got %q", cacheControl, g)
			}
		}
		if s.calls() != wantCalls {
			t.Errorf("%s: %d calls, want %d", cacheControl, s.calls(), wantCalls)
		}
	}
}

func TestARequestAfterAPurgeNeverGetsTheFetchFromBefore(t *testing.T) {
	for _, p := range []store.Purge{{Kind: store.PurgeURL, Value: "/"}, {Kind: store.PurgeTag, Value: "t"}, {Kind: store.PurgeAll, Soft: true}} {
		s := newSite(t)
		handle, release := held(reply200("old", "Cache-Control: max-age=60", "Cache-Tag: s, t"))
		s.origin(handle)
		before := s.lead()
		s.purge(p)
		var after <-chan got
		if s.origin(reply200("new", "Cache-Control: max-age=60")); p.Kind == store.PurgeTag {
			after = s.park() // the fetch's tags are not known yet
		} else {
			s.expect("200 new [fwd=uri-miss; stored]")
		}
		close(release)
		if g := <-before; g.String() != "200 old [fwd=uri-miss; detail=purged]" {
			t.Errorf("%+v: the earlier request got %q", p, g)
		}
		if after != nil && (<-after).body != "new" {
			t.Errorf("%+v: the later request got the old body", p)
		}
		s.expect("200 new [hit; ttl=60; detail=memory]")
	}
}

func TestWaitTimeout(t *testing.T) {
	for fail, want := range map[bool]int{true: 503, false: 200} {
		s := newSite(t, func(o *Options) { o.WaitTimeout, o.FailOnWaitTimeout = 200*time.Millisecond, fail })
		handle, release := held(reply200("slow", "Cache-Control: max-age=60"))
		s.origin(handle)
		leader := s.lead()
		s.origin(reply200("quick", "Cache-Control: max-age=60"))
		if g := s.do("GET", "/"); g.status != want || (g.header.Get("Retry-After") != "") != fail {
			t.Errorf("fail=%v: got %q", fail, g)
		}
		if close(release); (<-leader).body != "slow" {
			t.Error("the leader did not get its own fetch")
		}
	}
}

func TestAWaiterWhoseClientLeavesIsReleased(t *testing.T) {
	s := newSite(t)
	handle, release := held(reply200("x", "Cache-Control: max-age=60"))
	s.origin(handle)
	leader := s.lead()
	s.front.CloseClientConnections()
	<-leader
	s.until("no waiters", func() bool { return s.cache.waiters.Load() == 0 })
	close(release)
	s.settle(1)
	s.expect("200 x [hit; ttl=60; detail=memory]")
}

func TestStaleStandsInForEveryKindOfError(t *testing.T) {
	truncate := func(w http.ResponseWriter, r *http.Request) {
		reply200("half", "Cache-Control: max-age=60", "Content-Length: 99")(w, r)
	}
	hang, _ := held(nil)
	for name, failure := range map[string]http.HandlerFunc{
		"502": replyWith(502, "e"), "storable 503": replyWith(503, "e", "Cache-Control: max-age=60"), "hang-up": hangUp, "truncation": truncate, "time-out": hang,
	} {
		s := newSite(t)
		s.origin(reply200("x", "Cache-Control: max-age=1, stale-if-error=60"))
		s.do("GET", "/")
		s.settle(1)
		if s.origin(failure); name == "time-out" {
			s.reload(func(o *Options) { o.OriginTimeout = 50 * time.Millisecond })
		}
		s.wait(60)
		if g := s.do("GET", "/"); g.body != "x" || !strings.HasSuffix(g.String(), "ttl=-60; detail=stale-if-error]") {
			t.Errorf("%s: inside the window got %q", name, g)
		}
		s.wait(1)
		if g := s.do("GET", "/"); g.body == "x" {
			t.Errorf("%s: after the window got %q", name, g)
		}
	}
}

func TestAnOriginThatKeepsFailingIsRetriedInTheBackground(t *testing.T) {
	s := newSite(t)
	s.origin(reply200("old", "Cache-Control: max-age=1, stale-if-error=600"))
	s.do("GET", "/")
	s.wait(1)
	s.origin(replyWith(503, "down"))
	for range 10 {
		s.do("GET", "/")
	}
	if s.calls() != 1+3 {
		t.Errorf("%d calls", s.calls())
	}
	s.origin(reply200("new", "Cache-Control: max-age=1"))
	s.wait(2)
	s.expect("200 old [fwd=stale; ttl=-3; detail=stale-if-error]")
	s.settle(5)
	s.expect("200 new [hit; ttl=1; detail=memory]")
}

func TestRefreshesRespectRetryAfter(t *testing.T) {
	s := newSite(t)
	s.origin(reply200("x", "Cache-Control: max-age=1, stale-while-revalidate=600"))
	s.do("GET", "/")
	s.origin(replyWith(503, "", "Retry-After: 20"))
	for second := 1; second <= 21; second++ {
		s.wait(1)
		s.do("GET", "/")
		want := 2 + second/21
		if s.settle(want); s.calls() != want {
			t.Fatalf("%d calls by second %d", s.calls(), second)
		}
	}
}

func TestARequestMayAcceptStale(t *testing.T) {
	for cacheControl, want := range map[string]string{"max-age=1": "200 old", "s-maxage=1": "503 down", "max-age=1, must-revalidate": "503 down"} {
		s := newSite(t)
		s.origin(reply200("old", "Cache-Control: "+cacheControl))
		s.do("GET", "/")
		s.origin(replyWith(503, "down"))
		s.wait(100)
		for wish, want := range map[string]string{"max-stale": want, "max-stale=99": want, "stale-if-error=100": want, "max-stale=98": "503 down"} {
			if g := s.do("GET", "/", "Cache-Control: "+wish); !strings.HasPrefix(g.String(), want) {
				t.Errorf("%s against %s: got %q", wish, cacheControl, g)
			}
		}
	}
}

func TestTheOriginIsSentNoVia(t *testing.T) { // or nginx would stop compressing
	s := newSite(t)
	s.origin(reply200("x"))
	for _, method := range []string{"GET", "POST"} {
		if g := s.do(method, "/"); s.lastSeen().Get("Via") != "" || g.header.Get("Via") != "1.1 herdgate" {
			t.Errorf("%s: sent %v, got %v", method, s.lastSeen(), g.header)
		}
	}
}

func TestReloads(t *testing.T) {
	for honor, want := range map[bool]int{false: 1, true: 5} {
		s := newSite(t, func(o *Options) { o.HonorReload = honor })
		s.origin(reply200("x", "Cache-Control: max-age=60"))
		for _, field := range []string{"", "Cache-Control: no-cache", "Pragma: no-cache", "Cache-Control: max-age=0", "Cache-Control: min-fresh=60", "Cache-Control: max-age=5"} {
			s.do("GET", "/", field)
			s.wait(1)
		}
		if s.calls() != want {
			t.Errorf("honor=%v: %d calls, want %d", honor, s.calls(), want)
		}
	}
}

func TestAForwardedHeadUpdatesOrEndsTheEntry(t *testing.T) {
	s := newSite(t, func(o *Options) { o.HonorReload = true })
	s.origin(reply200("x", "Cache-Control: max-age=10", `Etag: "1"`))
	s.do("GET", "/")
	s.origin(reply200("x", "Cache-Control: max-age=90", `Etag: "1"`))
	s.do("HEAD", "/", "Cache-Control: no-cache")
	s.expect("200 x [hit; ttl=90; detail=memory]")
	s.origin(reply200("y", "Cache-Control: max-age=90", `Etag: "2"`))
	s.do("HEAD", "/", "Cache-Control: no-cache")
	s.expect("200 y [fwd=uri-miss; stored]")
}

func TestAdaptiveTTL(t *testing.T) {
	s := newSite(t, func(o *Options) { o.DefaultTTL, o.AdaptiveTTLMax = 10*time.Second, 50*time.Second })
	for i, step := range []struct {
		wait, ttl int
		body      string
	}{{0, 10, "a"}, {10, 20, "a"}, {20, 40, "a"}, {40, 50, "a"}, {50, 10, "b"}, {10, 20, "b"}, {500, 10, "b"}} {
		s.origin(reply200(step.body))
		s.wait(step.wait)
		s.do("GET", "/")
		if s.expect(fmt.Sprintf("200 %s [hit; ttl=%d; detail=memory]", step.body, step.ttl)); t.Failed() {
			t.Fatalf("at step %d", i)
		}
	}
}

func TestWritesInvalidateWithinOneOrigin(t *testing.T) {
	s := newSite(t)
	for _, c := range []struct {
		status int
		field  string
		ends   bool
	}{
		{201, "Location: /", true}, {200, "Content-Location: ..", true}, {303, "Location: " + s.front.URL, true},
		{303, "Location: http://elsewhere.example/", false}, {400, "Location: /", false}, {200, "", false},
	} {
		s.origin(reply200("x", "Cache-Control: max-age=60"))
		s.do("GET", "/")
		s.origin(replyWith(c.status, "", c.field))
		s.do("POST", "/a/b")
		if g := s.do("GET", "/", "Cache-Control: only-if-cached"); (g.status == 504) != c.ends {
			t.Errorf("after %d with %q: %q", c.status, c.field, g)
		}
	}
}

func TestAPostsResponseIsStoredUnlessAnotherPurgeCoversIt(t *testing.T) {
	for _, c := range []struct {
		meanwhile store.Purge
		stored    bool
	}{
		{store.Purge{Kind: store.PurgeURL, Value: "/other"}, true},
		{store.Purge{Kind: store.PurgeTag, Value: "other"}, true},
		{store.Purge{Kind: store.PurgeTag, Value: "own"}, false},
		{store.Purge{Kind: store.PurgeURL, Value: "/", Soft: true}, false},
		{store.Purge{Kind: store.PurgeWrite, Value: "http://shop.test/"}, false},
	} {
		s := newSite(t, func(o *Options) { o.PublicHost = "shop.test" })
		s.origin(func(w http.ResponseWriter, r *http.Request) {
			_, _ = s.cache.store.Purge(r.Context(), c.meanwhile)
			reply200("posted", "Cache-Control: max-age=60", "Content-Location: /", "Surrogate-Key: own")(w, r)
		})
		s.do("POST", "/")
		if g := s.do("GET", "/", "Cache-Control: only-if-cached"); (g.body == "posted") != c.stored {
			t.Errorf("after %+v: %q", c.meanwhile, g)
		}
	}
}

func TestHitForMissIsLiftedWhenTheURLTurnsCacheable(t *testing.T) {
	s := newSite(t)
	s.origin(reply200("x", "Cache-Control: private"))
	s.expect("200 x [fwd=uri-miss; detail=private]")
	if report, err := s.cache.Inspect(context.Background(), "/"); err != nil || report.Refused == nil || report.Refused.Reason != "private" {
		t.Errorf("%+v, %v", report, err)
	}
	s.origin(reply200("x", "Cache-Control: max-age=60"))
	s.expect("200 x [fwd=bypass; detail=private]")
	s.expect("200 x [fwd=uri-miss; stored]")
}

func TestAPassedRangeIsJudgedAsTheWholeObject(t *testing.T) {
	for _, size := range []int64{0, 10} {
		s := newSite(t, func(o *Options) { o.SliceSize = size })
		s.origin(file(film, "Cache-Control: private"))
		s.expect("206 aa [fwd=uri-miss; detail=private]", "Range: bytes=0-1")
		s.expect("206 aa [fwd=bypass; detail=private]", "Range: bytes=0-1")
		s.origin(file(film))
		if g := s.expect("206 aa [fwd=bypass; detail=private]", "Range: bytes=0-1"); g.header.Get("Content-Range") == "" {
			t.Errorf("the client got %v", g.header)
		}
		s.expect("206 aa [fwd=uri-miss; stored]", "Range: bytes=0-1")
	}
}

func TestFillsBeyondTheBudgetPassThrough(t *testing.T) {
	s := newSite(t)
	release, _ := s.cache.store.Budget().Borrow(t.Context(), s.options.MaxFillBytes)
	large := strings.Repeat("x", 1<<20)
	s.origin(reply200(large, "Cache-Control: max-age=60", "Content-Length: 1048576"))
	if g := s.do("GET", "/"); g.String() != "200 "+large+" [fwd=uri-miss; detail=busy]" {
		t.Errorf("got %d bytes, %v", len(g.body), g.header)
	}
	release()
	if g := s.do("GET", "/"); g.String() != "200 "+large+" [fwd=uri-miss; stored]" {
		t.Errorf("got %d bytes, %v", len(g.body), g.header)
	}
}

func TestWaitersBeyondTheLimitAreShed(t *testing.T) {
	s := newSite(t)
	s.cache.waiters.Store(obtain.MaxWaiters)
	if g := s.do("GET", "/"); g.status != 503 || g.header.Get("Retry-After") == "" || s.calls() != 0 {
		t.Errorf("got %q", g)
	}
}
