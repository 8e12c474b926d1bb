//go:build upgrade

package compat

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// releasedBinaries needs no lock, because the tests that build a release run one at a time.
var releasedBinaries = map[string]string{}

func releasedBinary(t *testing.T, release string) string {
	if releasedBinaries[release] == "" {
		releasedBinaries[release] = must(rig.BuildRelease(release, "."))(t)
	}
	return releasedBinaries[release]
}

// bothWays runs a scenario twice for each release, each time in a new fleet of one released and
// one current replica. No NAMESPACE is set, so both must derive the same one.
func bothWays(t *testing.T, firstArgs []string, scenario func(t *testing.T, o *origin, first, second *rig.Proxy)) {
	fleets := map[string][2]string{}
	for _, release := range rig.Releases {
		released, current := releasedBinary(t, release), rig.Binary(t, ".")
		fleets[release+" to current"], fleets["current to "+release] = [2]string{released, current}, [2]string{current, released}
	}
	for name, binaries := range fleets {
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
		writeEntries(t, writer, "redis")
		o.version.Store(2)
		checkEntries(t, reader)
	})
}

func TestUpgradeEachOpensTheOthersDisk(t *testing.T) {
	released, current := releasedBinary(t, second), rig.Binary(t, ".")
	for name, binaries := range map[string][2]string{"upgrade": {released, current}, "rollback": {current, released}} {
		t.Run(name, func(t *testing.T) {
			folder := t.TempDir()
			writer := startOnDisk(t, binaries[0], startOrigin(t, 1), folder, "--memory-size", "0")
			writeEntries(t, writer, "disk")
			writeSlices(t, writer)
			stop(t, writer)
			reader := startOnDisk(t, binaries[1], startOrigin(t, 2), folder)
			checkEntries(t, reader)
			checkSlices(t, reader)
		})
	}
}

// writeSlices counts origin calls, because slices from Redis are not reported as a hit.
func writeSlices(t *testing.T, proxy *rig.Proxy) {
	calls := func() float64 { return must(proxy.Metric("herdgate_origin_requests_total"))(t) }
	rig.Eventually(t, "/video to be stored", func() bool {
		before := calls()
		return call(t, http.MethodGet, proxy.URL+"/video", "").body == video(1) && calls() == before
	})
}

func stop(t *testing.T, proxy *rig.Proxy) {
	t.Helper()
	if err := proxy.Stop(); err != nil {
		t.Fatal(err)
	}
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
	forEachRelease(t, checkLists)
	checkFile(t, releasedBinary(t, second))
}

func checkLists(t *testing.T, release string) {
	binary := releasedBinary(t, release)
	checkRoutes(t, release, binary)
	checkSettings(t, release, binary)
	help, _ := run(t, binary, []string{"--help"}, nil)
	for _, variable := range regexp.MustCompile(`HERDGATE_\w+`).FindAllString(help, -1) {
		if !slices.ContainsFunc(upTo(release, releasedSettings), func(s setting) bool { return s.variable() == variable }) {
			t.Errorf("releasedSettings lacks %s", variable)
		}
	}
}
