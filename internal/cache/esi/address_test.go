package esi

import (
	"testing"

	"github.com/herdgate/herdgate/internal/cache/request"
)

func TestResolve(t *testing.T) {
	base := request.Target{Scheme: "https", Host: "shop.test", URI: "/a/b?c=/d"}
	for src, want := range map[string]string{
		"/_fragment?_path=a%3D1&_hash=%2B#top": "/_fragment?_path=a%3D1&_hash=%2B",
		"e?f":                                  "/a/e?f",
		"../e":                                 "/e",
		"/a b":                                 "/a%20b",
		"/go?to=http://other.test/":            "/go?to=http://other.test/",
		"http://shop.test/menu":                "/menu",
		"HTTP://Shop.Test:80?x":                "/?x",
		"//shop.test:443/menu":                 "/menu",

		"http://other.test/":            errOtherHost.Error(),
		"//other.test/":                 errOtherHost.Error(),
		"http://shop.test:8080/":        errOtherHost.Error(),
		"http://shop.test@other.test/":  errOtherHost.Error(),
		"http://shop.test.other.test/x": errOtherHost.Error(),
		"ftp://shop.test/":              errBadURL.Error(),
		"/a\r\nX-Field: 1":              errBadURL.Error(),
	} {
		got, err := resolve(base, src)
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%q: got %q, want %q", src, got, want)
		}
	}
}
