package route

import (
	"slices"
	"testing"

	"github.com/herdgate/herdgate/internal/text/glob"
)

func paths(value string, globs ...string) Route[string] { return New(Match{Paths: globs}, value, nil) }

var site = New(Match{}, "top", []Route[string]{
	New(Match{Hosts: []string{"Blog.Example.com", "*.blog.example.com"}}, "blog", []Route[string]{paths("blog admin", "*/wp-admin/*")}),
	paths("account", "/account", "/account/*"),
	paths("static", "/static/*"),
	paths("menu", "/caf%C3%A9", "/my menu"),
})

func TestMatch(t *testing.T) {
	for _, c := range []struct{ host, uri, want, literal string }{
		{"shop", "/", "top", "top"},
		{"BLOG.example.com.:8080", "/account", "blog", "blog"},
		{"de.blog.example.com", "/site/wp-admin/a/b", "blog admin", "blog admin"},
		{"[::1]:80", "/account?next=/static/", "account", "account"},
		{"shop", "/static/a/b.css", "static", "static"},
		{"shop", "/static/.hidden", "static", "static"},
		{"shop", "/caf%c3%a9", "menu", "menu"},
		{"shop", "/my%20menu", "menu", "menu"},
		{"shop", "/static/../account", "account", "static"},
		{"shop", "/static/%2e%2e/account/", "account", "static"},
		{"shop", "/static/..%2Faccount", "account", "static"},
		{"shop", `/static/..\account`, "account", "static"},
		{"shop", "/static/..;/account", "account", "static"},
		{"shop", "/%61ccount", "account", "top"},
		{"shop", "//account", "account", "top"},
		{"shop", "/account/../static/x", "static", "account"},
	} {
		if got, literal := site.Match(c.host, c.uri); got != c.want || literal != c.literal {
			t.Errorf("%s%s: %q, and %q as spelt", c.host, c.uri, got, literal)
		}
	}
}

func FuzzAFilterNeverRulesOutAMatch(f *testing.F) {
	f.Add("/a*/b*.css", "/abcdefghi/b.css")
	f.Add("/exactly-this", "/exactly-this")
	f.Add("*", "")
	f.Fuzz(func(t *testing.T, pattern, text string) {
		if fixed := fixedEndsOf(pattern); glob.Match(pattern, text) && !fixed.allows(endsOf(text, text)) {
			t.Fatal("it does")
		}
	})
}

func TestOnAnyHost(t *testing.T) {
	if got := site.OnAnyHost("/static/x"); !slices.Equal(got, []string{"blog", "static"}) {
		t.Errorf("got %q", got)
	}
}
