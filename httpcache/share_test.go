package httpcache

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"
)

func TestWhatIsStoredAndForHowLong(t *testing.T) {
	const cc, hourAgo = "Cache-Control: ", "Last-Modified: Mon, 31 Dec 2029 23:00:00 GMT"
	for _, c := range []struct {
		status            int
		request, response string // fields, parted by "|"
		want              string // the second answer's Cache-Status
	}{
		{200, "", cc + "max-age=60", "hit; ttl=60"},
		{200, "", cc + "max-age=60|" + cc + "S-MAXAGE=5", "hit; ttl=5"},
		{200, "", cc + "max-age=60, max-age=5, max-age=90", "hit; ttl=5"},
		{200, "", cc + `max-age="60", x="no-store, private"`, "hit; ttl=60"},
		{200, "", cc + "max-age=60|Age: 50, 0", "hit; ttl=10"},
		{200, "", cc + "max-age=60|Age: -50", "hit; ttl=60"},
		{200, "", cc + "max-age=99999999999999999999", "hit; ttl=2147483647"},
		{200, "", cc + "max-age=60 70", "no-freshness"},
		{200, "", cc + "max-age=x|Expires: Tue, 01 Jan 2030 00:01:00 GMT", "no-freshness"},
		{200, "", "Expires: tUESDAY, 01-jan-30 00:01:00 gmt", "hit; ttl=60"},
		{200, "", "Expires: 0|" + "Vary: Foo", "no-freshness"},
		{200, "", cc + "max-age=60, max-age=oops, no-store", "no-store"},
		{200, "", cc + "max-age=60, no-cache=X,no-store", "no-store"},
		{200, "", cc + `max-age=60, x=", private`, "private"},
		{200, "", cc + "max-age=60, public; private", "private"},
		{200, "", cc + "max-age=60, private=A,B", "private"},
		{200, "", cc + "max-age=60, no-store, must-understand", "hit; ttl=60"},
		{599, "", cc + "max-age=60, must-understand", "status"},
		{302, "", cc + "max-age=60", "hit; ttl=60"},
		{431, "", cc + "max-age=60", "status"},
		{403, "", hourAgo, "status"},
		{200, "", hourAgo, "hit; ttl=360"},
		{404, "", "", "hit; ttl=5"},
		{404, "Cookie: a=b", "", "credentials"},
		{200, "Cookie: a=b", hourAgo, "credentials"},
		{200, "Cookie: a=b", cc + "no-cache|" + hourAgo, "credentials"},
		{200, "Cookie: a=b", cc + `public, max-age=0|Etag: W/"3-1"`, "credentials"},
		{200, "Cookie: a=b", cc + "max-age=0, stale-while-revalidate=60", "credentials"},
		{200, "X-API-Key: k", hourAgo, "credentials"},
		{200, "Cookie: a=b", cc + "max-age=60", "hit; ttl=60"},
		{200, "Authorization: x", cc + "max-age=60", "authorization"},
		{200, "Authorization: x", cc + "max-age=60, public", "hit; ttl=60"},
		{200, "", cc + "max-age=60|Set-Cookie: a=b", "set-cookie"},
		{200, "", cc + "max-age=60|Vary: a, *", "vary"},
		{200, "", cc + "max-age=60|Vary: X-Forwarded-For", "vary"},
		{200, "", cc + "max-age=60|Content-Type: text/event-stream", "event-stream"},
		{200, "", cc + "max-age=60|Surrogate-Key: " + manyTags(), "too-many-tags"},
		{200, "", cc + "max-age=60|X: " + strings.Repeat("x", 64<<10), "header-too-large"},
		{200, cc + "no-store", cc + "max-age=60", "request-no-store"},
		{200, "", cc + "no-store|CDN-Cache-Control: max-age=30", "hit; ttl=30"},
		{200, "", cc + "max-age=60|CDN-Cache-Control: private", "private"},
		{200, "", cc + `no-store|CDN-Cache-Control: max-age="30"`, "no-store"},
		{200, "", cc + "max-age=60|CDN-Cache-Control: max-age=30, &", "hit; ttl=60"},
	} {
		s := newSite(t, shareCookies)
		s.origin(replyWith(c.status, "x", strings.Split(c.response, "|")...))
		s.do("GET", "/", c.request)
		want := "herdgate; fwd=bypass; detail=" + c.want
		if strings.HasPrefix(c.want, "hit") {
			want = "herdgate; " + c.want + "; detail=memory"
		}
		if status := s.do("GET", "/", c.request).header.Get("Cache-Status"); status != want {
			t.Errorf("%d %.90q to %q: %q, want %q", c.status, c.response, c.request, status, want)
		}
	}
}

func manyTags() (tags string) {
	for i := range 1025 {
		tags += time.Duration(i).String() + " "
	}
	return tags
}

func TestFieldsForOneClientReachNoOther(t *testing.T) {
	s := newSite(t, func(o *Options) { o.SetCookie = CookieStrip })
	handle, release := held(reply200("x", `Cache-Control: max-age=60, private="X-User"`, "Set-Cookie: id=1", "X-User: 1", "Surrogate-Key: t"))
	s.origin(handle)
	leader, waiter := s.lead(), s.park()
	close(release)
	if h := (<-leader).header; h.Get("Set-Cookie") != "id=1" || h.Get("X-User") != "1" || h.Get("Surrogate-Key") != "" {
		t.Errorf("the leader got %v", h)
	}
	for _, other := range []got{<-waiter, s.do("GET", "/")} {
		if other.body != "x" || other.header.Get("Set-Cookie")+other.header.Get("X-User")+other.header.Get("Surrogate-Key") != "" {
			t.Errorf("another client got %v", other.header)
		}
	}
}

func TestGuessedFreshnessIsNotServedToCredentials(t *testing.T) {
	s := newSite(t, func(o *Options) { o.DefaultTTL = time.Minute })
	handle, release := held(func(w http.ResponseWriter, r *http.Request) { reply200("for "+r.Header.Get("Cookie"))(w, r) })
	s.origin(handle)
	anonymous, signedIn := s.lead(), s.park("Cookie: ann")
	close(release)
	if a, b := <-anonymous, <-signedIn; a.body != "for " || b.body != "for ann" {
		t.Errorf("got %q and %q", a, b)
	}
	s.expect("200 for bob [fwd=bypass; detail=credentials]", "Cookie: bob")
	s.expect("200 for  [hit; ttl=60; detail=memory]")
}

func TestAnExpiredGuessDoesNotKeepCredentialsFromTheCache(t *testing.T) {
	s := newSite(t, shareCookies)
	s.origin(replyWith(404, "sign in", `Etag: "1"`))
	s.do("GET", "/")
	s.wait(5)
	s.origin(reply200("members", "Cache-Control: max-age=60"))
	s.expect("200 members [fwd=stale; stored]", "Cookie: ann")
	if condition := s.lastSeen().Get("If-None-Match"); condition != "" {
		t.Errorf("the origin was asked about %s", condition)
	}
	s.expect("200 members [hit; ttl=60; detail=memory]", "Cookie: bob")
}

func TestAPrivateAnswerDoesNotUnleashTheAnonymousHerd(t *testing.T) {
	s := newSite(t)
	handle, release := held(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Cookie") != "" {
			reply200("mine", "Cache-Control: private")(w, r)
		} else {
			reply200("all", "Cache-Control: max-age=60")(w, r)
		}
	})
	s.origin(handle)
	signedIn, others := s.lead("Cookie: ann"), []<-chan got{s.park(), s.park(), s.park()}
	close(release)
	for _, other := range others {
		if g := <-other; g.body != "all" {
			t.Errorf("got %q", g)
		}
	}
	if g := <-signedIn; g.body != "mine" || s.calls() != 2 {
		t.Errorf("got %q after %d calls", g, s.calls())
	}
}

func TestARefreshCarriesNobodysCredentials(t *testing.T) {
	s := newSite(t, shareCookies, shareTokens)
	s.origin(reply200("x", "Cache-Control: max-age=10, stale-while-revalidate=60"))
	s.do("GET", "/", "Cookie: ann")
	s.wait(11)
	s.expect("200 x [hit; ttl=-2; detail=stale-while-revalidate]", "Cookie: bob", "Authorization: bob",
		"X-Api-Key: bob", "Api-Key: bob", "X-Auth-Token: bob", "X-Access-Token: bob")
	if s.settle(2); strings.Contains(fmt.Sprint(s.lastSeen()), "bob") {
		t.Errorf("the origin saw %v", s.lastSeen())
	}
}

func TestARefreshOfWhatNeededATokenCarriesItsOwnRequests(t *testing.T) {
	for _, field := range []string{"Authorization", "X-Api-Key"} {
		s := newSite(t, shareTokens)
		s.origin(reply200("x", "Cache-Control: public, max-age=10, stale-while-revalidate=60"))
		s.do("GET", "/", field+": ann")
		s.wait(11)
		s.expect("200 x [hit; ttl=-2; detail=stale-while-revalidate]", "Cookie: bob", field+": bob")
		if s.settle(2); s.lastSeen().Get(field) != "bob" || s.lastSeen().Get("Cookie") != "" {
			t.Errorf("the origin saw %v", s.lastSeen())
		}
	}
}

func TestA304IsJudgedLikeAnyResponse(t *testing.T) {
	for _, field := range []string{"Set-Cookie: id=1", "Cache-Control: private"} {
		s := newSite(t)
		s.origin(reply200("x", "Cache-Control: max-age=10, stale-if-error=600", `Etag: "1"`))
		s.do("GET", "/")
		s.wait(10)
		s.origin(replyWith(304, "", field))
		name, value, _ := strings.Cut(field, ": ")
		if g := s.do("GET", "/"); g.status != 200 || g.body != "x" || g.header.Get(name) != value {
			t.Errorf("the client that asked got %q, %v", g, g.header)
		}
		s.origin(replyWith(503, "down"))
		if g := s.do("GET", "/"); g.status != 503 {
			t.Errorf("after %s the entry lives on: %q", field, g)
		}
	}
}

func TestAFieldThatTheOriginNeverSawSelectsNothing(t *testing.T) {
	s := newSite(t)
	s.origin(func(w http.ResponseWriter, r *http.Request) {
		reply200("lang="+r.Header.Get("Lang"), "Cache-Control: max-age=60", "Vary: Lang")(w, r)
	})
	s.expect("200 lang= [fwd=uri-miss; stored]", "Lang: de", "Connection: Lang")
	s.expect("200 lang=de [fwd=vary-miss; stored]", "Lang: de")
}
