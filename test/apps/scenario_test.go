//go:build apps

package apps

import (
	"crypto/rand"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// scenario runs a test behind a new herdgate that has only --origin, --app and these flags.
func scenario(t *testing.T, app *App, name string, test func(*testing.T, *Site), flags ...string) {
	t.Run(name, func(t *testing.T) { test(t, app.Behind(t, append([]string{"--app", app.Preset}, flags...)...)) })
}

var purging = []string{"--purge-from", "127.0.0.1"}

// anonymousScenarios holds for every application. It must run before any page is edited.
func anonymousScenarios(t *testing.T, app *App) {
	scenario(t, app, "visitors with analytics cookies get hits", func(t *testing.T, site *Site) {
		hits, calls := site.Browse(t), 0
		for _, page := range site.Pages {
			calls += site.OriginCalls(page)
		}
		t.Logf("100 views of 10 pages: %d hits, %d origin calls", hits, calls)
		if hits < 88 || calls > 12 {
			t.Error("want at least 88 hits and at most 12 calls")
		}
	})
	// Without --preserve-host some applications only redirect or refuse, and the advice must not need their pages.
	for _, preserveHost := range []string{"false", "true"} {
		t.Run("the advice names the preset with --preserve-host="+preserveHost, func(t *testing.T) {
			site := app.Behind(t, "--preserve-host="+preserveHost)
			for view := range 60 {
				site.Visitor(t).WithoutRedirects().Get(site.Pages[view%len(site.Pages)])
			}
			advice := run(t, nil, rig.Binary(t, "."), "advise", "--admin", site.Proxy.AdminURL)
			if t.Log(advice); !strings.Contains(advice+"\n", "\napp: "+app.Preset+"\n") || strings.Contains(advice, "-ttl:") {
				t.Errorf("want app: %s and no lifetime", app.Preset)
			}
		})
	}
	scenario(t, app, "a herd on a cold page makes one call", func(t *testing.T, site *Site) {
		waited := 0
		for _, page := range Together(t, site.Pages[0], strangers(t, site, 30)) {
			if !page.Shows(PageText(0)).Hit() {
				waited++
			}
		}
		calls := site.OriginCalls(site.Pages[0])
		t.Logf("30 visitors at once, of whom %d waited for the origin: %d origin calls", waited, calls)
		if calls != 1 {
			t.Error("want 1 call")
		}
	})
}

func strangers(t *testing.T, site *Site, count int) []*Visitor {
	visitors := make([]*Visitor, count)
	for i := range visitors {
		visitors[i] = site.Visitor(t)
	}
	return visitors
}

// wantOnlyFor checks that one visitor sees a text and strangers do not, whether they ask after, before or at once.
func wantOnlyFor(t *testing.T, site *Site, owner *Visitor, target, text string) {
	t.Helper()
	// A hit-for-miss left by earlier requests could hide a leak, so each order also gets a URL that nobody has asked for.
	for _, target := range []string{unvisited(target), target} {
		for range 2 {
			owner.Get(target).Shows(text)
			owner.Get(target).Shows(text)
			site.Visitor(t).Get(target).Hides(text)
		}
	}
	strangerFirst := unvisited(target)
	site.Visitor(t).Get(strangerFirst).Hides(text)
	owner.Get(strangerFirst).Shows(text)
	pages := Together(t, unvisited(target), append(strangers(t, site, 3), owner))
	for _, page := range pages[:3] {
		page.Hides(text)
	}
	pages[3].Shows(text)
}

func unvisited(target string) string {
	if strings.Contains(target, "?") {
		return target + "&visit=" + rand.Text()
	}
	return target + "?visit=" + rand.Text()
}

// wantCached checks that a second stranger gets a text from the cache.
func wantCached(t *testing.T, site *Site, target, text string) {
	t.Helper()
	site.Visitor(t).Get(target).Shows(text)
	wantHit(t, site.Visitor(t).Get(target).Shows(text))
}

func wantHit(t *testing.T, page *Page) {
	t.Helper()
	if !page.Hit() {
		t.Fatalf("%s is not a hit: %s", page.URL, page.Header.Get("Cache-Status"))
	}
}

func wantPassed(t *testing.T, page *Page) {
	t.Helper()
	if status := page.Header.Get("Cache-Status"); !strings.Contains(status, "fwd=bypass") {
		t.Errorf("%s was not passed: %s", page.URL, status)
	}
}
