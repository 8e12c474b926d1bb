package advisor

import (
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/internal/config"
)

func TestHostileNamesAreLeftOut(t *testing.T) {
	s := newSite(t, plainPages)
	hostile := []string{"*", "tracking", "a*", "a,b", "#x", `"q"`, "'", "a:b", "[", "{x}", "${HOME}", "-", "é", "a\u202eb", url.QueryEscape("a\ncache: on")}
	for range 200 {
		query, cookies := "null="+s.unique(), "0x10="+s.unique()
		for _, name := range hostile {
			query += "&" + strings.ReplaceAll(name, "#", "%23") + "=" + s.unique()
			cookies += "; " + name + "=" + s.unique()
		}
		s.get(s.product()+"?"+query, "Cookie: "+cookies+"; a b=1")
	}
	a := s.advice().is("query-ignore null", "cookie-ignore 0x10")
	if !slices.Equal(a.settings.QueryIgnore, []string{"null"}) || !slices.Equal(a.settings.CookieIgnore, []string{"0x10"}) {
		t.Errorf("names that look like other values must stay text in\n%s", a.File)
	}
}

func TestValuesAreNotShown(t *testing.T) {
	s := newSite(t, plainPages)
	for range 200 {
		s.get(s.product()+"?s3cr3t&camp=s3cr3t"+s.unique(), "Cookie: s3cr3t; _t=s3cr3t"+s.unique())
	}
	s.advice().is(ignoreCamp, ignoreT).hides("s3cr3t")
}

const routedFile = `
admin-token: s3cr3t-s3cr3t-s3cr3t
redis-url: redis://:s3cr3t@cache:6379
namespace: shop
query-ignore: [utm_*]
origins:
  api: {servers: [10.0.0.5:8000], health-path: /up}
routes:
  - match: {path: /private/*}
    cache: off
  - match: {host: api.example}
    origin: api
`

func TestAdviceGoesToTheRouteThatSawTheTraffic(t *testing.T) {
	s := newSite(t, plainPages, "--config", writeConfig(t, routedFile))
	top := s.route
	s.route = top.inner[1]
	s.browse(200)
	s.route = top.inner[0]
	s.browse(200)
	a := s.advice().is(ignoreCamp, ignoreT).hides("s3cr3t")
	private, api := a.settings.Routes[0].Settings, a.settings.Routes[1].Settings
	if !slices.Equal(api.QueryIgnore, []string{"utm_*", "camp"}) || api.HealthPath != "/up" || private.Cache || len(a.settings.QueryIgnore) != 1 {
		t.Errorf("want the present rules, and camp ignored for the API alone, in\n%s", a.File)
	}
}

func TestRoutesDoNotInheritAdviceForOtherTraffic(t *testing.T) {
	s := newSite(t, plainPages, "--config", writeConfig(t, routedFile), "--cache", "off")
	s.browse(200)
	a := s.advice().is(ignoreCamp, ignoreT, "cache on")
	api, rest := a.settings.Routes[1].Settings, a.settings.Routes[2].Settings
	if api.Cache || len(api.CookieIgnore) > 0 || !rest.Cache || len(rest.CookieIgnore) != 1 {
		t.Errorf("want the changes in a last route, in\n%s", a.File)
	}
}

func TestAFlagThatWouldOutrankTheFileIsNamed(t *testing.T) {
	s := newSite(t, plainPages, "--cache", "off")
	s.browse(200)
	if a := s.advice(); !a.settings.Cache || !strings.Contains(strings.ReplaceAll(a.File, "\n#", ""), "Leave out --cache") {
		t.Errorf("want the cache on and the flag named, in\n%s", a.File)
	}
}

func TestTheAdvisedFileCanStillBeTurnedOffByAFlag(t *testing.T) {
	s := newSite(t, plainPages, "--config", writeConfig(t, routedFile), "--cache", "off")
	s.browse(200)
	s.route = s.route.inner[1]
	s.browse(200)
	a := s.advice()
	off, _, err := config.Load([]string{"--config", writeConfig(t, a.File), "--cache", "off"}, nil)
	for i, want := range []bool{false, true, true} {
		if err != nil || a.settings.Routes[i].Settings.Cache != want || off.Routes[i].Settings.Cache {
			t.Fatalf("route %d is wrong (%v) in\n%s", i, err, a.File)
		}
	}
}

func TestTheFileKeepsOrNamesWhatTheOldOneHad(t *testing.T) {
	s := newSite(t, plainPages, "--config", writeConfig(t, routedFile+"listen: 81\n"), "--listen", "82", "--admin-token", "another-long-token")
	a := s.advice().is().hides("s3cr3t", "another-long")
	if text := strings.ReplaceAll(a.File, "\n#", ""); a.settings.Listen != ":81" || !strings.Contains(text, "admin-token") || !strings.Contains(text, "redis-url") {
		t.Errorf("want the file's own listen, and both secrets named, in\n%s", a.File)
	}
}
