package keying_test

import (
	"flag"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/herdgate/herdgate/keying"
)

func init() { _ = flag.Set("rapid.seed", "1") }

func TestHost(t *testing.T) {
	for _, c := range []struct{ scheme, host, want string }{
		{"http", "Shop.Example:80", "shop.example"},
		{"https", "shop.example:443", "shop.example"},
		{"https", "shop.example:80", "shop.example:80"},
		{"http", "[::1]:80", "[::1]"},
		{"http", "a:8080:80", "a:8080:80"},
		{"http", "a/b", ""},
		{"http", "a b", ""},
		{"http", "a\"", ""},
	} {
		if got, valid := keying.Host(c.scheme, c.host); got != c.want || valid != (c.want != "") {
			t.Errorf("Host(%q, %q) = %q, %v; want %q", c.scheme, c.host, got, valid, c.want)
		}
	}
}

// A key that splits back into its parts cannot be shared by different parts.
func TestKeysAreInjective(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		scheme := rapid.SampledFrom([]string{"http", "https"}).Draw(t, "scheme")
		host, valid := keying.Host(scheme, rapid.StringMatching(`[a-c:/.?80]{0,6}`).Draw(t, "host"))
		if !valid {
			return
		}
		target := "/" + rapid.StringMatching(`[a:/?#\n%]{0,10}`).Draw(t, "target")
		s, h, p := keying.Split(string(keying.AppendKey(nil, scheme, host, target)))
		if s != scheme || h != host || p != target {
			t.Fatalf("split into %q %q %q", s, h, p)
		}
	})
}

func TestVariantsAreInjective(t *testing.T) {
	// These fields are compared as text, so any difference must show, whatever separators the values imitate.
	seen := map[string]string{}
	rapid.Check(t, func(t *rapid.T) {
		for range 50 {
			header := http.Header{}
			for _, name := range []string{"Referer", "User-Agent"} {
				if rapid.Bool().Draw(t, "present") {
					header.Set(name, strings.Join(rapid.SliceOfN(rapid.SampledFrom([]string{`"`, `, `, `-`, `\`, `", "`}), 0, 3).Draw(t, name), ""))
				}
			}
			variant, request := keying.Variant("Referer,User-Agent", header), fmt.Sprintf("%q", header)
			if other, found := seen[variant]; found && other != request {
				t.Fatalf("%s and %s share the variant %s", request, other, variant)
			}
			seen[variant] = request
		}
	})
}

func TestVariantNormalises(t *testing.T) {
	for _, c := range []struct {
		field string
		a, b  []string
		same  bool
	}{
		{"Foo", []string{"1, 2"}, []string{"1", "2"}, true},
		{"Foo", []string{"1,2"}, []string{"2,1"}, false},
		{"Foo", []string{"a"}, []string{"A"}, false},
		{"Foo", []string{`"1, 2"`}, []string{`"1,2"`}, false},
		{"Foo", []string{""}, nil, false},
		{"Accept-Language", []string{"en, de;q=0.50"}, []string{"DE ; Q=0.5,En"}, true},
		{"Accept-Language", []string{"en, de;q=0.5"}, []string{"de, en;q=0.5"}, false},
		{"Cookie", []string{"a=1, 2"}, []string{"a=1,2"}, false},
		{"Cookie", []string{"a=1", "b=2"}, []string{"a=1; b=2"}, true},
	} {
		a, b := keying.Variant(c.field, http.Header{c.field: c.a}), keying.Variant(c.field, http.Header{c.field: c.b})
		if (a == b) != c.same {
			t.Errorf("%s: %q gives %s and %q gives %s", c.field, c.a, a, c.b, b)
		}
	}
	for _, field := range []string{"Cookie", "Authorization", "X-Api-Key"} {
		if variant := keying.Variant(field, http.Header{field: {"hunter2"}}); strings.Contains(variant, "hunter2") {
			t.Errorf("the variant shows the %s: %s", field, variant)
		}
	}
}

func TestVary(t *testing.T) {
	if vary, ok := keying.Vary([]string{"origin, ,ACCEPT", "Origin"}); vary != "Accept,Origin" || !ok {
		t.Errorf("got %q, %v", vary, ok)
	}
	for _, line := range []string{"*", "Foo, *", "a b"} {
		if _, ok := keying.Vary([]string{line}); ok {
			t.Errorf("%q can be matched", line)
		}
	}
}

func TestAcceptEncoding(t *testing.T) {
	for sent, want := range map[string]string{
		"gzip, deflate, br, zstd": "br, gzip", "br;q=1.0, gzip;q=0.8, *;q=0.1": "br, gzip", "gzip, deflate": "gzip",
		"": "identity", "zstd": "identity", "gzip;q=0": "identity", "GZIP;Q=0.000, br": "br", "*": "br, gzip",
		"*, br;q=0": "gzip", "gzip;q=x": "identity", "gzip, gzip;q=0": "identity",
	} {
		if got := keying.AcceptEncoding([]string{sent}); got != want {
			t.Errorf("%q gives %q, want %q", sent, got, want)
		}
	}
}

func TestQuery(t *testing.T) {
	query := keying.Query{Ignore: []string{"utm_*", "f[id]"}, Sort: true}
	for target, want := range map[string]string{
		"/p?utm_a=1": "/p", "/p?b=2&a=%zz&b=1&utm_=": "/p?a=%zz&b=2&b=1", "/p?f[id]=1&fi=2": "/p?fi=2", "/p?": "/p?", "/utm_a": "/utm_a",
	} {
		if got := query.Apply(target); got != want {
			t.Errorf("%q gives %q, want %q", target, got, want)
		}
	}
}

func FuzzRequestFields(f *testing.F) {
	f.Add("gzip;q=0.5, br", "utm_*x*", "utm_axb")
	f.Add(`en;q=1.000,"a,b`, "*", "")
	f.Fuzz(func(t *testing.T, value, pattern, name string) {
		coding := keying.AcceptEncoding([]string{value})
		if again := keying.AcceptEncoding([]string{coding}); again != coding {
			t.Fatalf("%q becomes %q and then %q", value, coding, again)
		}
		if lower := strings.ToLower(value); strings.Contains(coding, "gzip") && !strings.Contains(lower, "gzip") && !strings.Contains(value, "*") {
			t.Fatalf("%q does not accept %q", value, coding)
		}
		if vary, ok := keying.Vary([]string{value}); ok {
			if again, _ := keying.Vary([]string{vary}); again != vary {
				t.Fatalf("Vary %q becomes %q", vary, again)
			}
		}
		if variant := keying.Variant("Accept-Language,Foo", http.Header{"Accept-Language": {value}, "Foo": {name}}); strings.ContainsAny(variant, "\r\n") {
			t.Fatalf("the variant %q has a line break", variant)
		}
		glob, err := regexp.Compile(`(?s)^` + strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, `.*`) + `$`)
		if err != nil || strings.ContainsAny(name, "&=") || strings.ContainsRune(pattern+name, '\uFFFD') {
			return
		}
		if dropped := (keying.Query{Ignore: []string{pattern}}).Apply("/?"+name) == "/"; dropped != glob.MatchString(name) {
			t.Fatalf("pattern %q, name %q: dropped is %v", pattern, name, dropped)
		}
	})
}

func Example() {
	host, _ := keying.Host("https", "Shop.Example:443")
	target := keying.Query{Ignore: []string{"utm_*"}}.Apply("/product/1?utm_source=mail&size=m")
	fmt.Printf("%s\n", keying.AppendKey(nil, "https", host, target))

	vary, _ := keying.Vary([]string{"accept-language"})
	fmt.Println(keying.Variant(vary, http.Header{"Accept-Language": {"DE;q=0.5, en"}}))
	// Output:
	// https://shop.example/product/1?size=m
	// "en,de;q=0.5"
}
