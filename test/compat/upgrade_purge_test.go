//go:build upgrade

package compat

import (
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/store"
	"github.com/herdgate/herdgate/test/rig"
)

// The first release reads these as wider purges. It must remove the entry,
// not only doubt it: a doubted entry is revalidated, and served if the origin fails.
func TestUpgradeTheReleaseObeysPurgesThatItDoesNotKnow(t *testing.T) {
	forEachRelease(t, checkWiderPurges)
}

func checkWiderPurges(t *testing.T, release string) {
	o, redis := startOrigin(t, 1), rig.TestRedis(t)
	released := startProxy(t, releasedBinary(t, release), o, "--redis-url", redis.URL, "--namespace", "both")
	current := must(store.Open(store.Options{MemorySize: 1 << 20, RedisURL: redis.URL, Namespace: "both", Logger: slog.New(slog.DiscardHandler)}))(t)
	t.Cleanup(func() { _ = current.Close() })
	rig.Eventually(t, "the fleet", func() bool { return current.Sharing() && current.Stats().Replicas == 2 })

	path := "/plain?" + strings.Repeat("%41", 400)
	for _, p := range []store.Purge{
		{Kind: store.PurgePattern, Value: "^/pl.in"}, {Kind: store.PurgeTagPattern, Value: "^page/"}, {Kind: store.PurgeWrite, Value: path},
	} {
		rig.Eventually(t, "the page to be in the released replica's memory", func() bool {
			return strings.Contains(call(t, http.MethodGet, released.URL+path, "").header.Get("Cache-Status"), "detail=memory")
		})
		version := fmt.Sprintf(" v%d", o.version.Add(1))
		if receipt, err := current.Purge(t.Context(), p); err != nil || receipt.Confirmed != 2 {
			t.Fatalf("kind %d: %+v, %v", p.Kind, receipt, err)
		}
		got := call(t, http.MethodGet, released.URL+path, "")
		if status := got.header.Get("Cache-Status"); !strings.HasSuffix(got.body, version) || !strings.Contains(status, "miss") {
			t.Errorf("kind %d: %q with %s", p.Kind, got.body, status)
		}
	}
}
