//go:build apps

package apps

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

func signInToWordPress(t *testing.T, site *Site) *Visitor {
	editor := site.Visitor(t)
	editor.Get("/wp-login.php").Form("log").Submit("log", user, "pwd", password, "redirect_to", "/wp-admin/profile.php").Shows("editor@example.com")
	return editor
}

// savePost creates or changes a post as the block editor does, and returns its path in the REST API and its id.
func savePost(t *testing.T, editor *Visitor, target string, fields url.Values) (path string, id int) {
	fields.Set("_wpnonce", editor.Get("/wp-admin/admin-ajax.php?action=rest-nonce").Text)
	answer := editor.Post(target, fields)
	var post struct{ ID int }
	if err := json.Unmarshal([]byte(answer.Text), &post); err != nil || post.ID == 0 {
		t.Fatalf("saving a post: %d %s", answer.Status, answer.Text)
	}
	return fmt.Sprintf("%s/%d", posts, post.ID), post.ID
}

const posts = "/wp-json/wp/v2/posts"

func TestWordPress(t *testing.T) {
	app := WordPress(t)
	anonymousScenarios(t, app)

	scenario(t, app, "signed-in pages stay private", func(t *testing.T, site *Site) {
		editor := signInToWordPress(t, site)
		wantOnlyFor(t, site, editor, site.Pages[0], `id="wpadminbar"`)
		wantOnlyFor(t, site, editor, "/wp-admin/profile.php", "editor@example.com")
	})
	scenario(t, app, "a preview stays private", func(t *testing.T, site *Site) {
		editor := signInToWordPress(t, site)
		_, id := savePost(t, editor, posts, url.Values{"title": {"Draft"}, "content": {"Not yet public."}})
		wantOnlyFor(t, site, editor, fmt.Sprintf("/?p=%d&preview=true", id), "Not yet public.")
	})
	scenario(t, app, "a protected post stays private", func(t *testing.T, site *Site) {
		reader := site.Visitor(t).WithField("Referer", "http://"+site.Host+"/protected/")
		reader.Get("/protected/").Form("post_password").Submit("post_password", "sesame").Shows("Behind a password.")
		wantOnlyFor(t, site, reader, "/protected/", "Behind a password.")
	})
	scenario(t, app, "a commenter's address and held comment stay private", func(t *testing.T, site *Site) {
		commenter := site.Visitor(t)
		commenter.Get(site.Pages[1]).Form("comment").
			Submit("comment", "Held for review.", "author", "Reader", "email", "reader@example.com", "wp-comment-cookies-consent", "yes").Shows("Held for review.")
		wantOnlyFor(t, site, commenter, site.Pages[1], "reader@example.com")
		wantOnlyFor(t, site, commenter, site.Pages[1], "Held for review.")
	})
	scenario(t, app, "a commenter who refuses cookies sees the held comment", func(t *testing.T, site *Site) {
		wantCached(t, site, site.Pages[2], PageText(2))
		site.Visitor(t).Get(site.Pages[2]).Form("comment").
			Submit("comment", "Without cookies.", "author", "Other", "email", "other@example.com").Shows("Without cookies.")
		site.Visitor(t).Get(site.Pages[2]).Hides("Without cookies.")
	})
	scenario(t, app, "an approved comment shows at once", func(t *testing.T, site *Site) {
		wantCached(t, site, site.Pages[3], PageText(3))
		signInToWordPress(t, site).Get(site.Pages[3]).Form("comment").Submit("comment", "From the editor.").Shows("From the editor.")
		site.Visitor(t).Get(site.Pages[3]).Shows("From the editor.")
	})
	scenario(t, app, "a cookie that the preset does not know stays private", func(t *testing.T, site *Site) {
		wantOnlyFor(t, site, site.Visitor(t).WithCookie("club_member", "4711"), site.Pages[0], "Club member 4711")
	})
	scenario(t, app, "known cookies are passed even if all others are ignored", func(t *testing.T, site *Site) {
		for _, name := range []string{"wordpress_logged_in_1f", "wp-postpass_1f", "comment_author_email_1f", "wp_woocommerce_session_1f", "woocommerce_items_in_cart"} {
			wantPassed(t, site.Visitor(t).WithCookie(name, "1").Get(site.Pages[0]))
		}
	}, "--cookie-ignore", "*")
	scenario(t, app, "the shop's and the API's paths are passed in any folder", func(t *testing.T, site *Site) {
		for _, path := range []string{"/cart/", "/checkout/order-received/7/", "/shop/my-account/", posts, "/blog/wp-json/", "/wp-login.php"} {
			wantPassed(t, site.Visitor(t).Get(path))
		}
	})
	scenario(t, app, "the API is passed under every name that PHP reads as rest_route", func(t *testing.T, site *Site) {
		for _, name := range []string{"rest_route", "%72est%5Froute", "rest.route", "rest+route", "rest[route", "+rest_route", "rest_route%00x"} {
			wantPassed(t, site.Visitor(t).Get("/?"+name+"=/wp/v2/posts").Shows(`"slug":"page-9"`))
		}
	})
	scenario(t, app, "cookies left after signing out and campaign links get hits", func(t *testing.T, site *Site) {
		wantCached(t, site, site.Pages[0], PageText(0))
		wantHit(t, site.Visitor(t).WithCookie("wordpress_test_cookie", "1").WithCookie("wp-settings-time-1", "1").Get(site.Pages[0]+"?utm_source=mail"))
	})
	scenario(t, app, "a one-time link from a mail works once", func(t *testing.T, site *Site) {
		const link = "/?link=4711&utm_source=mail"
		site.Visitor(t).Get(link).Shows("editor@example.com")
		if page := site.Visitor(t).Get(link); page.Status != http.StatusGone {
			t.Errorf("a used link is a %d, want 410", page.Status)
		}
	})
	scenario(t, app, "a page and its ActivityPub form stay apart", func(t *testing.T, site *Site) {
		wantOnlyFor(t, site, site.Visitor(t).WithField("Accept", "application/activity+json"), site.Pages[0], `{"type":"Note"}`)
	})
	scenario(t, app, "a withdrawn post leaves the feed although its ETag stays", func(t *testing.T, site *Site) {
		editor, reader := signInToWordPress(t, site), site.Visitor(t)
		post, _ := savePost(t, editor, posts, url.Values{"title": {"Withdrawn"}, "status": {"publish"}})
		savePost(t, editor, posts, url.Values{"title": {"Newer"}, "status": {"publish"}})
		etag := reader.Get("/feed/").Shows("Withdrawn").Header.Get("ETag")
		savePost(t, editor, post, url.Values{"status": {"private"}})
		rig.Eventually(t, "the post to go", func() bool { return !strings.Contains(reader.Get("/feed/").Shows("Newer").Text, "Withdrawn") })
		if after := reader.Get("/feed/").Header.Get("ETag"); after != etag || etag == "" {
			t.Errorf("the ETag went from %q to %q, so this proves nothing", etag, after)
		}
	}, "--default-ttl", "2s")
	scenario(t, app, "an edit shows once it is purged", func(t *testing.T, site *Site) {
		site.PurgeTo(t, site)
		editor := signInToWordPress(t, site)
		post, _ := savePost(t, editor, posts, url.Values{"title": {"News"}, "content": {"First wording."}, "status": {"publish"}})
		wantCached(t, site, "/news/", "First wording.")
		savePost(t, editor, post, url.Values{"content": {"Second wording."}})
		wantCached(t, site, "/news/", "Second wording.")
		savePost(t, editor, post, url.Values{"status": {"private"}})
		if page := site.Visitor(t).Get("/news/").Hides("wording."); page.Status != http.StatusNotFound {
			t.Errorf("a private post is a %d, want 404", page.Status)
		}
	}, purging...)
	scenario(t, app, "an edit shows without a purge when the lifetime ends", func(t *testing.T, site *Site) {
		editor := signInToWordPress(t, site)
		post, _ := savePost(t, editor, posts, url.Values{"title": {"Notice"}, "content": {"Old notice."}, "status": {"publish"}})
		wantCached(t, site, "/notice/", "Old notice.")
		savePost(t, editor, post, url.Values{"content": {"New notice."}})
		stranger := site.Visitor(t)
		rig.Eventually(t, "the edit", func() bool { return strings.Contains(stranger.Get("/notice/").Text, "New notice.") })
	}, "--default-ttl", "3s")
}
