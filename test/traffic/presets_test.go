package traffic

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

const (
	chromeAccept  = "text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,image/apng,*/*;q=0.8,application/signed-exchange;v=b3;q=0.7"
	firefoxAccept = "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8"
)

// underEveryPreset gives the presets that have no default lifetime one, so that all store a page that states none.
func underEveryPreset(t *testing.T, origin http.HandlerFunc, test func(*testing.T, *site)) {
	t.Parallel()
	for _, app := range []string{"wordpress", "mediawiki", "django", "nextjs"} {
		t.Run(app, func(t *testing.T) { test(t, ownSite(t, plain, "", origin, "--app", app, "--default-ttl", "1h")) })
	}
}

// showField answers with the request field that the path's first segment names, and sends no Vary.
func showField(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/html")
	_, _ = io.WriteString(w, "for "+r.Header.Get(strings.Split(r.URL.Path, "/")[1]))
}

func TestPresetsKeepFragmentsAndIdentitiesApart(t *testing.T) {
	underEveryPreset(t, showField, func(_ *testing.T, s *site) {
		for field := range strings.FieldsSeq(`HX-Boosted HX-Target HX-Trigger HX-History-Restore-Request Hx_Boosted Turbo-Frame X-Up-Target
			X-Pjax X-Inertia X-Requested-With X-Amzn-Oidc-Identity X-Consumer-Username Remote-User X-Ms-Client-Principal-Name Sec-Username`) {
			for range 2 {
				s.get("/"+field, "HX-Request", "true", field, "a").want(200, "for a")
				s.get("/"+field, "HX-Request", "true").want(200, "for ")
				s.get("/"+field, "HX-Request", "true", field, "b").want(200, "for b")
			}
		}
		s.get("/HX-Boosted", "HX-Request", "true", "HX-Boosted", "a").wantCacheStatus("hit")
		s.get("/HX-Boosted").want(200, "for ")
	})
}

func TestPresetsDoNotMixAPageWithItsJSON(t *testing.T) {
	origin := func(w http.ResponseWriter, r *http.Request) {
		accept, form := r.Header.Get("Accept"), "text/html"
		if strings.Contains(accept, "json") || r.URL.Path == "/json-by-default" && !strings.Contains(accept, "text/html") {
			form = "application/activity+json"
		} else if strings.Contains(accept, "markdown") {
			form = "text/markdown"
		}
		w.Header().Set("Content-Type", form)
		_, _ = io.WriteString(w, form)
	}
	underEveryPreset(t, origin, func(_ *testing.T, s *site) {
		for accept, form := range map[string]string{
			"application/activity+json": "application/activity+json", "text/html;q=0.1, application/ld+json": "application/activity+json",
			"text/markdown": "text/markdown",
		} {
			path := fmt.Sprint("/", len(accept))
			s.get(path, "Accept", accept).want(200, form)
			s.get(path, "Accept", chromeAccept).want(200, "text/html")
			s.get(path, "Accept", accept).wantCacheStatus("hit").want(200, form)
			s.get(path, "Accept", firefoxAccept).wantCacheStatus("hit").want(200, "text/html")
			s.get(path, "Accept", "*/*").wantCacheStatus("hit").want(200, "text/html")
			s.send(s.request(http.MethodPost, path, nil)).wantStatus(200)
			s.get(path, "Accept", chromeAccept).want(200, "text/html")
			s.get(path, "Accept", accept).wantCacheStatus("fwd").want(200, form)
		}
		s.get("/json-by-default", "Accept", "*/*").want(200, "application/activity+json")
		s.get("/json-by-default", "Accept", chromeAccept).want(200, "text/html")
	})
}

func TestPresetsRefreshPagesAndFeedsWithoutConditions(t *testing.T) {
	t.Parallel()
	var version, confirmed atomic.Int64
	s := ownSite(t, plain, "", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", r.URL.Path[1:])
		w.Header().Set("ETag", `"never changes"`)
		if r.Header.Get("If-None-Match") != "" {
			confirmed.Add(1)
			w.WriteHeader(http.StatusNotModified)
			return
		}
		_, _ = fmt.Fprint(w, version.Load())
	}, "--app", "wordpress", "--default-ttl", "1s")
	generated := []string{"/application/rss+xml", "/text/html", "/application/json"}
	for _, path := range append(generated, "/image/png") {
		s.get(path).want(200, "0")
	}
	version.Add(1)
	for _, path := range generated {
		rig.Eventually(t, "the new "+path, func() bool { return s.get(path).rest() == "1" })
	}
	rig.Eventually(t, "a 304 for the file", func() bool { return s.get("/image/png").rest() == "0" && confirmed.Load() > 0 })
}

func TestPresetsIgnoreCampaignParametersAndOtherServicesCookies(t *testing.T) {
	underEveryPreset(t, showField, func(_ *testing.T, s *site) {
		s.get("/Cookie").want(200, "for ")
		for name := range strings.FieldsSeq("utm_source gad_source gad_campaignid srsltid ttclid mc_eid") {
			s.get("/Cookie?"+name+"=1").wantCacheStatus("hit").want(200, "for ")
		}
		for name := range strings.FieldsSeq("_ga cf_clearance AWSALB __stripe_mid cookie_notice_accepted") {
			s.get("/Cookie", "Cookie", name+"=1").wantCacheStatus("hit").want(200, "for ")
		}
		// A gateway's sign-in cookie says who is asking.
		for name := range strings.FieldsSeq("AWSELBAuthSessionCookie-0 CF_Authorization _oauth2_proxy") {
			s.get("/Cookie", "Cookie", name+"=1").want(200, "for "+name+"=1")
		}
	})
}

func TestWordPressIgnoresTheGeoHashAndPassesItsAPIByQuery(t *testing.T) {
	t.Parallel()
	s := ownSite(t, plain, "", showField, "--app", "wordpress")
	s.get("/Cookie").want(200, "for ")
	s.get("/Cookie", "Cookie", "woocommerce_geo_hash=1").wantCacheStatus("hit")
	// PHP reads all of these as one of the preset's names.
	for name := range strings.FieldsSeq("rest_route %72est%5Froute rest.route rest+route rest[route rest_route[] +rest_route rest_route%00x a=1&rest_route wc-ajax wc-api") {
		s.get("/Cookie?" + name + "=/wc/store/v1/cart").wantCacheStatus("fwd=bypass")
	}
	s.get("/Cookie?s=rest_route").want(200, "for ")
	s.get("/Cookie?s=rest_route").wantCacheStatus("hit")
}
