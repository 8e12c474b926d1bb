package policy

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/herdgate/herdgate/store"
)

func defaults() *Rules {
	return &Rules{MaxObjectSize: 1 << 20, NegativeTTL: 5 * time.Second, Cookies: NewCookies(nil, nil, nil, CookiesGuard), OwnsUntagged: true}
}

// response has the fields that "|" parts.
func response(status int, fields string) *Response {
	r := &Response{Status: status, Header: http.Header{}, Date: testEpoch}
	for field := range strings.SplitSeq(fields, "|") {
		if name, value, found := strings.Cut(field, ": "); found {
			r.Header.Add(name, value)
		}
	}
	return r
}

const cc = "Cache-Control: "

var (
	anonymous  = Request{}
	withCookie = Request{Cookie: true}
	withToken  = Request{Token: true, Authorization: true}
)

func TestCacheable(t *testing.T) {
	usual := func(*Rules) {}
	share := func(r *Rules) { r.Cookies.Requests = CookiesShare }
	public := func(r *Rules) { r.Cookies.Requests = CookiesPublic }
	force := func(r *Rules) { r.ForceTTL = 5 * time.Second }
	capped := func(r *Rules) { r.MaxTTL, r.DefaultTTL = 10*time.Second, time.Hour }
	for _, c := range []struct {
		rules   func(*Rules)
		request Request
		status  int
		fields  string
		refusal Reason
		seconds int
	}{
		{usual, anonymous, 200, cc + "max-age=60", "", 60},
		{usual, anonymous, 200, "", ReasonNoFreshness, 0},
		{usual, anonymous, 404, "", "", 5},
		{usual, anonymous, 302, "", ReasonStatus, 0},
		{usual, anonymous, 429, cc + "max-age=60", ReasonStatus, 0},
		{usual, anonymous, 200, cc + "max-age=60|Vary: X-Real-IP", ReasonVary, 0},
		{usual, Request{Aliases: []string{"X-Tenant"}}, 200, cc + "max-age=60|Vary: X-Tenant", ReasonVary, 0},
		{usual, withToken, 200, cc + "max-age=60", ReasonAuthorization, 0},
		{usual, withToken, 200, cc + "s-maxage=60", "", 60},

		{usual, withCookie, 200, cc + "max-age=60", ReasonCookie, 0},
		{usual, withCookie, 200, cc + "s-maxage=60", ReasonCookie, 0},
		{usual, withCookie, 200, cc + "public|CDN-Cache-Control: max-age=60", ReasonCookie, 0},
		{usual, withCookie, 200, cc + "public, max-age=60", ReasonCookie, 0},
		{public, withCookie, 200, cc + "public, max-age=60", "", 60},
		{public, withCookie, 403, cc + "public, max-age=60", ReasonCredentials, 0},
		{usual, withCookie, 200, cc + "max-age=60|Vary: cookie", "", 60},
		{usual, withCookie, 404, cc + "public", ReasonCredentials, 0},
		{share, withCookie, 200, cc + "max-age=60", "", 60},

		{force, anonymous, 200, "", "", 5},
		{force, anonymous, 200, cc + "max-age=600", "", 5},
		{force, anonymous, 200, cc + "max-age=0", "", 5},
		{force, anonymous, 200, cc + "no-cache", "", 5},
		{force, anonymous, 200, cc + "private", ReasonPrivate, 0},
		{force, anonymous, 200, cc + "no-store", ReasonNoStore, 0},
		{force, anonymous, 200, "Set-Cookie: a=b", ReasonSetCookie, 0},
		{force, anonymous, 302, "", ReasonStatus, 0},
		{force, anonymous, 500, "", ReasonStatus, 0},
		{force, withCookie, 200, cc + "public, max-age=0", ReasonNoFreshness, 0},

		{capped, anonymous, 200, cc + "s-maxage=600", "", 10},
		{capped, anonymous, 200, cc + "max-age=3", "", 3},
		{capped, anonymous, 200, "", "", 10},
	} {
		rules := defaults()
		c.rules(rules)
		got := Cacheable(rules, c.request, response(c.status, c.fields))
		if got.Refusal != c.refusal || c.refusal == "" && got.Lifetime != time.Duration(c.seconds)*time.Second {
			t.Errorf("%d %q to %+v: %q for %v, want %q for %d s", c.status, c.fields, c.request, got.Refusal, got.Lifetime, c.refusal, c.seconds)
		}
	}
}

func stored(rules *Rules, request Request, r *Response) *store.Response {
	c := Cacheable(rules, request, r)
	entry, _ := Store(rules, "http://shop/", http.Header{}, r, &c)
	return &entry
}

func TestAccess(t *testing.T) {
	rules, other, public := defaults(), defaults(), defaults()
	public.Cookies.Requests = CookiesPublic
	other.OriginTag, other.OwnsUntagged = OriginTag("blog"), false
	for _, c := range []struct {
		storedBy, askedBy *Rules
		status            int
		fields            string
		request           Request
		want              Access
	}{
		{rules, rules, 200, cc + "max-age=60", withCookie, Allowed},
		{rules, rules, 404, "", anonymous, Allowed},
		{rules, rules, 404, "", withToken, NotForCredentials},
		{rules, rules, 302, cc + "max-age=60", withCookie, NotForCookies},
		{rules, rules, 302, cc + "public, max-age=60", withCookie, NotForCookies},
		{public, public, 302, cc + "public, max-age=60", withCookie, Allowed},
		{public, public, 401, cc + "public, max-age=60", withCookie, NotForCookies},
		{rules, rules, 200, cc + "max-age=60", Request{Forwarded: true}, OtherRules},
		{other, other, 200, cc + "max-age=60", anonymous, Allowed},
		{rules, other, 200, cc + "max-age=60", anonymous, OtherRules},
		{other, rules, 200, cc + "max-age=60", anonymous, OtherRules},
	} {
		if got := AccessTo(c.askedBy, c.request, stored(c.storedBy, anonymous, response(c.status, c.fields)), 0); got != c.want {
			t.Errorf("%d %q for %+v: %d, want %d", c.status, c.fields, c.request, got, c.want)
		}
	}
}

func TestFreshness(t *testing.T) {
	for _, c := range []struct {
		response, request string
		age               time.Duration
		want              Verdict
	}{
		{"max-age=10", "", 9 * time.Second, Fresh},
		{"max-age=10", "", 10 * time.Second, MustValidate},
		{"max-age=10, stale-while-revalidate=5", "", 14 * time.Second, StaleWhileRevalidate},
		{"max-age=10, stale-while-revalidate=5", "", 15 * time.Second, MustValidate},
		{"max-age=10, stale-while-revalidate=5, must-revalidate", "", 11 * time.Second, MustValidate},
		{"max-age=10", "max-stale=5", 15 * time.Second, StaleByRequest},
		{"s-maxage=10", "max-stale", 11 * time.Second, MustValidate},
		{"max-age=10", "max-age=3", 4 * time.Second, MustValidate},
		{"max-age=10", "min-fresh=7", 4 * time.Second, MustValidate},
	} {
		entry := stored(defaults(), anonymous, response(200, cc+c.response))
		freshness, directives := FreshnessOf(defaults(), entry, entry.Expires), ReadRequestDirectives(http.Header{"Cache-Control": {c.request}}, true)
		if got := freshness.Judge(&directives, entry.Born.Add(c.age)); got != c.want {
			t.Errorf("%+v: %d", c, got)
		}
	}
}
