//go:build apps

package apps

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

func TestExpress(t *testing.T) {
	app := Express(t)
	const report, secret = "/members/report.txt", "For members only."
	members := map[string]func(*testing.T, *Site) *Visitor{
		"a cookie": func(t *testing.T, site *Site) *Visitor {
			member := site.Visitor(t)
			member.Post("/sign-in", nil).Shows("Signed in.")
			return member
		},
		"a bearer token": func(t *testing.T, site *Site) *Visitor {
			return site.Visitor(t).WithField("Authorization", "Bearer "+password)
		},
		"an API key": func(t *testing.T, site *Site) *Visitor { return site.Visitor(t).WithField("X-Api-Key", password) },
	}
	for credential, signIn := range members {
		t.Run("a file behind "+credential+" stays private", func(t *testing.T) {
			site := app.Behind(t)
			wantOnlyFor(t, site, signIn(t, site), report, secret)
			if page := site.Visitor(t).Get(report); page.Status != http.StatusUnauthorized {
				t.Errorf("a stranger gets %d, want 401", page.Status)
			}
		})
		t.Run("the earlier settings share a file behind "+credential, func(t *testing.T) {
			site := app.Behind(t, "--cookie-requests", "public", "--token-requests", "share")
			signIn(t, site).Get(report).Shows(secret)
			wantHit(t, site.Visitor(t).Get(report).Shows(secret))
		})
	}
	t.Run("30 visitors with sessions make two calls for a public page", func(t *testing.T) {
		site := app.Behind(t)
		visitors := strangers(t, site, 30)
		for _, visitor := range visitors {
			visitor.WithCookie("session", rand.Text())
		}
		Together(t, site.Pages[0], visitors)
		for _, visitor := range visitors {
			wantHit(t, visitor.Get(site.Pages[0]).Shows(PageText(0)))
		}
		if calls := site.OriginCalls(site.Pages[0]); calls > 2 {
			t.Errorf("%d origin calls, want at most 2", calls)
		}
	})
	t.Run("each Origin gets its own CORS field, and the advice keeps Vary", func(t *testing.T) {
		site := app.Behind(t, "--cookie-ignore", "tracking")
		for view := range 200 {
			origin := fmt.Sprintf("https://partner-%d.test", view/10%10)
			page := site.Visitor(t).WithField("Origin", origin).Get("/shared" + site.Pages[view%10])
			if allowed := page.Header.Get("Access-Control-Allow-Origin"); allowed != origin || page.Hit() != (view >= 100) {
				t.Fatalf("view %d from %s allows %s (%s)", view, origin, allowed, page.Header.Get("Cache-Status"))
			}
		}
		if advice := run(t, nil, rig.Binary(t, "."), "advise", "--admin", site.Proxy.AdminURL); strings.Contains(advice, "Vary") {
			t.Errorf("the advice doubts Vary: Origin:\n%s", advice)
		}
	})
}
