package httpcache

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// trustedFront is a second way into a site, whose requests come from trustedPeer.
func (s *site) trustedFront() *httptest.Server {
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.RemoteAddr = "192.0.2.1:1"
		s.cache.ServeHTTP(w, r)
	}))
	s.t.Cleanup(front.Close)
	return front
}

func trustOnePeer(o *Options) {
	o.TrustedProxies, o.PublicHost = []netip.Prefix{netip.MustParsePrefix("192.0.2.1/32")}, "shop.test"
}

func (s *site) through(front *httptest.Server, fields ...string) got {
	usual := s.front
	defer func() { s.front = usual }()
	s.front = front
	return s.do("GET", "/", fields...)
}

// shapingFields are those that the echoing origin makes its page from, each with the values that clients send.
var shapingFields = []struct {
	name   string
	values []string
}{
	{"Cookie", []string{"u=alice", "u=bob", "u=alice; x=1"}},
	{"X-Tenant", []string{"acme", ",acme", "acme,", "Acme", "acme,beta", `"acme"`}},
	{"X-Forwarded-User", []string{"alice", "bob"}},
	{"X-Forwarded-Prefix", []string{"/eu"}},
	{"X_forwarded_user", []string{"mallory"}},
	{"X-Original-Url", []string{"/admin"}},
	{"X-Http-Method-Override", []string{"DELETE"}},
	{"X-Real-Ip", []string{"10.1.1.1"}},
}

// Promise 4, through misses, hits, background refreshes and 304s.
func TestNoClientGetsABodyMadeForValuesThatItDidNotSend(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := newSite(t, trustOnePeer)
		trusted := s.trustedFront()
		vary := rapid.SampledFrom([]string{"X-Tenant", "Cookie, X-Tenant"}).Draw(t, "vary")
		lifetime := rapid.SampledFrom([]string{"max-age=2, stale-while-revalidate=60", "max-age=2", "s-maxage=2"}).Draw(t, "lifetime")
		s.origin(func(w http.ResponseWriter, r *http.Request) {
			fields := []string{"Cache-Control: " + lifetime, "Vary: " + vary, "Last-Modified: Mon, 31 Dec 2029 23:00:00 GMT"}
			if r.Header.Get("If-Modified-Since") != "" {
				replyWith(304, "", fields...)(w, r)
				return
			}
			echo, _ := json.Marshal(r.Header)
			reply200(string(echo), fields...)(w, r)
		})
		// A few fields in each run, so that requests often share a variant.
		inPlay := rapid.SliceOfNDistinct(rapid.IntRange(0, len(shapingFields)-1), 1, 3, rapid.ID).Draw(t, "fields")

		for range 25 {
			s.wait(rapid.SampledFrom([]int{0, 0, 3}).Draw(t, "seconds"))
			isTrusted, lines, meant := rapid.Bool().Draw(t, "trusted"), []string{}, map[string]string{}
			for _, index := range inPlay {
				field := shapingFields[index]
				if rapid.Bool().Draw(t, "sends "+field.name) {
					continue
				}
				value := rapid.SampledFrom(field.values).Draw(t, field.name)
				lines = append(lines, field.name+": "+value)
				connection := rapid.SampledFrom([]string{"", "", "", field.name, "keep-alive, ," + strings.ToLower(field.name)}).Draw(t, "Connection")
				if connection != "" {
					lines = append(lines, "Connection: "+connection)
				} else if isTrusted || !strings.HasPrefix(field.name, "X-Forwarded-") {
					meant[field.name] = value
				}
			}
			calls := s.calls()
			g := s.through(map[bool]*httptest.Server{true: trusted, false: s.front}[isTrusted], lines...)
			s.settle(calls)

			var echoed http.Header
			if err := json.Unmarshal([]byte(g.body), &echoed); err != nil {
				t.Fatalf("%q: %v", g, err)
			}
			for _, field := range shapingFields {
				// A page may lack a field that chooses no variant. It may never have another client's value.
				chooses := slices.Contains(strings.Split(vary, ", "), field.name) || strings.HasPrefix(field.name, "X-Forwarded-")
				if value := strings.Join(echoed[field.name], "\n"); value != meant[field.name] && (value != "" || chooses) {
					t.Fatalf("a client (trusted: %v) that sent %q got the page for %s: %q, %s", isTrusted, lines, field.name, value, g.header.Get("Cache-Status"))
				}
			}
		}
	})
}

func echoing(field string, fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("If-Modified-Since") != "" {
			replyWith(304, "", fields...)(w, r)
		} else {
			reply200("for "+r.Header.Get(field), fields...)(w, r)
		}
	}
}

func TestARefreshKeepsABodyUnderItsOwnVariant(t *testing.T) {
	s := newSite(t)
	s.origin(echoing("Cookie", "Cache-Control: max-age=1, stale-while-revalidate=60", "Vary: Cookie", "Last-Modified: "+s.date(0)))
	s.expect("200 for u=alice [fwd=uri-miss; stored]", "Cookie: u=alice")
	s.wait(2)
	s.expect("200 for  [fwd=vary-miss; stored]", "Cookie: u=alice", "Connection: Cookie")
	s.expect("200 for  [hit; ttl=1; detail=memory]")
}

func TestA304ThatChangesVaryIsFetchedAnew(t *testing.T) {
	s := newSite(t)
	s.origin(echoing("Lang", "Cache-Control: max-age=1", "Last-Modified: "+s.date(0)))
	s.do("GET", "/", "Lang: de")
	s.wait(1)
	s.origin(echoing("Lang", "Cache-Control: max-age=1", "Vary: Lang", "Last-Modified: "+s.date(0)))
	s.expect("200 for fr [fwd=stale; stored]", "Lang: fr")
}

func TestForwardingFieldsChooseAVariantOnlyFromATrustedProxy(t *testing.T) {
	s := newSite(t, trustOnePeer)
	trusted := s.trustedFront()
	s.origin(echoing("X-Forwarded-User", "Cache-Control: max-age=60"))
	for range 2 {
		if g := s.through(trusted, "X-Forwarded-User: alice"); g.body != "for alice" {
			t.Errorf("through the trusted proxy: %q", g)
		}
		for _, g := range []got{s.do("GET", "/", "X-Forwarded-User: alice"), s.through(trusted)} {
			if g.body != "for " {
				t.Errorf("a stranger got %q", g)
			}
		}
	}
	if s.calls() != 2 {
		t.Errorf("%d calls", s.calls())
	}
}

func TestAFieldThatRedirectsARequestShapesNoSharedResponse(t *testing.T) {
	for _, field := range []string{"X-Original-URL", "X-Rewrite-URL", "X-HTTP-Method-Override", "X-Real-IP", "X_Original_URL", "X.Original.URL", "X.Forwarded.Host", "CF-Visitor", "X-Host", "X-Middleware-Subrequest"} {
		s := newSite(t)
		s.origin(echoing(field, "Cache-Control: max-age=60"))
		s.do("GET", "/", field+": evil")
		s.expect("200 for  [hit; ttl=60; detail=memory]")
	}
}

func TestAPassedResponseIsStoredOnlyIfAFetchWouldHaveSentTheSame(t *testing.T) {
	for field, stored := range map[string]bool{"": true, "X-Original-URL: /admin": false, "Cookie: u=alice": false} {
		s := newSite(t)
		s.origin(reply200("posted", "Cache-Control: max-age=60", "Content-Location: /"))
		s.do("POST", "/", field)
		if g := s.do("GET", "/", "Cache-Control: only-if-cached"); (g.body == "posted") != stored {
			t.Errorf("after a POST with %q: %q", field, g)
		}
	}
}

// Promise 4 at an origin that gives everything a lifetime, refusals too, and knows its users by any one credential.
func TestNobodyGetsThePageOrTheRefusalOfAnotherCredential(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := newSite(t, trustOnePeer, func(o *Options) {
			o.CookieKey = rapid.SampledFrom([][]string{nil, {"cur"}}).Draw(t, "keyed")
			o.DefaultTTL = rapid.SampledFrom([]time.Duration{0, time.Minute}).Draw(t, "default lifetime")
			o.SliceSize = rapid.SampledFrom([]int64{0, 4}).Draw(t, "slice size")
			o.Compress = rapid.SampledFrom([][]string{nil, {"gzip"}}).Draw(t, "codings")
		})
		trusted := s.trustedFront()
		field := rapid.SampledFrom([]string{
			"Cookie", "Cookie", "Cookie", "Authorization", "X-Api-Key", "Remote-User", "X-Amzn-Oidc-Identity", "X-Consumer-Username", "X-Forwarded-Email", "Client-Cert",
		}).Draw(t, "credential")
		lifetime := rapid.SampledFrom([]string{"public, max-age=2", "public, s-maxage=2, stale-while-revalidate=60", "max-age=2, must-revalidate", "public"}).Draw(t, "lifetime")
		strangers := rapid.SampledFrom([]int{200, 302, 401, 403}).Draw(t, "status for strangers")
		answer := func(user, currency string) (int, string) {
			return map[string]int{"": strangers, "ann": 200, "bob": 200, "mistyped": 403}[user], user + "/" + currency
		}
		s.origin(func(w http.ResponseWriter, r *http.Request) {
			cookies := map[string]string{}
			for _, cookie := range r.Cookies() {
				cookies[cookie.Name] = cookie.Value
			}
			user := r.Header.Get(field)
			if field == "Cookie" {
				user = cookies["id"]
			}
			status, body := answer(user, cookies["cur"])
			if status == 200 && r.Header.Get("If-None-Match") != "" {
				status, body = 304, ""
			}
			replyWith(status, body, "Cache-Control: "+lifetime, `Etag: "same for all"`)(w, r)
		})

		for range 25 {
			s.wait(rapid.SampledFrom([]int{0, 0, 3}).Draw(t, "seconds"))
			user, currency := rapid.SampledFrom([]string{"", "ann", "bob", "mistyped"}).Draw(t, "user"), ""
			var cookies, lines []string
			if len(s.options.CookieKey) > 0 {
				currency = rapid.SampledFrom([]string{"eur", "usd"}).Draw(t, "currency")
				cookies = append(cookies, "cur="+currency)
			}
			if user != "" && field == "Cookie" {
				cookies = append(cookies, "id="+user)
			} else if user != "" {
				lines = append(lines, field+": "+user)
			}
			calls := s.calls()
			g := s.through(trusted, append(lines, "Cookie: "+strings.Join(cookies, "; "))...)
			s.settle(calls)

			// A visitor with a cookie may get the page that strangers get, but not their refusal.
			_, own := answer(user, currency)
			if g.body != own && (field != "Cookie" || strangers != 200 || g.body != "/"+currency) {
				t.Fatalf("%q with %s got %q", user, field, g)
			}
		}
	})
}
