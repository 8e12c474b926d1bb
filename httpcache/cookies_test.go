package httpcache

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"
)

// membersOnly is a page with a lifetime, behind a middleware that sends strangers to sign in.
func membersOnly(redirect ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if cookie := r.Header.Get("Cookie"); cookie != "" {
			reply200("for "+cookie, "Cache-Control: s-maxage=60")(w, r)
		} else {
			replyWith(307, "", append(redirect, "Location: /login")...)(w, r)
		}
	}
}

func TestTheGuardKeepsAMembersPageFromStrangers(t *testing.T) {
	for _, redirect := range []string{"", "Cache-Control: max-age=60"} {
		s := newSite(t)
		s.origin(membersOnly(redirect))
		s.expect("200 for ann [fwd=uri-miss; detail=cookie]", "Cookie: ann")
		for range 2 {
			s.expect("200 for bob [fwd=bypass; detail=cookie]", "Cookie: bob")
			if g := s.do("GET", "/"); g.status != 307 {
				t.Errorf("a stranger got %q", g)
			}
		}
	}
}

func TestAHerdWithCookiesOnAPublicPageCostsTwoCalls(t *testing.T) {
	s := newSite(t)
	handle, release := held(echoing("Cookie", "Cache-Control: max-age=60"))
	s.origin(handle)
	leader, waiters := s.lead("Cookie: ann"), []<-chan got{s.park("Cookie: bob"), s.park(), s.park("Cookie: cy")}
	close(release)
	for _, waiter := range waiters {
		if g := <-waiter; g.body != "for " {
			t.Errorf("a waiter got %q", g)
		}
	}
	if g := <-leader; g.body != "for ann" || s.calls() != 2 {
		t.Errorf("the leader got %q after %d calls", g, s.calls())
	}
}

func TestTheNextRequestFillsTheEntryWithoutItsCookies(t *testing.T) {
	s := newSite(t)
	s.origin(echoing("Cookie", "Cache-Control: max-age=60"))
	s.expect("200 for ann [fwd=uri-miss; detail=cookie]", "Cookie: ann")
	s.expect("200 for  [fwd=uri-miss; stored]", "Cookie: bob")
	s.expect("200 for  [hit; ttl=60; detail=memory]", "Cookie: cy")
	s.wait(60)
	s.expect("200 for  [fwd=stale; stored]", "Cookie: cy")
	if s.calls() != 3 {
		t.Errorf("%d calls", s.calls())
	}
}

func TestAStrangersSetCookieNeverReplacesAMembers(t *testing.T) {
	s := newSite(t, func(o *Options) { o.SetCookie = CookieStrip })
	s.origin(func(w http.ResponseWriter, r *http.Request) {
		reply200("x", "Cache-Control: max-age=60", "Set-Cookie: id=for-"+r.Header.Get("Cookie"))(w, r)
	})
	s.do("GET", "/", "Cookie: ann")
	if g := s.do("GET", "/", "Cookie: bob"); g.header.Get("Set-Cookie") != "" {
		t.Errorf("got %v", g.header)
	}
}

func TestCookieRules(t *testing.T) {
	lists := func(o *Options) {
		o.CookieIgnore, o.CookieKey, o.CookieBypass = []string{"tracking", "c*"}, []string{"currency", "cart_id"}, []string{"cart_*"}
	}
	for _, c := range []struct {
		name                        string
		options                     func(*Options)
		cacheControl, first, second string
		want                        string
	}{
		{"guard", func(*Options) {}, "public, max-age=60", "a=1", "b=2", "200 for  [fwd=uri-miss; stored]"},
		{"public", trustPublic, "public, max-age=60", "a=1", "b=2", "200 for a=1 [hit; ttl=60; detail=memory]"},
		{"share", shareCookies, "max-age=60", "a=1", "b=2", "200 for a=1 [hit; ttl=60; detail=memory]"},
		{"bypass", func(o *Options) { o.CookieRequests = CookieRequestsBypass }, "public, max-age=60", "", "b=2", "200 for b=2 [fwd=bypass; detail=cookie-bypass]"},
		{"ignored", lists, "max-age=60", "_ga=1; colour=red", "_ga_X=2", "200 for  [hit; ttl=60; detail=memory]"},
		{"ignored, but passed", lists, "private", "_ga=1", "_ga=2", "200 for _ga=2 [fwd=bypass; detail=private]"},
		{"same key", lists, "max-age=60", "_ga=1; currency=EUR", "currency=EUR", "200 for currency=EUR [hit; ttl=60; detail=memory]"},
		{"other key", lists, "max-age=60", "currency=EUR", "currency=USD", "200 for currency=USD [fwd=vary-miss; stored]"},
		{"no key", lists, "max-age=60", "currency=EUR", "", "200 for  [fwd=vary-miss; stored]"},
		{"bypass outranks key", lists, "public, max-age=60", "", "_ga=1; cart_id=7", "200 for _ga=1; cart_id=7 [fwd=bypass; detail=cookie-bypass]"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := newSite(t, c.options)
			s.origin(echoing("Cookie", "Cache-Control: "+c.cacheControl))
			s.do("GET", "/", "Cookie: "+c.first)
			s.expect(c.want, "Cookie: "+c.second)
		})
	}
}

func TestHeaderKeyChoosesAVariant(t *testing.T) {
	s := newSite(t, func(o *Options) { o.HeaderKey = []string{"x-country"} })
	s.origin(echoing("X-Country", "Cache-Control: max-age=60"))
	s.expect("200 for de [fwd=uri-miss; stored]", "X-Country: de")
	s.expect("200 for fr [fwd=vary-miss; stored]", "X-Country: fr")
	s.expect("200 for de [hit; ttl=60; detail=memory]", "X-Country: de")
}

func TestAnApplicationsOwnTokenGetsNoGuessedLifetime(t *testing.T) {
	s := newSite(t, func(o *Options) { o.DefaultTTL = time.Minute })
	s.origin(echoing("X-Team-Token"))
	s.expect("200 for ann [fwd=uri-miss; detail=credentials]", "X-Team-Token: ann")
	s.expect("200 for  [fwd=uri-miss; stored]", "Sec-Fetch-User: ?1")
}

func TestAnEntryIsNotServedUnderRulesThatWouldHaveRefusedIt(t *testing.T) {
	for name, c := range map[string]struct {
		before, after   func(*Options)
		request, answer string
	}{
		"share, then guard":         {shareCookies, func(o *Options) { o.CookieRequests = CookieRequestsGuard }, "Cookie: ann", "Cache-Control: max-age=60"},
		"public, then guard":        {trustPublic, func(o *Options) { o.CookieRequests = CookieRequestsGuard }, "Cookie: ann", "Cache-Control: public, max-age=60"},
		"shared tokens, then keyed": {shareTokens, func(o *Options) { o.TokenRequests = TokenRequestsKey }, "X-Api-Key: ann", "Cache-Control: max-age=60"},
		"a new bypass":              {shareCookies, func(o *Options) { o.CookieBypass = []string{"ann"} }, "Cookie: ann", "Cache-Control: max-age=60"},
		"a new cookie key":          {shareCookies, func(o *Options) { o.CookieKey = []string{"ann"} }, "Cookie: ann", "Cache-Control: max-age=60"},
		"a new header key":          {shareCookies, func(o *Options) { o.HeaderKey = []string{"Lang"} }, "Lang: de", "Cache-Control: max-age=60"},
		"no forced TTL":             {func(o *Options) { o.ForceTTL = time.Minute }, func(o *Options) { o.ForceTTL = 0 }, "", "Cache-Control: no-cache"},
		"no default TTL":            {func(o *Options) { o.DefaultTTL = time.Minute }, func(o *Options) { o.DefaultTTL = 0 }, "", ""},
		"a lower MaxTTL":            {shareCookies, func(o *Options) { o.MaxTTL = time.Second }, "", "Cache-Control: max-age=60"},
		"no stored cookies":         {func(o *Options) { o.SetCookie = CookieStore }, func(o *Options) { o.SetCookie = CookieBypass }, "", "Cache-Control: max-age=60|Set-Cookie: a=b"},
		"another origin":            {shareCookies, func(o *Options) { o.Origin = &url.URL{Scheme: "http", Host: o.Origin.Host, Path: "/v2"} }, "", "Cache-Control: max-age=60"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, c.before)
			s.origin(reply200("old", strings.Split(c.answer, "|")...))
			s.do("GET", "/", c.request)
			s.wait(2)
			s.origin(reply200("new", "Cache-Control: max-age=60"))
			s.reload(func(*Options) {})
			s.expect("200 old [hit; ttl=58; detail=memory]")
			s.reload(c.after)
			if g := s.do("GET", "/"); g.body != "new" {
				t.Errorf("got %q", g)
			}
		})
	}
}
