package traffic

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
)

func redirecting(w http.ResponseWriter, r *http.Request) {
	cacheable(w)
	w.Header().Set("Location", r.URL.Query().Get("to"))
	w.WriteHeader(http.StatusFound)
}

// checkLocations takes pairs of what the origin says and what the client may
// get, with "|" between equivalent spellings. ORIGIN and SITE stand for the two hosts.
func checkLocations(s *site, cases [][2]string) {
	s.t.Helper()
	hosts := strings.NewReplacer("ORIGIN", s.origin.Listener.Addr().String(), "SITE", s.host)
	for _, pair := range cases {
		for _, method := range []string{"POST", "GET", "GET"} {
			got := s.send(s.request(method, "/?to="+url.QueryEscape(hosts.Replace(pair[0])), nil)).want(302, "").Header.Get("Location")
			if !strings.Contains("|"+hosts.Replace(pair[1])+"|", "|"+got+"|") {
				s.t.Errorf("%s: Location %s became %s, want %s", method, pair[0], got, pair[1])
				break
			}
		}
	}
}

func TestLocationOfTheOriginBecomesTheSite(t *testing.T) {
	t.Parallel()
	checkLocations(sharedSite(t, plain, redirecting), [][2]string{
		{"http://ORIGIN/a%2fb?c=d#e", "http://SITE/a%2fb?c=d#e"},
		{"http://ORIGIN/", "http://SITE/"},
		{"http://ORIGIN", "http://SITE|http://SITE/"},
		{"http://ORIGIN?a=b", "http://SITE?a=b|http://SITE/?a=b"},
		{"http://ORIGIN//a", "http://SITE//a"},
		{"//ORIGIN/a", "//SITE/a|http://SITE/a"},
		{"/a", "/a"},
		{"../a", "../a"},
		{"http://other.test/?back=http://ORIGIN/", "http://other.test/?back=http://ORIGIN/"},
		{"http://ORIGIN@other.test/", "http://ORIGIN@other.test/"},
	})
	checkLocations(sharedSite(t, route{secureClient: true}, redirecting), [][2]string{{"http://ORIGIN/a", "https://SITE/a"}})
}

func TestLocationLosesTheBasePath(t *testing.T) {
	t.Parallel()
	checkLocations(ownSite(t, plain, "/app", redirecting), [][2]string{
		{"http://ORIGIN/app/a", "http://SITE/a"},
		{"/app/a?b", "/a?b"},
		{"/app/", "/"},
		{"/app", "/"},
		{"/app?a=b", "/?a=b"},
		{"/application", "/application"},
		{"/app//other.test/", "/app//other.test/|/.//other.test/|http://SITE//other.test/"},
	})
}

// An origin that is told the public host builds its redirects from that host and its own path.
func TestLocationLosesTheBasePathUnderThePublicHost(t *testing.T) {
	t.Parallel()
	checkLocations(ownSite(t, plain, "/app", redirecting, "--preserve-host"), [][2]string{{"http://SITE/app/a/", "http://SITE/a/"}})
}

func TestLocationLosesTheOriginsPortUnderThePublicHost(t *testing.T) {
	t.Parallel()
	s := ownSite(t, plain, "", redirecting, "--preserve-host")
	_, port, _ := strings.Cut(s.origin.Listener.Addr().String(), ":")
	checkLocations(s, [][2]string{{"http://SITE:" + port + "/dir/", "http://SITE/dir/"}, {"http://SITE:1/dir/", "http://SITE:1/dir/"}})
}
