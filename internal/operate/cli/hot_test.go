package cli

import (
	"strings"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

func TestHotListRefillsAfterAFullPurge(t *testing.T) {
	origin := newSite(t)
	proxy := rig.TestProxy(t, "--origin", origin.URL)
	environ, paths := variablesOf(proxy), []string{"/a,b", "/w_1,h_2/c,", "/x,y;z?q=1,2|3", "/caf%C3%A9"}
	for i, path := range paths {
		for range len(paths) - i {
			get(t, proxy.URL+path, "", "Host", "shop.example")
		}
	}
	run(t, environ, "purge", "--all").want(0)
	list := run(t, environ, "hot").want(0).stdout
	if lines := strings.Fields(list); len(lines) != 4 || !strings.Contains(lines[0], "/a,b") || lines[3] != "http://shop.example/caf%C3%A9" {
		t.Fatalf("got\n%s", list)
	}
	run(t, environ, "warm", writeFile(t, list)).want(0, "4 fetched")
	region := rig.TestProxy(t, "--origin", origin.URL, "--warm-file", writeFile(t, list))
	for _, path := range paths {
		for _, warmed := range []*rig.Proxy{proxy, region} {
			if status := get(t, warmed.URL+path, "", "Host", "shop.example"); !strings.Contains(status, "; hit") {
				t.Errorf("%s: %s", path, status)
			}
		}
	}
	run(t, environ, "hot", "--limit", "1", "--json").want(0, `{"urls":[{"url":"http://shop.example/a,b","requests":`).without("caf")
}

func TestHotListLeavesOutWhatCannotOrMustNotBeWarmed(t *testing.T) {
	proxy := rig.TestProxy(t, "--origin", newSite(t).URL)
	environ := variablesOf(proxy)
	if got := run(t, environ, "hot").want(0, "nothing cacheable"); got.stdout != "" {
		t.Errorf("got %q", got.stdout)
	}
	for _, path := range []string{"/private", "/missing", "/away", "/file?token=hunter2", "/a/../b", "/s?q=o'neil", "/no-cache", "/good"} {
		get(t, proxy.URL+path, "")
		get(t, proxy.URL+path, "")
	}
	get(t, proxy.URL+"/no-cache?once", "")
	get(t, proxy.URL+"/no-lifetime", "")
	if got := run(t, environ, "hot").want(0, "left out 1 URL with", "left out 2 URLs that a browser"); got.stdout != proxy.URL+"/good\n" {
		t.Errorf("got %q", got.stdout)
	}
	run(t, environ, "hot", "--json").want(0).without("hunter2")
}

func TestHotRefusesABadLimit(t *testing.T) {
	run(t, nowhere(t), "hot", "--limit", "0").want(exitUsage, "want 1 to 10000")
	run(t, nowhere(t), "hot", "50").want(exitUsage, "--limit")
}
