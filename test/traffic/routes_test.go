package traffic

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestFirstMatchingRouteChoosesTheOrigin(t *testing.T) {
	t.Parallel()
	s := startWithFile(t, fmt.Sprintf(`
origin: %s
origins: {blog: {servers: %q}}
routes:
  - {match: {host: "*.blog.test"}, origin: blog}
  - {match: {path: [/api/*, "*.json"]}, origin: %q}
`, serverFor(t, serving("shop")), serverFor(t, serving("blog")), serverFor(t, serving("api"))))
	s.get("/api/a", "Host", "My.Blog.Test:8080").want(200, "blog")
	s.get("/api/a/b").want(200, "api")
	s.get("/a/b.json?c").want(200, "api")
	s.get("/a?b.json").want(200, "shop")
}

func TestRequestWithoutARouteOrOriginGets404(t *testing.T) {
	t.Parallel()
	s := startWithFile(t, "app: wordpress\nroutes: [{match: {host: blog.test}, origin: '"+serverFor(t, serving("blog"))+"'}]")
	s.get("/", "Host", "blog.test").want(200, "blog")
	s.get("/").wantStatus(404).wantCacheStatus("detail=no-route")
	s.send(s.request("POST", "/wp-admin/", nil)).wantStatus(404).wantCacheStatus("detail=no-route")
}

// Each case sends two requests, and says whether the second gets the first one's response.
func TestRouteSettingReachesTheCache(t *testing.T) {
	t.Parallel()
	cases := []struct {
		setting, cacheControl string
		first, second         []string
		shared                bool
	}{
		{"cache: off", "max-age=600", nil, nil, false},
		{"force-ttl: 10m", "no-cache", nil, nil, true},
		{"max-ttl: 1ns", "max-age=600", nil, nil, false},
		{"default-ttl: 10m, cookie-ignore: a", "", []string{"Cookie", "a=1"}, []string{"Cookie", "a=2"}, true},
		{"cookie-key: a", "public, max-age=600", []string{"Cookie", "a=1"}, []string{"Cookie", "a=2"}, false},
		{"cookie-bypass: a", "public, max-age=600", nil, []string{"Cookie", "a=1"}, false},
		{"cookie-requests: guard", "max-age=600", []string{"Cookie", "a=1"}, nil, false},
		{"cookie-requests: share", "max-age=600", []string{"Cookie", "a=1"}, nil, true},
		{"cookie-requests: bypass", "public, max-age=600", nil, []string{"Cookie", "a=1"}, false},
		{"header-key: x-country", "max-age=600", []string{"X-Country", "DE"}, []string{"X-Country", "FR"}, false},
	}
	text := "routes:\n"
	for i, test := range cases {
		text += fmt.Sprintf("- {match: {path: /%d}, origin: %q, %s}\n", i, serverFor(t, numbering("page", test.cacheControl)), test.setting)
	}
	s := startWithFile(t, text)
	for i, test := range cases {
		first, second := s.get(fmt.Sprint("/", i), test.first...).wantStatus(200).rest(), s.get(fmt.Sprint("/", i), test.second...).wantStatus(200).rest()
		if (first == second) != test.shared {
			t.Errorf("%s: got %q and then %q", test.setting, first, second)
		}
	}
}

func TestRouteUnderAPresetKeepsItsUncachedPaths(t *testing.T) {
	t.Parallel()
	s := startWithFile(t, "routes: [{match: {host: shop.test}, cache: on, force-ttl: 10m}]", "--app", "wordpress", "--origin", serverFor(t, numbering("page", "no-cache")))
	for _, step := range [][2]string{{"/", "page 1"}, {"/", "page 1"}, {"/wp-admin/", "page 2"}, {"/wp-admin/", "page 3"}} {
		s.get(step[0]).want(200, step[1])
	}
}

func TestNoSpellingOfAPathGetsTheLooserRules(t *testing.T) {
	t.Parallel()
	page := numbering("page", "max-age=600")
	s := startWithFile(t, "routes: [{match: {path: /static/*}, cookie-ignore: '*'}, {match: {path: /account*}, cache: off}]",
		"--origin", serverFor(t, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("X-Target", r.RequestURI)
			page(w, r)
		}))
	for _, target := range []string{
		"/static/../account", "/%61ccount", "//account", "/./account", "/static/%2e%2e/account", "/static/..%2Faccount",
		"/static/..;/account", "/account/../static/a", "/account%2F..%2Fstatic/a",
	} {
		conn := s.dial()
		ask := func() string {
			return conn.write(s.head("GET", target, "Cookie: user=alice")).reply().wantStatus(200).wantField("X-Target", target).rest()
		}
		if first, second := ask(), ask(); first == second {
			t.Errorf("%s was cached", target)
		}
	}
}

func TestClientCommandFindsTheProxyInTheFile(t *testing.T) {
	t.Parallel()
	text := "admin-token: secret\norigin: " + serverFor(t, numbering("page", "max-age=600"))
	s := startWithFile(t, text)
	s.reload(fmt.Sprintf("%s\nlisten: %s\nadmin-listen: %s", text, s.address(), strings.TrimPrefix(s.proxy.AdminURL, "http://")))
	s.get("/").want(200, "page 1")
	if exit, stdout, stderr := run(t, nil, "purge", "--config", s.file, "http://shop.test/"); exit != 0 {
		t.Fatalf("exit status %d, output %q and %q", exit, stdout, stderr)
	}
	s.get("/").want(200, "page 2")
}

func TestSitemapOfAWarmIndexComesFromItsRoutesOrigin(t *testing.T) {
	t.Parallel()
	index := filepath.Join(t.TempDir(), "index.xml")
	must(t, os.WriteFile(index, []byte("<sitemapindex><sitemap><loc>http://shop.test/pages.xml</loc></sitemap></sitemapindex>"), 0o600))
	sitemaps := serverFor(t, serving("<urlset><url><loc>http://shop.test/page</loc></url></urlset>"))
	s := startWithFile(t, fmt.Sprintf("origins: {maps: {servers: [%q, %q]}}\nroutes: [{match: {path: '*.xml'}, origin: maps}, {origin: %q}]",
		freeAddress(t), sitemaps, serverFor(t, serving("page"))), "--warm-file", index)
	s.get("/page").wantCacheStatus("hit").want(200, "page")
}
