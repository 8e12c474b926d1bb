//go:build apps

package apps

import (
	"net/http"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

func signInToDjango(t *testing.T, site *Site) *Visitor {
	editor := site.Visitor(t)
	editor.Get("/members/").Form("username").Submit("username", user, "password", password).Shows("For members only.")
	return editor
}

func TestDjango(t *testing.T) {
	app := Django(t)
	anonymousScenarios(t, app)

	scenario(t, app, "signed-in pages stay private", func(t *testing.T, site *Site) {
		editor := signInToDjango(t, site)
		wantOnlyFor(t, site, editor, site.Pages[0], "Signed in as "+user)
		wantOnlyFor(t, site, editor, "/members/", "For members only.")
		wantOnlyFor(t, site, editor, "/admin/", user)
	})
	scenario(t, app, "each visitor has a CSRF token of their own that works", func(t *testing.T, site *Site) {
		forms := Together(t, "/contact/", strangers(t, site, 5))
		for i, page := range forms {
			others := forms[(i+1)%len(forms)].Form("email").Fields.Get("csrfmiddlewaretoken")
			if answer := page.Form("email").Submit("csrfmiddlewaretoken", others); answer.Status != http.StatusForbidden {
				t.Errorf("another visitor's token got %d, want 403", answer.Status)
			}
			page.Form("email").Submit("email", "reader@example.com").Shows("We will write to reader@example.com")
			site.Visitor(t).Get(site.Pages[0]).Hides("reader@example.com")
		}
	})
	scenario(t, app, "a form still works after another was opened", func(t *testing.T, site *Site) {
		visitor := site.Visitor(t)
		first := visitor.Get("/contact/")
		visitor.Get("/contact/")
		first.Form("email").Submit("email", "reader@example.com").Shows("We will write")
	})
	scenario(t, app, "a cookie that the preset does not know stays private on a public page", func(t *testing.T, site *Site) {
		wantOnlyFor(t, site, site.Visitor(t).WithCookie("basket", "teapot"), "/basket/", "teapot")
	})
	scenario(t, app, "each language is cached apart", func(t *testing.T, site *Site) {
		wantOnlyFor(t, site, site.Visitor(t).WithCookie("django_language", "de"), "/basket/", "Willkommen")
		wantHit(t, site.Visitor(t).WithCookie("django_language", "de").Get("/basket/").Shows("Willkommen"))
	})
	scenario(t, app, "a fragment is cached apart from its page", func(t *testing.T, site *Site) {
		wantOnlyFor(t, site, site.Visitor(t).WithField("HX-Request", "true"), "/search/", "A fragment")
		site.Visitor(t).WithField("HX-Request", "true").WithField("HX-Boosted", "true").Get("/search/").Shows("A whole page")
	})
	scenario(t, app, "an API gets no lifetime that it did not state", func(t *testing.T, site *Site) {
		wantOnlyFor(t, site, site.Visitor(t).WithField("X-Team", "crimson"), "/api/team/", "crimson")
	})
	scenario(t, app, "an edit shows when the lifetime ends", func(t *testing.T, site *Site) {
		editor := signInToDjango(t, site)
		wantCached(t, site, site.Pages[1], PageText(1))
		editor.Get("/admin/flatpages/flatpage/2/change/").Form("content").Submit("content", "Rewritten.", "sites", "1").Shows("changed successfully")
		editor.Get(site.Pages[1]).Shows("Rewritten.")
		stranger := site.Visitor(t)
		rig.Eventually(t, "the edit", func() bool { return strings.Contains(stranger.Get(site.Pages[1]).Text, "Rewritten.") })
	})
}
