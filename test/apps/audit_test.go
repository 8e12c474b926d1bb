//go:build apps

package apps

import (
	"crypto/rand"
	"encoding/json"
	"flag"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/herdgate/herdgate/internal/operate/audit"
)

var auditChecks = flag.Uint64("audit-checks", 1000, "the checks that must find nothing in TestAudit, for each application")

func TestAudit(t *testing.T) {
	for _, test := range []struct {
		name    string
		install func(testing.TB) *App
		// more are pages besides App.Pages. Some of them depend on cookie, unless it is empty.
		more   []string
		cookie string
	}{
		{"django", Django, []string{"/search/", "/basket/"}, "basket"},
		{"mediawiki", MediaWiki, nil, "resourceLoaderDebug"},
		{"nextjs", NextJS, []string{"/"}, "who"},
		{"symfony", Symfony, nil, ""},
		{"wagtail", Wagtail, nil, ""},
		{"wordpress", WordPress, []string{"/", "/feed/", "/?s=Text", "/wp-json/wp/v2/posts"}, "club_member"},
	} {
		t.Run(test.name, func(t *testing.T) {
			app := test.install(t)
			pages := slices.Concat(app.Pages, test.more)
			scenario(t, app, "the preset serves no wrong page", func(t *testing.T, site *Site) {
				report := browseAudited(t, site, pages, "", func(r audit.Report) bool { return r.Checked >= *auditChecks })
				t.Logf("%d checks, %d not comparable, %d failed", report.Checked, report.NotComparable, report.Failed)
				if len(report.Findings) > 0 || 2*(report.NotComparable+report.Failed) > report.Checked {
					t.Errorf("want no finding, and most pages compared; got %+v", report)
				}
			}, "--audit", "60000")
			if test.cookie == "" {
				return
			}
			scenario(t, app, "a cookie that is wrongly ignored is named", func(t *testing.T, site *Site) {
				named := func(f audit.Finding) bool {
					return f.Kind == audit.DiffersByVisitor && f.Names[0] == test.cookie
				}
				report := browseAudited(t, site, pages, test.cookie, func(r audit.Report) bool {
					return r.Checked >= 100 || slices.ContainsFunc(r.Findings, named)
				})
				t.Logf("%d checks", report.Checked)
				if !slices.ContainsFunc(report.Findings, named) {
					t.Errorf("got %+v", report)
				}
			}, "--audit", "600", "--cookie-ignore", test.cookie)
		})
	}
}

// browseAudited has several kinds of visitor read the pages until the report satisfies done. One in five has cookie, unless it is empty.
func browseAudited(t *testing.T, site *Site, pages []string, cookie string, done func(audit.Report) bool) (report audit.Report) {
	t.Helper()
	visitors := strangers(t, site, 5)
	visitors[1].WithField("User-Agent", "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0").
		WithField("Accept", "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8").WithField("Accept-Language", "en-GB,en;q=0.5")
	visitors[2].WithField("User-Agent", "Mozilla/5.0 (iPhone; CPU iPhone OS 17_5 like Mac OS X) AppleWebKit/605.1.15 Version/17.5 Mobile/15E148 Safari/604.1").
		WithField("Referer", "https://search.example/").WithCookie("_fbp", rand.Text())
	visitors[3].WithField("Accept-Language", "de").WithCookie("cookie_notice_accepted", "true")
	if cookie != "" {
		visitors[4].WithCookie(cookie, "true")
	}
	for view, deadline := 0, time.Now().Add(5*time.Minute); !done(report); view++ {
		if time.Now().After(deadline) {
			t.Fatalf("the report stays %+v", report)
		}
		target := pages[view/len(visitors)%len(pages)]
		if view%3 == 0 {
			target = withParameters(target, fmt.Sprintf("utm_source=mail&gclid=%s", rand.Text()))
		}
		visitors[view%len(visitors)].Get(target)
		response, err := http.Get(site.Proxy.AdminURL + "/audit")
		must(t, err)
		must(t, json.NewDecoder(response.Body).Decode(&report))
		must(t, response.Body.Close())
		time.Sleep(2 * time.Millisecond) // to leave the processor to the application
	}
	return report
}

func withParameters(target, parameters string) string {
	if strings.Contains(target, "?") {
		return target + "&" + parameters
	}
	return target + "?" + parameters
}
