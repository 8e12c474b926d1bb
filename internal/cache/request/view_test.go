package request

import (
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/keying"
)

var proxies = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/24")}

func viewOf(remote string, header http.Header) *View {
	v, rules := &View{}, &policy.Rules{Cookies: policy.NewCookies([]string{"_ga"}, []string{"currency"}, nil, policy.CookiesGuard)}
	v.Read(Arrival{Method: "GET", Target: Target{"http", "shop", "/"}, Remote: remote + ":1", Fields: Header(header)}, proxies)
	v.Apply(rules, "http://shop/")
	return v
}

func TestSender(t *testing.T) {
	const nobody = "invalid IP"
	for _, c := range []struct{ peer, field, want string }{
		{"192.0.2.1", "", "192.0.2.1"},
		{"192.0.2.1", "X-Forwarded-For: 192.0.2.9", nobody},
		{"192.0.2.1", "X-Forwarded-For: ", nobody},
		{"192.0.2.1", "Forwarded: proto=https", nobody},
		{"192.0.2.1", "X-Real-Ip: 192.0.2.9", nobody},
		{"192.0.2.1", "Via: 1.1 edge", nobody},
		{"10.0.0.1", "", "10.0.0.1"},
		{"10.0.0.1", "X-Forwarded-For: 192.0.2.9, 10.0.0.2", "192.0.2.9"},
		{"10.0.0.1", "X-Forwarded-For: 10.0.0.7, 192.0.2.9", nobody},
		{"10.0.0.1", "X-Forwarded-For: unknown", nobody},
		{"10.0.0.1", `Forwarded: proto=http;for="[2001:db8::1]:80"`, "2001:db8::1"},
		{"10.0.0.1", "Cf-Connecting-Ip: 192.0.2.9", nobody},
	} {
		header := http.Header{}
		if name, value, found := strings.Cut(c.field, ": "); found {
			header[name] = []string{value}
		}
		if got := viewOf(c.peer, header).Sender(proxies).String(); got != c.want {
			t.Errorf("%+v: %s", c, got)
		}
	}
}

func FuzzAFetchHasTheVariantOfItsView(f *testing.F) {
	for _, seed := range []string{`for=x;host="a:1";proto=https`, "de;q=0.5, EN-us", ",a , b", "_ga=1; currency=EUR; id=2", "Foo"} {
		f.Add(seed, seed)
	}
	f.Fuzz(func(t *testing.T, first, second string) {
		for _, field := range []string{"Foo", "Cookie", "Accept-Language", "Accept-Encoding", "Forwarded", "X-Forwarded-User", "Connection"} {
			v := viewOf("10.0.0.1", http.Header{"Foo": {"x"}, field: {first, second}})
			if v.Scheme != "http" && v.Scheme != "https" {
				t.Fatalf("the scheme is %q", v.Scheme)
			}
			vary := strings.Join([]string{policy.ForwardedField, v.Rules.Cookies.KeyField, "Foo", field}, ",")
			if v.NormalizeListSpaces(vary); keying.Variant(vary, v) != keying.Variant(vary, v.Fetch()) {
				t.Fatalf("%s: the view has %s, and its fetch %s", field, keying.Variant(vary, v), keying.Variant(vary, v.Fetch()))
			}
		}
	})
}
