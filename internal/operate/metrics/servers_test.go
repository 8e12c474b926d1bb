package metrics

import (
	"slices"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/herdgate/herdgate/httpcache"
)

func TestErrorsAreCountedForEachOrigin(t *testing.T) {
	m := New(Options{})
	for _, call := range []httpcache.OriginCall{{Origin: "api", Status: 503}, {Origin: "api"}, {Origin: "api", Status: 404}, {Origin: "blog", Status: 200}} {
		m.CalledOrigin(call)
	}
	if api, blog := testutil.ToFloat64(m.origin.errors.WithLabelValues("api")), testutil.ToFloat64(m.origin.errors.WithLabelValues("blog")); api != 2 || blog != 0 {
		t.Errorf("api has %v errors and blog %v", api, blog)
	}
}

func TestServerListedTwiceIsOneSeries(t *testing.T) {
	m := New(Options{})
	m.WatchOrigins(func() []httpcache.OriginStats {
		return []httpcache.OriginStats{{Name: "api", Servers: []httpcache.ServerStats{
			{Address: "unix:/a", Up: true, Requests: 2}, {Address: "unix:/b", Failures: 1}, {Address: "unix:/a", Up: true, Requests: 3},
		}}}
	})
	want := []Server{{Origin: "api", Address: "unix:/a", Up: true, Requests: 5}, {Origin: "api", Address: "unix:/b", Failures: 1}}
	if _, err := m.registry.Gather(); err != nil || !slices.Equal(m.Servers(), want) {
		t.Errorf("got %+v, %v", m.Servers(), err)
	}
}
