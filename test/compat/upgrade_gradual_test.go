//go:build upgrade

package compat

import (
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/herdgate/herdgate/store"
	"github.com/herdgate/herdgate/test/rig"
)

func TestUpgradeAReleaseReadsGradualAndDigestedPurgesAsHardOnes(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release string) {
		o, redis := startOrigin(t, 1), rig.TestRedis(t)
		released := startProxy(t, releasedBinary(t, release), o, "--redis-url", redis.URL, "--namespace", "both")
		current := must(store.Open(store.Options{MemorySize: 1 << 20, RedisURL: redis.URL, Namespace: "both", Logger: slog.New(slog.DiscardHandler)}))(t)
		t.Cleanup(func() { _ = current.Close() })
		rig.Eventually(t, "the fleet", func() bool { return current.Sharing() && current.Stats().Replicas == 2 })

		const path = "/plain?token=secret"
		for _, p := range []store.Purge{
			{Kind: store.PurgeWrite, Value: path}, {Kind: store.PurgeURL, Value: path, Over: time.Hour}, {Kind: store.PurgeAll, Over: time.Hour},
			{Kind: store.PurgePrefix, Value: "/pl", Over: time.Hour}, {Kind: store.PurgePattern, Value: "^/pl.in", Over: time.Hour},
		} {
			rig.Eventually(t, "the page to be in the released replica's memory", func() bool {
				return strings.Contains(call(t, http.MethodGet, released.URL+path, "").header.Get("Cache-Status"), "detail=memory")
			})
			version := fmt.Sprintf(" v%d", o.version.Add(1))
			if receipt, err := current.Purge(t.Context(), p); err != nil || receipt.Confirmed != 2 {
				t.Fatalf("%+v: %+v, %v", p, receipt, err)
			}
			got := call(t, http.MethodGet, released.URL+path, "")
			if status := got.header.Get("Cache-Status"); !strings.HasSuffix(got.body, version) || !strings.Contains(status, "miss") {
				t.Errorf("%+v: %q with %s", p, got.body, status)
			}
		}
	})
}
