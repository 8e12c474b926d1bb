//go:build apps

package apps

import (
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

func signInToMediaWiki(t *testing.T, site *Site) *Visitor {
	editor := site.Visitor(t)
	editor.Get("/w/index.php?title=Special:UserLogin").Form("wpName").Submit("wpName", user, "wpPassword", password).Shows(signedInToMediaWiki)
	return editor
}

const signedInToMediaWiki = `"wgUserName":"` + user + `"`

// callAPI changes a page through api.php. Its answer names no page, so only MediaWiki's own PURGE can end one.
func callAPI(editor *Visitor, fields url.Values, success string) {
	token := editor.Get("/w/api.php?action=query&meta=tokens&format=json").Shows("csrftoken").Text
	fields.Set("token", regexp.MustCompile(`[0-9a-f]{32,}`).FindString(token)+`+\`)
	editor.Post("/w/api.php?format=json", fields).Shows(success)
}

func editWikiPage(editor *Visitor, title, text string) {
	callAPI(editor, url.Values{"action": {"edit"}, "title": {title}, "text": {text}, "summary": {text}}, `"result":"Success"`)
}

func TestMediaWiki(t *testing.T) {
	app := MediaWiki(t)
	anonymousScenarios(t, app)

	scenario(t, app, "signed-in pages and tokens stay private", func(t *testing.T, site *Site) {
		editor := signInToMediaWiki(t, site)
		wantOnlyFor(t, site, editor, site.Pages[0], signedInToMediaWiki)
		wantOnlyFor(t, site, editor, "/w/api.php?action=query&meta=userinfo&format=json&smaxage=600", user)
		const form = "/w/index.php?title=Page_0&action=edit"
		own := editor.Get(form).Form("wpEditToken").Fields.Get("wpEditToken")
		if strangers := site.Visitor(t).Get(form).Form("wpEditToken").Fields.Get("wpEditToken"); strangers != `+\` || own == strangers {
			t.Errorf("the editor's token is %q and a stranger's %q, want only the stranger's to be empty", own, strangers)
		}
	})
	scenario(t, app, "a preview stays private and the edit form works", func(t *testing.T, site *Site) {
		wantCached(t, site, site.Pages[1], PageText(1))
		const form = "/w/index.php?title=Page_1&action=edit"
		preview := signInToMediaWiki(t, site).Get(form).Form("wpTextbox1").Submit("wpTextbox1", "Being written.", "wpPreview", "1").Shows("<p>Being written.")
		site.Visitor(t).Get(form).Hides("Being written.")
		site.Visitor(t).Get(site.Pages[1]).Hides("Being written.")
		preview.Form("wpTextbox1").Submit("wpSave", "1").Shows("<p>Being written.")
		site.Visitor(t).Get(site.Pages[1]).Shows("Being written.")
	})
	scenario(t, app, "an anonymous editor has their own address", func(t *testing.T, site *Site) {
		const address = "127.0.0.77"
		editor := site.Visitor(t).WithField("X-Forwarded-For", address)
		wantOnlyFor(t, site, editor, "/w/index.php/Special:MyTalk", address)
		editor.Get("/w/index.php?title=Page_2&action=edit").Form("wpTextbox1").Submit("wpTextbox1", "By a passer-by.", "wpSave", "1").Shows("<p>By a passer-by.")
		site.Visitor(t).Get("/w/index.php?title=Page_2&action=history").Shows(address)
	}, "--trusted-proxies", "127.0.0.1")
	scenario(t, app, "a view that MediaWiki never purges lasts a minute", func(t *testing.T, site *Site) {
		const view = "/w/index.php?title=Page_0&useskin=vector"
		wantCached(t, site, view, PageText(0))
		status := site.Visitor(t).Get(view).Header.Get("Cache-Status")
		if ttl, err := strconv.Atoi(regexp.MustCompile(`\d+`).FindString(status)); err != nil || ttl > 60 {
			t.Errorf("Cache-Status is %q, want a ttl of at most 60", status)
		}
	})
	scenario(t, app, "without its purges an edit does not show", func(t *testing.T, site *Site) {
		wantCached(t, site, site.Pages[3], PageText(3))
		editWikiPage(signInToMediaWiki(t, site), "Page 3", "Unannounced.")
		wantHit(t, site.Visitor(t).Get(site.Pages[3]).Shows(PageText(3)))
	})

	fleet := append([]string{"--redis-url", rig.TestRedis(t).URL}, purging...)
	scenario(t, app, "an edit and a deletion show on every replica", func(t *testing.T, first *Site) {
		replicas := []*Site{first, first.Replica(t, append(fleet, "--app", app.Preset)...)}
		rig.Eventually(t, "a fleet of two", func() bool {
			size, _ := first.Proxy.Metric("herdgate_replicas")
			return size == 2
		})
		first.PurgeTo(t, first)
		editor := signInToMediaWiki(t, first)
		const history = "/w/index.php?title=Page_4&action=history"
		for _, replica := range replicas {
			wantCached(t, replica, replica.Pages[4], PageText(4))
			wantCached(t, replica, history, "Revision history")
		}
		editWikiPage(editor, "Page 4", "Rewritten.")
		for _, replica := range replicas {
			wantCached(t, replica, replica.Pages[4], "Rewritten.")
			wantCached(t, replica, history, "Rewritten.")
		}
		callAPI(editor, url.Values{"action": {"delete"}, "title": {"Page 4"}, "reason": {"Unwanted."}}, `"logid"`)
		for _, replica := range replicas {
			if page := replica.Visitor(t).Get(replica.Pages[4]).Hides("Rewritten."); page.Status != http.StatusNotFound {
				t.Errorf("a deleted page is a %d, want 404", page.Status)
			}
		}
	}, fleet...)
}
