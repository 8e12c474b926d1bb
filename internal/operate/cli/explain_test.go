package cli

import (
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

func TestExplainGivesAdviceThatCanWork(t *testing.T) {
	cases := []struct {
		status                int
		header, want, mustNot string
	}{
		{200, "Cache-Control: max-age=60|Age: 100", "Age header", "same replica"},
		{200, "Cache-Control: max-age=60|Age: 100|Vary: Accept", "stale on arrival, with Age: 100", "same replica"},
		{200, `Cache-Control: max-age=60|Age: 100|ETag: "1"`, "already 1m 40s old when it arrived", "soft purge"},
		{200, "Cache-Control: max-age=0", "applies only if there is no max-age", "set HERDGATE_DEFAULT_TTL"},
		{200, "Cache-Control: max-age=60s", "with no unit", "set HERDGATE_DEFAULT_TTL"},
		{200, `Cache-Control: max-age=60s|ETag: "1"`, "counts as 0", "DEFAULT_TTL"},
		{200, `Expires: 0|ETag: "1"`, "past or not a date", "DEFAULT_TTL"},
		{200, `Cache-Control: max-age=60, no-cache|ETag: "1"`, "says no-cache", "Add stale-while"},
		{405, "Allow: POST", "max-age=60", "DEFAULT_TTL"},
		{200, "Cache-Control: max-age=60|CDN-Cache-Control: no-store", "overrides Cache-Control", "same replica"},
		{200, "CDN-Cache-Control: max-age=60", "stale-while-revalidate=60 to CDN-Cache-Control", "to Cache-Control"},
		{429, "Cache-Control: max-age=60", "A 429 is never stored", "max-age"},
		{429, "Cache-Control: no-store", "A 429 is never stored", "max-age"},
		{200, "Cache-Control: max-age=60, must-revalidate", "must-revalidate in Cache-Control demands", "Add stale-while"},
		{200, "Cache-Control: max-age=60", "HERDGATE_WARM_FILE", "defeats"},
		{200, "Cache-Control: max-age=60|Vary: Cookie", "Vary: Cookie defeats sharing", `"-"`},
		{200, "Cache-Control: max-age=60|Vary: User-Agent, Cookie", `with no Cookie and User-Agent "herdgate-explain".`, `\"`},
	}
	origin := serve(t, func(w http.ResponseWriter, r *http.Request) {
		index, _ := strconv.Atoi(r.URL.Path[1:])
		for line := range strings.SplitSeq(cases[index].header, "|") {
			name, value, _ := strings.Cut(line, ": ")
			w.Header().Set(name, value)
		}
		w.WriteHeader(cases[index].status)
	})
	environ := variablesOf(rig.TestProxy(t, "--origin", origin.URL))
	for index, test := range cases {
		t.Run(test.header, func(t *testing.T) {
			run(t, environ, "explain", "/"+strconv.Itoa(index)).want(0, test.want).without(test.mustNot)
		})
	}
}

func TestExplainSaysWhenACopyCoversForTheOrigin(t *testing.T) {
	var calls atomic.Int32
	origin := serve(t, func(w http.ResponseWriter, _ *http.Request) {
		if calls.Add(1) > 1 {
			w.WriteHeader(http.StatusInternalServerError)
			return
		}
		w.Header().Set("Cache-Control", "max-age=0, stale-if-error=600")
	})
	proxy := rig.TestProxy(t, "--origin", origin.URL)
	rig.Eventually(t, "a stale answer", func() bool { return strings.Contains(get(t, proxy.URL+"/a", ""), "stale-if-error") })
	run(t, variablesOf(proxy), "explain", "/a").want(0, "served stale, because the origin is failing", "get this copy for another").
		without("request waits", "Add stale", "DEFAULT_SIE")
}

func TestExplainSaysThatALifetimeHasAdapted(t *testing.T) {
	origin := serve(t, func(http.ResponseWriter, *http.Request) {})
	proxy := rig.TestProxy(t, "--origin", origin.URL, "--default-ttl", "500ms", "--adaptive-ttl-max", "1m")
	rig.Eventually(t, "an adapted lifetime", func() bool {
		get(t, proxy.URL+"/a", "")
		return strings.Contains(run(t, variablesOf(proxy), "explain", "/a").stdout, "has grown from the 0.5s of HERDGATE_DEFAULT_TTL")
	})
}

// newBlog returns the URL of an origin that states s-maxage, and whose paths behave as their names say.
func newBlog(t *testing.T) string {
	return serve(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "s-maxage=600")
		switch r.URL.Path {
		case "/language":
			w.Header().Set("Vary", "Accept-Language")
		case "/form":
			w.Header().Set("Cache-Control", "private")
			w.Header().Set("Set-Cookie", "csrftoken=secret")
		case "/canonical":
			http.Redirect(w, r, "http://blog.example/canonical", http.StatusMovedPermanently)
		case "/secure":
			http.Redirect(w, r, "https://blog.example/secure", http.StatusMovedPermanently)
		}
	}).URL
}

func TestExplainSendsTheGivenFields(t *testing.T) {
	environ := variablesOf(rig.TestProxy(t, "--origin", newBlog(t)))
	run(t, environ, "explain", "/language", "-H", "accept-language: fr").want(0, `Accept-Language "fr"`, "gets the stored response", "stored")
	run(t, environ, "explain", "/language", "-H", "Accept-Language: de", "--no-fetch").want(0, "gets no stored response")
}

func TestExplainRefusesFieldsThatItCannotSend(t *testing.T) {
	for args, want := range map[[2]string]string{
		{"-H", "Bearer secret"}: "a colon", {"--cookie", "secret"}: "a cookie is", {"-H", "Host: secret"}: "full URL", {"-H", "A: secret\n1"}: "control character",
	} {
		run(t, nowhere(t), "explain", "/a", args[0], args[1]).want(exitUsage, want).without("secret")
	}
}

func TestExplainNamesTheCookiesInTheWay(t *testing.T) {
	environ := variablesOf(rig.TestProxy(t, "--origin", newBlog(t), "--cookie-ignore", "tracking", "--cookie-bypass", "login"))
	run(t, environ, "explain", "/a", "--cookie", "_ga=1; postpass=secret").
		want(0, "(cookie)", "count as credentials: postpass.", "are ignored: _ga.", "Warning:").without("secret", "public")
	run(t, environ, "explain", "/a", "--cookie", "login=secret").want(0, "(cookie-bypass)", "bypass the cache: login.").without("secret")
}

func TestExplainNamesTheSettingsThatShareMore(t *testing.T) {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "public, max-age=60")
	}))
	defer origin.Close()
	environ := variablesOf(rig.TestProxy(t, "--origin", origin.URL))
	run(t, environ, "explain", "/a", "--cookie", "session=secret").want(0, "HERDGATE_COOKIE_REQUESTS=public", "Warning:").without("secret")
	run(t, environ, "explain", "/b", "-H", "X-Api-Key: secret").want(0, "HERDGATE_TOKEN_REQUESTS=share").without("secret")
}

func TestExplainNamesTheRouteAndPreset(t *testing.T) {
	file := writeFile(t, "origins:\n  blog: {servers: ["+strconv.Quote(newBlog(t))+"]}\nroutes:\n  - {match: {host: blog.example}, origin: blog, app: wordpress}\n")
	environ := variablesOf(rig.TestProxy(t, "--config", file))
	run(t, environ, "explain", "http://blog.example/wp-admin/").want(0, "the route", `the preset "wordpress"`, `the origin "blog"`, "(cache-off)")
	run(t, environ, "explain", "http://blog.example/post").want(0, "This URL is cached").without("Warning:", "defeats")
	run(t, environ, "explain", "http://other.example/").want(0, "(no-route)")
}

func TestExplainWarnsOfAPageThatSetsACookie(t *testing.T) {
	run(t, variablesOf(rig.TestProxy(t, "--origin", newBlog(t))), "explain", "/form").
		want(0, "(private)", "s-maxage", "sets the cookie csrftoken", "Warning:").without("secret", "public", "strip")
}

func TestExplainDiagnosesRedirectLoops(t *testing.T) {
	environ := variablesOf(rig.TestProxy(t, "--origin", newBlog(t)))
	run(t, environ, "explain", "http://blog.example/canonical").want(0, "not cached", "(self-redirect)", "HERDGATE_PRESERVE_HOST", "X-Forwarded-Proto")
	for range 2 { // the second time, the redirect is stored
		run(t, environ, "explain", "http://blog.example/secure").want(0, "to its https form", "HERDGATE_TRUSTED_PROXIES")
	}
}
