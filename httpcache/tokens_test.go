package httpcache

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/store"
)

// behindCheck is a file that says public, as express.static does, behind a check of one field.
func behindCheck(field, secret string, refusal ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get(field) == secret {
			reply200("members", "Cache-Control: public, max-age=60")(w, r)
		} else {
			replyWith(401, "who?", refusal...)(w, r)
		}
	}
}

func TestAPublicFileBehindACheckReachesNoStranger(t *testing.T) {
	for _, field := range []string{"Cookie", "Authorization", "X-Api-Key", "X_Api_Key", "Private-Token", "X-Amzn-Oidc-Identity", "Client-Cert"} {
		s := newSite(t)
		s.origin(behindCheck(field, "ann"))
		for range 3 {
			member, stranger, other := s.do("GET", "/", field+": ann"), s.do("GET", "/"), s.do("GET", "/", field+": bob")
			if member.body != "members" || stranger.status != 401 || other.status != 401 {
				t.Errorf("%s: the member got %q, a stranger %q, another user %q", field, member, stranger, other)
			}
		}
	}
}

func TestEachTokenHasItsOwnCopyBesideThePublicOne(t *testing.T) {
	for _, field := range []string{"Authorization", "X-Api-Key", "Remote-User", "X-Consumer-Username"} {
		s := newSite(t)
		s.origin(echoing(field, "Cache-Control: s-maxage=60"))
		for _, status := range []string{"[fwd=uri-miss; stored]", "[hit; ttl=60; detail=memory]"} {
			s.expect("200 for  " + status)
			s.expect("200 for ann "+status, field+": ann")
			s.expect("200 for bob "+status, field+": bob")
		}
		s.purge(store.Purge{Kind: store.PurgeURL, Value: s.front.URL + "/"})
		s.expect("200 for ann [fwd=uri-miss; stored]", field+": ann")
		s.do("POST", "/", field+": bob")
		s.expect("200 for ann [fwd=uri-miss; stored]", field+": ann")
		s.reload(func(o *Options) { o.TokenRequests = TokenRequestsBypass })
		s.expect("200 for ann [fwd=bypass; detail=token-bypass]", field+": ann")
	}
}

func TestARefusalIsNeverServedToAnotherCredential(t *testing.T) {
	for name, rules := range map[string]func(*Options){"defaults": func(*Options) {}, "public": trustPublic, "share": shareCookies} {
		for _, field := range []string{"Cookie", "Authorization", "X-Api-Key"} {
			for _, first := range []string{"", field + ": mistyped"} {
				s := newSite(t, rules)
				s.origin(behindCheck(field, "ann", "Cache-Control: public, max-age=60"))
				s.do("GET", "/", first)
				if g := s.do("GET", "/", field+": ann"); g.body != "members" {
					t.Errorf("%s: after %q, the right %s got %q", name, first, field, g)
				}
			}
		}
	}
}

func TestThirtySessionsOnAPublicPageCostTwoCalls(t *testing.T) {
	s := newSite(t)
	handle, release := held(echoing("Cookie", "Cache-Control: public, max-age=60"))
	s.origin(handle)
	leader, waiters := s.lead("Cookie: id=first"), []<-chan got{}
	for i := range 29 {
		waiters = append(waiters, s.park("Cookie: id="+strings.Repeat("x", i+1)))
	}
	close(release)
	for _, waiter := range waiters {
		if g := <-waiter; g.body != "for " {
			t.Errorf("a waiter got %q", g)
		}
	}
	if g := <-leader; g.body != "for id=first" || s.calls() != 2 {
		t.Errorf("the leader got %q after %d calls", g, s.calls())
	}
	s.expect("200 for  [hit; ttl=60; detail=memory]", "Cookie: id=first")
}

func TestARefreshKeepsTheSessionBesideAKeyedCookie(t *testing.T) {
	s := newSite(t, shareCookies, func(o *Options) { o.CookieKey = []string{"group"} })
	s.origin(echoing("Cookie", "Cache-Control: max-age=10, stale-while-revalidate=60"))
	s.do("GET", "/", "Cookie: group=b2b; id=ann")
	s.do("GET", "/")
	s.wait(11)
	s.do("GET", "/", "Cookie: group=b2b; id=bob")
	s.do("GET", "/", "Cookie: id=cy")
	s.settle(4)
	s.expect("200 for group=b2b; id=bob [hit; ttl=10; detail=memory]", "Cookie: group=b2b; id=ann")
	s.expect("200 for  [hit; ttl=10; detail=memory]")
}

func TestAResponseThatChangesAKeyedCookieIsNotStored(t *testing.T) {
	for _, c := range []struct {
		sent, set string
		stored    bool
	}{
		{"", "cur=eur", false}, {"cur=usd", "cur=eur; Path=/", false}, {"cur=euro", "cur=eur", false}, {"cur=eur", "cur=deleted; Max-Age=0", false},
		{"cur=eur", "cur=eur; Expires=Thu, 01 Jan 1970 00:00:01 GMT", false},
		{"cur=eur", "cur=eur; Max-Age=60", true}, {"", "cur=deleted; Max-Age=0", true}, {"", "other=1", true},
	} {
		for _, policy := range []CookiePolicy{CookieStrip, CookieStore} {
			s := newSite(t, func(o *Options) { o.CookieKey, o.SetCookie = []string{"cur"}, policy })
			s.origin(reply200("x", "Cache-Control: max-age=60", "Set-Cookie: "+c.set))
			if g := s.do("GET", "/", "Cookie: "+c.sent); strings.Contains(g.String(), "stored") != c.stored || g.header.Get("Set-Cookie") != c.set {
				t.Errorf("%+v: got %q, %v", c, g, g.header)
			}
		}
	}
}

func TestSurrogateCapabilityCountsOnlyFromATrustedProxy(t *testing.T) {
	s := newSite(t, trustOnePeer)
	trusted, capability := s.trustedFront(), "Surrogate-Capability: a=ESI/1.0"
	s.origin(func(w http.ResponseWriter, r *http.Request) {
		reply200("for "+r.Header.Get("Surrogate-Capability")+r.Header.Get("Surrogate_Capability"), "Cache-Control: max-age=60")(w, r)
	})
	s.expect("200 for  [fwd=uri-miss; stored]", capability, "Surrogate_Capability: a=ESI/1.0")
	for range 2 {
		surrogate, browser, posted := s.through(trusted, capability), s.through(trusted), s.do("POST", "/form", capability)
		if surrogate.body != "for a=ESI/1.0" || browser.body != "for " || posted.body != "for " {
			t.Errorf("got %q, %q and %q", surrogate, browser, posted)
		}
	}
}

func TestAFetchNeverHasMoreRightsThanItsClient(t *testing.T) {
	for _, outsider := range []string{
		"X-Forwarded-For: 203.0.113.9", "Forwarded: for=203.0.113.9", "X-Real-Ip: 203.0.113.9",
		"True-Client-Ip: 203.0.113.9", "X-Client-Ip: 203.0.113.9", "Cloudfront-Viewer-Address: 203.0.113.9:4711",
	} {
		s := newSite(t, trustOnePeer)
		trusted := s.trustedFront()
		s.origin(reply200("old", "Cache-Control: max-age=10, stale-while-revalidate=60"))
		s.through(trusted, outsider)
		s.origin(func(w http.ResponseWriter, r *http.Request) {
			if strings.Contains(fmt.Sprint(r.Header), "203.0.113.9") {
				replyWith(403, "staff only")(w, r)
			} else {
				reply200("new", "Cache-Control: max-age=10")(w, r)
			}
		})
		s.wait(11)
		s.through(trusted, outsider)
		s.settle(2)
		if g := s.through(trusted, outsider); g.status != 403 {
			t.Errorf("with %s: %q", outsider, g)
		}
	}
}

func TestAVariantHoldsNoSecret(t *testing.T) {
	s := newSite(t, trustOnePeer, shareTokens, func(o *Options) { o.CookieKey = []string{"sid", "basket"} })
	s.origin(reply200("x", "Cache-Control: public, max-age=60", "Vary: Remote-User"))
	for _, field := range []string{"X-Forwarded-Access-Token: s3cret", "Cookie: sid=s3cret", "Cookie: basket=s3cret-basket", "Remote-User: s3cret"} {
		s.through(s.trustedFront(), field)
	}
	found, err := s.cache.Inspect(t.Context(), "/")
	report, _ := json.Marshal(found)
	if err != nil || len(found.Variants) != 4 || strings.Contains(string(report), "s3cret") {
		t.Errorf("%s, %v", report, err)
	}
}

func TestAfterASoftPurgeTheFetchHasNoConditions(t *testing.T) {
	s := newSite(t)
	page := func(body string) http.HandlerFunc {
		return unless("If-None-Match", replyWith(304, ""), reply200(body, "Cache-Control: max-age=60, stale-while-revalidate=60", `Etag: "1"`))
	}
	s.origin(page("old"))
	s.do("GET", "/")
	s.origin(page("new"))
	s.wait(1)
	s.purge(store.Purge{Kind: store.PurgeURL, Value: "/", Soft: true})
	s.wait(1)
	s.do("GET", "/")
	s.settle(2)
	s.expect("200 new [hit; ttl=60; detail=memory]")
}

func TestA304WithAnOlderDateIsFetchedAnew(t *testing.T) {
	const newer, older = "Last-Modified: Mon, 31 Dec 2029 23:00:00 GMT", "Last-Modified: Mon, 31 Dec 2029 22:00:00 GMT"
	s := newSite(t)
	s.origin(reply200("bad", "Cache-Control: max-age=1", newer))
	s.do("GET", "/")
	s.wait(1)
	s.origin(unless("If-Modified-Since", replyWith(304, "", older), reply200("good", "Cache-Control: max-age=1", older)))
	s.expect("200 good [fwd=stale; stored]")
}
