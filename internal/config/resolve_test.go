package config

import (
	"strings"
	"testing"
	"testing/fstest"
	"time"
)

const testPreset = `
default-ttl: 1m
keep: 1m
cookie-bypass: session
routes:
  - {match: {path: /admin/*}, cache: off}
  - {match: {path: /api/*}, default-ttl: 0}
  - {match: {path: /static/*}, cache: on, cookie-bypass: []}
`

// withPreset loads a file as if preset were WordPress's.
func withPreset(preset, text string) (Settings, error) {
	f := must(parseFile("test", []byte("origin: a:1\n"+text), everyKey))
	top, err := resolve(f, nil, presetFiles{fstest.MapFS{"presets/wordpress.yaml": {Data: []byte(preset)}}})
	return top.settings, err
}

// at follows routes by their names.
func (s Settings) at(names ...string) Settings {
	for _, route := range s.Routes {
		if len(names) > 0 && route.String() == names[0] {
			return route.Settings.at(names[1:]...)
		}
	}
	if len(names) > 0 {
		panic("no route " + names[0])
	}
	return s
}

func TestPrecedenceIsRouteOriginFlagVariableFile(t *testing.T) {
	path := writeFile(t, `
origin: a:1
origin-timeout: 1
wait-timeout: 1
keep: 1
max-ttl: 1
origins: {b: {servers: b, origin-timeout: 4}}
routes:
  - {match: {path: /origin}, origin: b}
  - {match: {path: /route}, origin: b, origin-timeout: 5}
`)
	s, _, err := Load([]string{"--origin-timeout", "3", "--max-ttl="},
		[]string{"HERDGATE_CONFIG=" + path, "HERDGATE_ORIGIN_TIMEOUT=2", "HERDGATE_WAIT_TIMEOUT=2", "HERDGATE_KEEP="})
	if err != nil {
		t.Fatal(err)
	}
	for seconds, got := range []time.Duration{s.MaxTTL, s.Keep, s.WaitTimeout, s.OriginTimeout, s.at("/origin").OriginTimeout, s.at("/route").OriginTimeout} {
		want(t, "the value", got, time.Duration(seconds)*time.Second)
	}
}

func TestTopLevelOriginKeepsItsSettingsToItself(t *testing.T) {
	s := loadText(t, "origin: a\norigins: {a: {servers: a, origin-concurrency: 4}}\nroutes: [{match: {path: /b}, origin: 'b:1'}]")
	want(t, "the limits", []int{s.OriginConcurrency, s.at("/b").OriginConcurrency}, []int{4, 0})
}

func TestOperatorOutranksPresetAndAddsToItsLists(t *testing.T) {
	s := must(withPreset(testPreset, "app: wordpress\nkeep: 2m\ncookie-bypass: [mine, session]\nroutes: [{match: {path: /a}, cookie-bypass: other}]"))
	want(t, "lifetimes", []time.Duration{s.DefaultTTL, s.Keep}, []time.Duration{time.Minute, 2 * time.Minute})
	want(t, "the top level's list", s.CookieBypass, []string{"session", "mine"})
	want(t, "the route's list", s.at("/a").CookieBypass, []string{"session", "other"})
	want(t, "the list in the preset's route", s.at("/static/*").CookieBypass, []string{"mine", "session"})
}

func TestPresetsUncachedPathsHoldInEveryRouteOfTheOperator(t *testing.T) {
	s := must(withPreset(testPreset, "app: wordpress\ncache: on\nroutes: [{match: {host: a}, cache: on, force-ttl: 5, routes: [{match: {path: /*.png}}]}]"))
	want(t, "the first route", s.Routes[0].String(), "a")
	for _, names := range [][]string{{"/admin/*"}, {"a", "/admin/*"}, {"a", "/*.png", "/admin/*"}} {
		want(t, "cache in "+strings.Join(names, " "), s.at(names...).Cache, false)
	}
}

func TestPresetDoesNotTurnTheCacheOn(t *testing.T) {
	want(t, "cache", must(withPreset(testPreset, "app: wordpress\ncache: off")).at("/static/*").Cache, false)
}

func TestPresetsRoutesRefineTheLevelThatNamesTheApp(t *testing.T) {
	s := must(withPreset(testPreset, "routes: [{match: {host: a}, app: wordpress, default-ttl: 1h, routes: [{match: {path: /api/prices}, default-ttl: 5}]}]"))
	want(t, "the routes at the top level", len(s.Routes), 1)
	want(t, "the site's lifetime", s.at("a").DefaultTTL, time.Hour)
	want(t, "the API's lifetime", s.at("a", "/api/*").DefaultTTL, 0)
	want(t, "the lifetime in the operator's inner route", s.at("a", "/api/prices", "/api/*").DefaultTTL, 5*time.Second)
}

func TestRouteCanLeaveThePreset(t *testing.T) {
	route := must(withPreset(testPreset, "app: wordpress\nroutes: [{match: {path: /admin/logo}, app: ''}]")).at("/admin/logo")
	if !route.Cache || route.DefaultTTL != 0 || len(route.CookieBypass)+len(route.Routes) > 0 {
		t.Errorf("got %+v", route)
	}
}

func TestRouteWithoutADefaultLifetimeDropsTheInheritedAdaptiveLimit(t *testing.T) {
	s := must(withPreset(testPreset, "app: wordpress\nadaptive-ttl-max: 1h"))
	want(t, "the limits", []time.Duration{s.AdaptiveTTLMax, s.at("/api/*").AdaptiveTTLMax}, []time.Duration{time.Hour, 0})
}

func TestPresetCannotSayWhereRequestsGoOrWhoMayPurge(t *testing.T) {
	for _, preset := range []string{"origin: b:1", "purge-from: 10.0.0.1", "trusted-proxies: 10.0.0.1", "routes: [{purge-from: 10.0.0.1}]", "origins: {b: {servers: b}}"} {
		if _, err := withPreset(preset, "app: wordpress"); err == nil || !strings.Contains(err.Error(), "cannot") {
			t.Errorf("%s: got %v", preset, err)
		}
	}
}

func TestNamespaceOfAnAddressIsTheReleasedOne(t *testing.T) {
	const released = "herdgate:08c26d5fb980"
	want(t, "by a variable", must(load()).NamespaceInForce(), released)
	want(t, "with more origins", loadText(t, "origin: origin:8000\n"+strings.Replace(siteFile, "namespace", "x-", 1)).NamespaceInForce(), released)
}

func TestAddingAnOriginOrAServerKeepsTheNamespace(t *testing.T) {
	before := loadText(t, "origins: {a: {servers: a}}\nroutes: [{origin: a}]").NamespaceInForce()
	after := loadText(t, "origins: {b: {servers: b}, a: {servers: [c, a]}}\norigin: b\nroutes: [{origin: a}]").NamespaceInForce()
	want(t, "the namespace", after, before)
}

func TestReloadKeepsAndNamesWhatNeedsARestart(t *testing.T) {
	running := loadText(t, "origin: a:1\nredis-url: redis://cache")
	s, needRestart := running.Reloaded(loadText(t, "origin: b:1\nredis-url: redis://cache\nmemory-size: 1GiB\nkeep: 5\nroutes: [{cache: off}]"))
	want(t, "the keys", needRestart, []string{"namespace", "memory-size"})
	want(t, "the namespace", s.NamespaceInForce(), running.NamespaceInForce())
	want(t, "the sizes", []int64{s.MemorySize, s.at("*").MemorySize}, []int64{256 << 20, 256 << 20})
	want(t, "what a reload changes", s.Origin.Host+" "+s.Keep.String(), "b:1 5s")
}
