package cli

import (
	"strings"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

func TestPurgeOver(t *testing.T) {
	t.Parallel()
	proxy := rig.TestProxy(t, "--origin", newSite(t).URL)
	environ := variablesOf(proxy)
	get(t, proxy.URL+"/a", "")
	get(t, proxy.URL+"/b", "")
	run(t, environ, "purge", "--all", "--over", "1h").want(0, "Purging everything over 1h0m0s: 1 of 1 replica confirmed").without("complete")
	run(t, environ, "explain", "/b").want(0)
	if status := get(t, proxy.URL+"/a", ""); !strings.Contains(status, "hit") || !strings.Contains(status, "detail=purging") {
		t.Errorf("during the purge: %s", status)
	}
	get(t, proxy.URL+"/c", "")
	run(t, environ, "purge", "/c", "--over", "50ms", "--wait").want(0, "The purge is complete")
	if status := get(t, proxy.URL+"/c", ""); !strings.Contains(status, "miss") {
		t.Errorf("after the purge: %s", status)
	}
	for args, cause := range map[string]string{"--over 60": "such as 60s", "--over 25h": "24h", "--over 1s --soft": "conflict", "--wait": "needs --over"} {
		run(t, environ, strings.Fields("purge --all "+args)...).want(exitUsage, cause)
	}
}

func TestASoftPurgeWithoutAStaleWindowNamesOver(t *testing.T) {
	t.Parallel()
	origin := newSite(t).URL
	proxy, lenient := rig.TestProxy(t, "--origin", origin), rig.TestProxy(t, "--origin", origin, "--default-swr", "1m")
	for _, args := range []string{"/a", "--tag site", "--all", "--all --json"} {
		get(t, proxy.URL+"/a", "")
		get(t, lenient.URL+"/a", "")
		run(t, variablesOf(proxy), strings.Fields("purge --soft "+args)...).want(0, "--over")
		run(t, variablesOf(lenient), strings.Fields("purge --soft "+args)...).want(0).without("--over")
	}
}
