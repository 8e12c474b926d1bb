package traffic

import (
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestAFragmentsBodyMayComeAfterItsHeader(t *testing.T) {
	t.Parallel()
	const fragments = 10
	late := func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=600")
		if r.URL.Query().Has("length") {
			w.Header().Set("Content-Length", "4")
		}
		_ = http.NewResponseController(w).Flush()
		time.Sleep(50 * time.Millisecond) // longer than the proxy's timer, after which it streams a body
		put(w, "late")
	}
	for _, framing := range []string{"length", "chunked"} {
		template := ""
		for i := range fragments {
			template += include("/late?" + framing + "=" + strconv.Itoa(i))
		}
		s := esiSite(t, plain, byPath{"/": sharedPart(template), "/late": late}, "--compress", "on")
		for range 2 {
			s.get("/").want(200, strings.Repeat("late", fragments))
		}
		s.wantCalls(1 + fragments)
	}
}

func TestAPassedTemplateIsAskedForInAFormThatCanBeAssembled(t *testing.T) {
	t.Parallel()
	private := func(body string) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			if strings.Contains(r.Header.Get("Accept-Encoding"), "dcb") {
				w.Header().Set("Content-Encoding", "dcb")
			}
			r.Header.Del("Surrogate-Capability") // like Magento, it announces nothing
			htmlPart("private", body)(w, r)
		}
	}
	s := ownSite(t, plain, "", byPath{"/": private("a" + include("/b")), "/b": private("b")}.serve, "--esi", "always")
	for range 2 { // fetched, then passed
		s.get("/", "Accept-Encoding", "gzip, deflate, br, zstd, dcb, dcz").want(200, "ab")
		s.get("/", "Range", "bytes=0-1,3-").want(200, "ab")
	}
}

func TestAPageThatFailsStillSetsItsCookies(t *testing.T) {
	t.Parallel()
	signIn := func(cacheControl string) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Set-Cookie", "session=new")
			htmlPart(cacheControl, include("http://other.test/"))(w, r)
		}
	}
	s := esiSite(t, plain, byPath{"/private": signIn("private"), "/shared": signIn("public, max-age=600")}, "--set-cookie", "strip")
	for _, step := range [][3]string{
		{"POST", "/private", "session=new"}, {"GET", "/private", "session=new"}, {"GET", "/shared", "session=new"}, {"GET", "/shared", ""},
	} {
		s.send(s.request(step[0], step[1], nil)).wantField("Set-Cookie", step[2]).rest()
	}
}

func TestExplainShowsAFragmentThatARuleAnswers(t *testing.T) {
	t.Parallel()
	origin := serverFor(t, sharedPart(include("/banner")+`<esi:include src="/staff" onerror="continue"/>`))
	s := startWithFile(t, "origin: "+origin+`
esi: announced
public-host: shop.test
routes:
  - {match: {path: /banner}, respond: {status: 200, body: Sale}}
  - {match: {path: /staff}, respond: {status: 403, body: Staff only}}
`)
	s.get("/").want(200, "Sale")
	output := command(t, s.site, "explain", "http://shop.test/", "--no-fetch")
	for _, line := range []string{`"/banner": its route answers it`, `"/staff": it fails, because its status is 403`} {
		if !strings.Contains(output, line) {
			t.Errorf("want %q in:\n%s", line, output)
		}
	}
}
