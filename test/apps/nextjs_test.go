//go:build apps

package apps

import (
	"net/http"
	"testing"
)

func signInToNextJS(t *testing.T, site *Site) *Visitor {
	member := site.Visitor(t)
	member.Get("/members").Form("name").Submit("name", user).Shows("Signed in as " + user)
	return member
}

// navigate asks for a page's React payload. Next.js redirects to the URL with the right _rsc.
func navigate(t *testing.T, site *Site, path string) *Page {
	page := site.Visitor(t).WithField("RSC", "1").WithField("Next-Url", "/").Get(path)
	if !page.URL.Query().Has("_rsc") || page.Header.Get("Content-Type") != "text/x-component" {
		t.Fatalf("%s is %s, want a payload at a URL with _rsc", page.URL, page.Header.Get("Content-Type"))
	}
	return page
}

func TestNextJS(t *testing.T) {
	app := NextJS(t)
	anonymousScenarios(t, app)

	scenario(t, app, "a page guarded by a cookie stays private", func(t *testing.T, site *Site) {
		wantOnlyFor(t, site, signInToNextJS(t, site), "/members", "For members only.")
	})
	scenario(t, app, "a page guarded by Authorization stays private", func(t *testing.T, site *Site) {
		wantOnlyFor(t, site, site.Visitor(t).WithField("Authorization", "Bearer "+password), "/staff", "For staff only.")
	})
	t.Run("with no preset a page guarded by a cookie stays private", func(t *testing.T) {
		site := app.Behind(t)
		wantOnlyFor(t, site, signInToNextJS(t, site), "/members", "For members only.")
	})
	t.Run("RFC 9111 alone shares the guarded page", func(t *testing.T) {
		site := app.Behind(t, "--cookie-requests", "share")
		target := unvisited("/members")
		signInToNextJS(t, site).Get(target).Shows("For members only.")
		site.Visitor(t).Get(target).Shows("For members only.")
	})
	scenario(t, app, "a member gets the page that the middleware chooses", func(t *testing.T, site *Site) {
		wantCached(t, site, "/", "Welcome, stranger.")
		wantOnlyFor(t, site, signInToNextJS(t, site), "/", "For members only.")
	})
	scenario(t, app, "a dynamic page stays private", func(t *testing.T, site *Site) {
		wantOnlyFor(t, site, signInToNextJS(t, site), "/account", user)
	})
	scenario(t, app, "a draft stays private", func(t *testing.T, site *Site) {
		editor := site.Visitor(t)
		// The cookie is Secure, so the visitor would not send it back over plain HTTP.
		cookie, err := http.ParseSetCookie(editor.Get("/preview").Header.Get("Set-Cookie"))
		must(t, err)
		editor.WithCookie(cookie.Name, cookie.Value)
		wantOnlyFor(t, site, editor, site.Pages[0], "A draft.")
	})
	scenario(t, app, "a payload is cached apart from its page", func(t *testing.T, site *Site) {
		wantCached(t, site, site.Pages[0], "<html")
		payload := navigate(t, site, site.Pages[0]).Shows(PageText(0))
		wantHit(t, navigate(t, site, site.Pages[0]))
		site.Visitor(t).Get(payload.URL.String()).Shows("<html")
	})
	scenario(t, app, "a purge after an edit reaches the page and its payloads", func(t *testing.T, site *Site) {
		wantCached(t, site, site.Pages[1], PageText(1))
		navigate(t, site, site.Pages[1]).Shows(PageText(1))
		editor := site.Visitor(t)
		editor.Get("/edit").Form("text").Submit("n", "1", "text", "Rewritten.").Shows("Edit a page")
		wantHit(t, navigate(t, site, site.Pages[1]).Shows(PageText(1)))
		if answer := editor.Send("PURGE", site.Pages[1], "", ""); answer.Status != http.StatusOK {
			t.Fatalf("PURGE got %d: %s", answer.Status, answer.Text)
		}
		site.Visitor(t).Get(site.Pages[1]).Shows("Rewritten.")
		navigate(t, site, site.Pages[1]).Shows("Rewritten.")
	}, purging...)
}
