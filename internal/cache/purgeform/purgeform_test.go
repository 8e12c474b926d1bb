package purgeform

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// read takes a request line and fields, for the host example.com.
func read(line string, fields ...string) ([]Purge, error) {
	method, target, _ := strings.Cut(line, " ")
	header := http.Header{}
	for _, field := range fields {
		name, value, _ := strings.Cut(field, ":")
		header.Add(name, strings.TrimSpace(value))
	}
	return Read(method, "example.com", target, header)
}

func tags(values ...string) []Purge { return tagPurges(values) }

// fos returns the fields of a FOSHttpCache BAN.
func fos(host, url string, more ...string) []string {
	return append(more, "X-Host: "+host, "X-Url: "+url, "X-Content-Type: .*")
}

func TestFormsAsTheirSendersWriteThem(t *testing.T) {
	type fields = []string
	all := []Purge{{Kind: All}}
	for _, test := range []struct {
		name, line string
		fields     fields
		want       []Purge
	}{
		{"Wagtail", "PURGE /blog/?page=2", fields{"User-Agent: Wagtail-frontendcache/6.0"}, []Purge{{Kind: URL, Value: "/blog/?page=2"}}},
		{"a URL with a credential and a trace", "PURGE /a+b(c)", fields{"X-Purge-Key: s", "X-Datadog-Tags: _dd.p.dm=-0"}, []Purge{{Kind: URL, Value: "/a+b(c)"}}},
		{"MediaWiki", "PURGE http://example.com/index.php?title=A%2FB&action=history", fields{"Proxy-Connection: Keep-Alive"}, []Purge{{Kind: URL, Value: "/index.php?title=A%2FB&action=history"}}},
		{"a full URL without a path", "PURGE https://EXAMPLE.com:443?a", nil, []Purge{{Kind: URL, Value: "/?a"}}},

		{"WordPress, one URL", "PURGE /hello/.*", fields{"X-Purge-Method: default"}, []Purge{{Kind: URL, Value: "/hello/.*"}}},
		{"WordPress, a section", "PURGE /category/caf%C3%A9/.*", fields{"X-Purge-Method: regex"}, []Purge{{Kind: Prefix, Value: "/category/caf%C3%A9/"}}},
		{"WordPress, the site", "PURGE /.*", fields{"X-Purge-Method: regex"}, []Purge{{Kind: Prefix, Value: "/"}}},
		{"WordPress, the site without a method", "PURGE /.*", nil, []Purge{{Kind: Prefix, Value: "/"}}},
		{"Hummingbird, the site", "PURGE /", fields{"X-Purge-Method: regex"}, []Purge{{Kind: Prefix, Value: "/"}}},
		{"WordPress, a pattern", "PURGE /.*/feed/", fields{"X-Purge-Method: Regex"}, []Purge{{Kind: Pattern, Value: "^/.*/feed/", HostPattern: `^example\.com$`}}},
		{"WordPress, ban-regex", "PURGE /", fields{"X-Purge-Method: ban-regex", `X-Ban-Regex: \.css$`}, []Purge{{Kind: Pattern, Value: `\.css$`, HostPattern: `^example\.com$`}}},
		{"WordPress, tags", "PURGE /", fields{"X-Purge-Method: tags", "X-Cache-Tags-Pattern: p-12|pt-post|home"}, tags("p-12", "pt-post", "home")},

		{"Drupal, tags", "BAN /tags", fields{"Cache-Tags: node:1 config:system.site node:1"}, tags("node:1", "config:system.site")},
		{"Drupal, tags with bars", "BAN /", fields{"Purge-Cache-Tags: node:1|node_list"}, tags("node:1", "node_list")},
		{"Drupal, tags as an expression", "BAN /", fields{`Cache-Tags: (^|\s)(node:1|node:12)(\s|$)`}, tags("node:1", "node:12")},
		{"Drupal, every tag", "BAN /", fields{"Cache-Tags: .+"}, all},
		{"Drupal, a wildcard", "BAN /news/*", nil, []Purge{{Kind: Prefix, Value: "/news/", EveryHost: true}}},
		{"Drupal, a pattern", "BAN /.*projects.*", nil, []Purge{{Kind: Pattern, Value: "^/.*projects.*"}}},
		{"Drupal, everything", "BAN /.*", nil, all},

		{"Magento, tags", "PURGE /", fields{"X-Magento-Tags-Pattern: ((^|,)cat_p_1(,|$))|((^|,)cat_p_12(,|$))|((^|,)cms_b_a.b(,|$))"}, tags("cat_p_1", "cat_p_12", "cms_b_a.b")},
		{"Magento, everything", "PURGE /", fields{"X-Magento-Tags-Pattern: .*"}, all},
		{"Magento, part of a tag", "PURGE /", fields{"X-Magento-Tags-Pattern: cat_p"}, []Purge{{Kind: TagPattern, Value: "cat_p"}}},

		{"Shopware, tags", "PURGE /", fields{"xkey: product-1 config.core.basicInformation"}, tags("product-1", "config.core.basicInformation")},
		{"Shopware 5, an id", "BAN /", fields{"x-shopware-invalidates: a2"}, tags("a2")},
		{"Shopware 5, an expression", "BAN /", fields{"x-shopware-invalidates: a2|c3"}, tags("a2", "c3")},
		{"everything, with an unknown field", "BAN /", fields{"X-Deploy-Id: 7"}, all},
		{"Shopware, everything", "BAN /", nil, all},

		{"FOSHttpCache, tags", "BAN /", fos(".*", ".*", `X-Cache-Tags: (^|,)(post\-1|post\-2|App\\Post\:3|é)(,|$)`), tags(`App\Post:3`, "post-1", "post-2", "é")},
		{"FOSHttpCache 1, tags", "BAN /", fos(".*", ".*", `X-Cache-Tags: (a|b)(,.+)?$`), []Purge{{Kind: TagPattern, Value: "(a|b)(,.+)?$"}}},
		{"FOSHttpCache, everything", "BAN /", fos(".*", ".*"), all},
		{"FOSHttpCache, a prefix", "BAN /", fos(".*", `^/articles/.*$`), []Purge{{Kind: Prefix, Value: "/articles/", EveryHost: true}}},
		{"FOSHttpCache, one path", "BAN /", fos(".*", `^/a\.html$`), []Purge{{Kind: URL, Value: "/a.html", EveryHost: true}}},
		{"FOSHttpCache, anywhere in a path", "BAN /", fos(".*", "/articles/"), []Purge{{Kind: Pattern, Value: "/articles/"}}},
		{"FOSHttpCache, any letter case", "BAN /", fos(".*", "(?i)^/a"), []Purge{{Kind: Pattern, Value: "(?i)^/a"}}},
		{"FOSHttpCache, some hosts", "BAN /", fos("^(a.test|b.test)$", ".*"), []Purge{{Kind: Pattern, Value: ".*", HostPattern: "^(a.test|b.test)$"}}},
		{"FOSHttpCache, xkey", "PURGEKEYS /", fields{"xkey-purge: a b", "xkey-softpurge: c"}, append(tags("a", "b"), Purge{Kind: Tag, Value: "c", Soft: true})},

		{"API Platform, BAN", "BAN /", fields{`ApiPlatform-Ban-Regex: (/books|/books/1|/books/a\=1;b\=2)($|\,)`}, tags("/books", "/books/1", "/books/a=1;b=2")},
		{"API Platform 2.5, BAN", "BAN /", fields{`ApiPlatform-Ban-Regex: ((^|\,)/foo($|\,))|((^|\,)/bar($|\,))`}, tags("/bar", "/foo")},
		{"API Platform, everything", "BAN /", fields{"ApiPlatform-Ban-Regex: .*"}, all},
		{"API Platform, PURGE", "PURGE /", fields{"Surrogate-Key: /books, /books/1"}, tags("/books", "/books/1")},
	} {
		t.Run(test.name, func(t *testing.T) {
			got, err := read(test.line, test.fields...)
			if err != nil || !slices.Equal(got, test.want) {
				t.Errorf("got %+v, %v\nwant %+v", got, err, test.want)
			}
		})
	}
}

func TestFormsThatAreNotUnderstoodAreRefused(t *testing.T) {
	for _, test := range []struct {
		line   string
		fields []string
		want   string
	}{
		{"GET /", nil, "not a purge method"},
		{"PURGE *", nil, "neither a path nor"},
		{"PURGE http://other.test/", nil, "other.test"},
		{"PURGEKEYS /", nil, "xkey-purge"},
		{"PURGE /", []string{"xkey: ,"}, "names no tag"},
		{"BAN /", []string{"Cache-Tags:"}, "names no tag"},
		{"PURGE /", []string{"X-Magento-Tags-Pattern:"}, "is empty"},
		{"PURGE /", []string{"X-Magento-Tags-Pattern: *"}, "not an RE2 expression"},
		{"PURGE /", []string{"X-Magento-Tags-Pattern: " + strings.Repeat("a", 20_000)}, "the limit is"},
		{"PURGE /", []string{"X-Magento-Tags-Pattern: (^|,)a,b(,|$)"}, "one tag at a time"},
		{"PURGE /", []string{"X-Pool: shop"}, "X-Pool is not understood"},
		{"PURGE /", []string{"X-Location-Id: 42"}, "X-Location-Id is not understood"},
		{"BAN /", fos(".*", ".*", "X-Location-Id: (42|43)"), "X-Location-Id is not understood"},
		{"BAN /", []string{"X-Layout-Id: 3"}, "X-Layout-Id is not understood"},
		{"BAN /", []string{"X-Shop-Invalidation: 3"}, "X-Shop-Invalidation is not understood"},
		{"PURGE /", []string{"key: l42", "X-Invalidate-Token: t"}, "Key is not understood"},
		{"PURGE /", []string{"X-Purge-Method: fuzzy"}, `"fuzzy" is not understood`},
		{"PURGE /", []string{"X-Purge-Method: tags"}, "X-Cache-Tags-Pattern"},
		{"PURGE /", []string{"X-Purge-Method: ban-regex"}, "X-Ban-Regex is empty"},
		{"PURGE /(", []string{"X-Purge-Method: regex"}, "not an RE2 expression"},
		{"BAN /", []string{"X-Ban-Regex: ^/a"}, "needs X-Purge-Method"},
		{"BAN /", []string{"X-Drupal-Cache-Tags: node:1"}, "X-Drupal-Cache-Tags is not understood"},
		{"BAN /", []string{"X-Url: ^/a", "X-Url: ^/b"}, "more than once"},
		{"BAN /", fos(".*", ".*", "My-Tags: (^|,)(a)(,|$)"), "My-Tags is not understood"},
		{"BAN /", fos(".*", "^/(?!admin)"), "X-Url is not an RE2 expression"},
		{"BAN /", fos("(", ".*"), "X-Host is not an RE2 expression"},
		{"BAN /", fos("^a$", ".*", "X-Cache-Tags: (^|,)(a)(,|$)"), "cannot be limited by X-Host"},
		{"BAN /", []string{"X-Url: .*", "X-Content-Type: image/png"}, "cannot be limited by X-Content-Type"},
	} {
		got, err := read(test.line, test.fields...)
		if got != nil || err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%s %.80q: got %+v, %v; want an error with %q", test.line, test.fields, got, err, test.want)
		}
	}
}

func TestARequestWithoutHostPurgesEveryHost(t *testing.T) {
	got, err := Read("PURGE", "", "/a", nil)
	if want := []Purge{{Kind: URL, Value: "/a", EveryHost: true}}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestAHostThatNamesTheCacheStandsForEveryHost(t *testing.T) {
	for host, want := range map[string]bool{
		"127.0.0.1:8080": true, "10.0.0.5": true, "[::1]:80": true, "localhost": true, "varnish:6081": true, "Cache.shop.svc.cluster.local.": true,
		"shop.test": false, "shop.test.:8080": false, "shop.localhost": false,
	} {
		for _, target := range []string{"/logo.png", "/media/.*"} {
			if got, err := Read("PURGE", host, target, nil); err != nil || got[0].EveryHost != want {
				t.Errorf("%s%s: got %+v, %v", host, target, got, err)
			}
		}
	}
}

func TestDisregardedFields(t *testing.T) {
	header := http.Header{"X-Deploy-Id": nil, "X-Forwarded-For": nil, "X-Purge-Key": nil, "X-Url": nil, "Accept": nil, "X-Pool": nil, "Xkey": nil}
	for purge, want := range map[Purge][]string{
		{Kind: All}: {"X-Deploy-Id", "X-Pool"}, {Kind: URL, Value: "/"}: {"X-Deploy-Id", "X-Pool"}, {Kind: Tag, Value: "/"}: {"X-Pool"},
	} {
		if got := Disregarded([]Purge{purge}, header); !slices.Equal(got, want) {
			t.Errorf("%+v: got %q, want %q", purge, got, want)
		}
	}
}

func TestAFullFieldOfTagsStaysTags(t *testing.T) {
	var names, magento []string
	for i := range 1500 {
		names = append(names, fmt.Sprint(i))
		magento = append(magento, fmt.Sprintf("((^|,)%d(,|$))", i))
	}
	for field, want := range map[string][]string{
		"X-Magento-Tags-Pattern: " + strings.Join(magento[:480], "|"): names[:480],
		"X-Cache-Tags: (^|,)(" + strings.Join(names, "|") + ")(,|$)":  names,
	} {
		got, err := read("BAN /", field)
		if err != nil || !slices.Equal(got, tags(slices.Sorted(slices.Values(want))...)) {
			t.Errorf("%.40s: got %d purges, %v; want %d tags", field, len(got), err, len(want))
		}
	}
}

func TestAnExpressionWithVeryManyMatchesStaysAPattern(t *testing.T) {
	expression := "^" + strings.Repeat("[a-z]", 20) + "$"
	got, err := read("BAN /", "X-Cache-Tags: "+expression)
	if want := []Purge{{Kind: TagPattern, Value: expression}}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %.200v, %v", fmt.Sprint(got), err)
	}
}

func TestTakeTags(t *testing.T) {
	header := http.Header{
		"Cache-Tags":          {"node:1 node_list", "/books/1,/books"},
		"Purge-Cache-Tags":    {"user:2  node:1"},
		"X-Magento-Tags":      {"cat_p_1,,store"},
		"X-Cache-Tags":        {"two words, post-1"},
		"Xkey":                {"x y"},
		"X-Shopware-Cache-Id": {";x;y;"},
		"Surrogate-Key":       {"/a, /b"},
		"Content-Type":        {"text/html"},
	}
	want := []string{"/a", "/b", "/books", "/books/1", "cat_p_1", "node:1", "node_list", "post-1", "store", "two words", "user:2", "x", "y"}
	if got := TakeTags(header); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if len(header) != 2 || header["Surrogate-Key"] == nil || header["Content-Type"] == nil {
		t.Errorf("left %v", header)
	}
}

// Whatever an expression is reduced to must select the URLs that it matches.
func FuzzURLExpressionKeepsItsMeaning(f *testing.F) {
	for _, expression := range []string{".*", "^.+$", "^.$", "/", "/$", "^/$", "^/a/?", "^/a/?$", "^/(a)(.*)$", "^/a|b", "^/a.+", "^/[Aa]", "^$", "^/a$b?", "(?m)^/a$"} {
		for _, path := range []string{"/", "/a", "/A", "/a/", "/ab", "/b/a"} {
			f.Add(expression, path)
		}
	}
	f.Fuzz(func(t *testing.T, expression, path string) {
		purges, err := Read("BAN", "example.com", "/", http.Header{"X-Url": {expression}})
		if err != nil || !strings.HasPrefix(path, "/") || strings.ContainsFunc(path, func(r rune) bool { return r <= ' ' || r > '~' }) {
			return
		}
		var selected bool
		switch purge := purges[0]; purge.Kind {
		case All:
			selected = true
		case URL:
			selected = path == purge.Value
		case Prefix:
			selected = strings.HasPrefix(path, purge.Value)
		default:
			selected = regexp.MustCompile(purge.Value).MatchString(path)
		}
		if want := regexp.MustCompile(expression).MatchString(path); selected != want {
			t.Errorf("%q became %+v, which selects %q: %t", expression, purges, path, selected)
		}
	})
}
