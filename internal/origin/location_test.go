package origin

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
)

func originAt(base string, addresses ...string) *Origin {
	o := &Origin{options: Options{BasePath: base}}
	for _, address := range addresses {
		server, _ := url.Parse(address)
		o.options.Servers = append(o.options.Servers, server)
	}
	return o
}

func TestReferencesToTheOriginAreRewrittenToTheSite(t *testing.T) {
	pair, secure, plain := originAt("", "http://127.0.0.1:3000", "http://app"), Site{Scheme: "https", Host: "shop"}, Site{Scheme: "http", Host: "shop"}
	for _, c := range []struct {
		origin      *Origin
		site        Site
		field, want string
	}{
		{pair, secure, "Location: https://127.0.0.1:3000/login", "https://shop/login"},
		{pair, secure, "Location: HTTP://APP:80?x", "https://shop/?x"},
		{pair, secure, "Location: https://app/", "https://shop/"},
		{pair, plain, "Location: https://127.0.0.1:3000/login", "https://shop/login"},
		{pair, plain, "Location: //app/a", "//shop/a"},
		{pair, plain, "Location: http://127.0.0.1:30000/", "http://127.0.0.1:30000/"},
		{pair, plain, "Location: http://app.evil/", "http://app.evil/"},
		{pair, plain, "Location: /a?next=http://app/", "/a?next=http://app/"},
		{pair, secure, "Content-Location: http://app/a", "https://shop/a"},
		{pair, secure, "Refresh: 0; URL='http://app/a'", "0; URL='https://shop/a'"},
		{pair, secure, `Link: <http://app/a,b>; rel=next, <http://cdn/>; title="<http://app/>"`, `<https://shop/a,b>; rel=next, <http://cdn/>; title="<http://app/>"`},
		{originAt("", "https://app"), plain, "Location: https://app/a", "http://shop/a"},
		{originAt("", "unix:/run/app.sock"), secure, "Location: http://localhost/a", "https://shop/a"},
		{originAt("/v1", "http://app"), plain, "Location: /v1/a", "/a"},
		{originAt("/v1", "http://app"), plain, "Location: /v1//evil", "/v1//evil"},
	} {
		name, value, _ := strings.Cut(c.field, ": ")
		header := http.Header{name: {value}}
		if c.origin.RewriteReferences(header, c.site); header.Get(name) != c.want {
			t.Errorf("%s becomes %q, want %q", c.field, header.Get(name), c.want)
		}
	}
}

func FuzzNoPathClimbsOutUnseen(f *testing.F) {
	f.Add("/a/%2e%2e/../b")
	f.Fuzz(func(t *testing.T, rest string) {
		if originAt("/v1").Contains("/../" + rest) {
			t.Fatal("a path climbs out unseen")
		}
	})
}
