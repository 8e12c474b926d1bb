package admin

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/herdgate/herdgate/httpcache"
)

func TestExplainNamesTheSettingThatActedOrWasDisregarded(t *testing.T) {
	const minute = time.Minute
	for _, test := range []struct {
		options            httpcache.Options
		cacheControl, vary string
		want, wantNot      string
	}{
		{httpcache.Options{HeaderKey: []string{"user-agent"}}, "max-age=60", "", "HERDGATE_HEADER_KEY, or the preset, has User-Agent", "out of Vary"},
		{httpcache.Options{HeaderKey: []string{"user-agent"}}, "max-age=60", "User-Agent", "out of Vary. It is in HERDGATE_HEADER_KEY too", "or the preset"},
		{httpcache.Options{ForceTTL: minute}, "max-age=5", "", "because HERDGATE_FORCE_TTL gave it its lifetime", "states no lifetime"},
		{httpcache.Options{ForceTTL: minute}, "private", "", "HERDGATE_FORCE_TTL does not apply", "This URL is cached"},
		{httpcache.Options{MaxTTL: minute}, "max-age=600", "", "1m is the most that HERDGATE_MAX_TTL allows", "comes from max-age"},
		{httpcache.Options{DefaultTTL: minute}, "max-age=5", "", "HERDGATE_DEFAULT_TTL (1m) does not apply to it, because the origin states a lifetime", "SWR"},
		{httpcache.Options{DefaultStaleWhileRevalidate: minute}, "s-maxage=60", "", "HERDGATE_DEFAULT_SWR (1m) does not apply to it, because the origin's Cache-Control says s-maxage", "SIE"},
		{httpcache.Options{DefaultStaleIfError: minute}, "max-age=60, must-revalidate", "", "says must-revalidate, which rules out stale windows that the origin does not state; HERDGATE_FORCE_SIE", "SWR"},
		{httpcache.Options{DefaultStaleWhileRevalidate: minute}, "max-age=60, stale-while-revalidate=5", "", "the origin states its own stale-while-revalidate", "s-maxage"},
		{httpcache.Options{DefaultStaleWhileRevalidate: minute}, "max-age=60", "", "for 1m more", "does not apply"},
	} {
		origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Cache-Control", test.cacheControl)
			w.Header()["Vary"] = strings.Fields(test.vary)
		}))
		t.Cleanup(origin.Close)
		test.options.Origin = must(url.Parse(origin.URL))
		cache := must(httpcache.New(test.options))
		t.Cleanup(func() { _ = cache.Close() })
		proxy := httptest.NewServer(cache)
		t.Cleanup(proxy.Close)
		send(t, http.MethodGet, proxy.URL+"/page", "")

		text := strings.Join(explain(must(cache.Inspect(t.Context(), proxy.URL+"/page")), time.Now()), "\n")
		if !strings.Contains(text, test.want) || strings.Contains(text, test.wantNot) {
			t.Errorf("want %q and not %q in:\n%s", test.want, test.wantNot, text)
		}
	}
}
