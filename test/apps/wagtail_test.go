//go:build apps

package apps

import (
	"net/http"
	"testing"
)

func signInToWagtail(t *testing.T, site *Site) *Visitor {
	editor := site.Visitor(t)
	editor.Get("/admin/").Form("username").Submit("username", user, "password", password).Shows(user)
	return editor
}

func TestWagtail(t *testing.T) {
	app := Wagtail(t)
	anonymousScenarios(t, app)
	untilPurged := append([]string{"--default-ttl", "1h"}, purging...)

	scenario(t, app, "a restricted page stays private", func(t *testing.T, site *Site) {
		wantOnlyFor(t, site, signInToWagtail(t, site), "/members/", "For members only.")
	})
	scenario(t, app, "publishing purges that page alone", func(t *testing.T, site *Site) {
		site.PurgeTo(t, site)
		editor := signInToWagtail(t, site)
		wantCached(t, site, site.Pages[0], PageText(0))
		for path, text := range map[string]string{site.Pages[1]: PageText(1), "/caf%C3%A9/": "Open."} {
			wantCached(t, site, path, text)
			editor.Get("/publish" + path + "?text=Rewritten.").Shows("Published.")
			wantCached(t, site, path, "Rewritten.")
		}
		wantHit(t, site.Visitor(t).Get(site.Pages[0]))
	}, untilPurged...)
	scenario(t, app, "unpublishing in the admin purges the page", func(t *testing.T, site *Site) {
		site.PurgeTo(t, site)
		wantCached(t, site, site.Pages[2], PageText(2))
		signInToWagtail(t, site).Get("/admin/pages/5/unpublish/").Form("next").Submit().Shows("unpublished")
		if page := site.Visitor(t).Get(site.Pages[2]); page.Status != http.StatusNotFound {
			t.Errorf("an unpublished page is a %d, want 404", page.Status)
		}
	}, untilPurged...)
}
