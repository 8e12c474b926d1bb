//go:build upgrade

package compat

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"sync"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

var releasedBinary = sync.OnceValues(rig.BuildReleased)

// bothWays runs a scenario twice, each time in a new fleet of one released and
// one current replica. No NAMESPACE is set, so both must derive the same one.
func bothWays(t *testing.T, firstArgs []string, scenario func(t *testing.T, o *origin, first, second *rig.Proxy)) {
	released, current := must(releasedBinary())(t), rig.Binary(t, ".")
	for name, binaries := range map[string][2]string{"released to current": {released, current}, "current to released": {current, released}} {
		t.Run(name, func(t *testing.T) {
			o, shared := startOrigin(t, 1), []string{"--redis-url", rig.TestRedis(t).URL}
			first := startProxy(t, binaries[0], o, slices.Concat(shared, firstArgs)...)
			second := startProxy(t, binaries[1], o, shared...)
			awaitFleet(t, first, second)
			scenario(t, o, first, second)
		})
	}
}

func TestUpgradeEachReadsTheOthersEntries(t *testing.T) {
	bothWays(t, []string{"--memory-size", "0"}, func(t *testing.T, o *origin, writer, reader *rig.Proxy) {
		writeEntries(t, writer)
		o.version.Store(2)
		checkEntries(t, reader)
	})
}

func TestUpgradeEachConfirmsAndObeysTheOthersPurges(t *testing.T) {
	bothWays(t, nil, func(t *testing.T, o *origin, purger, holder *rig.Proxy) {
		for _, query := range []string{"url=/plain", "tag=page/plain", "prefix=/pl", "all=true"} {
			rig.Eventually(t, "the page to be in the other replica's memory", func() bool {
				status := call(t, http.MethodGet, holder.URL+"/plain", "").header.Get("Cache-Status")
				return regexp.MustCompile(`; hit.*detail=memory`).MatchString(status)
			})
			want := fmt.Sprintf("/plain v%d", o.version.Add(1))
			if confirmed := purge(t, purger, query); confirmed != 2 {
				t.Errorf("%s: %d replicas confirmed, want 2", query, confirmed)
			}
			if got := call(t, http.MethodGet, holder.URL+"/plain", "").body; got != want {
				t.Errorf("after the purge %s: %q, want %q", query, got, want)
			}
		}
	})
}

func TestUpgradeListsDescribeTheReleasedBinary(t *testing.T) {
	binary := must(releasedBinary())(t)
	checkRoutes(t, binary)
	checkSettings(t, binary)
	help, _ := run(t, binary, []string{"--help"}, nil)
	for _, variable := range regexp.MustCompile(`HERDGATE_\w+`).FindAllString(help, -1) {
		if !slices.ContainsFunc(releasedSettings, func(s setting) bool { return s.variable() == variable }) {
			t.Errorf("releasedSettings lacks %s", variable)
		}
	}
}
