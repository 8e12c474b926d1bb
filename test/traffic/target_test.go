package traffic

import (
	"net/http"
	"strings"
	"testing"
)

// oddTargets are all different resources, though many would decode or clean to the same.
var oddTargets = []string{
	"/", "/?", "/??", "//", "//a", "///a//b/", "/a", "/a/", "/A", "/%61", "/a/b", "/a%2Fb", "/a%2fb", "/a%252Fb",
	"/a/./b", "/a/../a/b", "/a/%2e%2e/b", "/a/b/.", "/a;v=1/b;w", "/a+b", "/a%20b", "/a%3Fb", "/a%23b", "/%00", "/%ff%FE", "/%0d%0aX:%20y",
	"/!$&'()*+,=:@~", "/*", "/a|b", "/a%7Cb", "/[a]", "/{a}^`", `/a\b`, `/"a"<b>`, "/é", "/%C3%A9", "/é%2F|", "/\xff", "/http://shop.test/a",
	"/a?", "/a?b", "/a?b=", "/a?=b", "/a?&&", "/a?b=1&a=2", "/a?a=2&b=1", "/a?b=1;c=2", "/a?b=%zz", "/a?b=%", "/a?b=1&b=1",
	"/a?b=c+d", "/a?b=c%20d", "/a?b[]=1&b[c]={2}|", "/a?b=é", "/a?b=/../?c", "/a|b?", "//a?b;c",
}

func echoTarget(w http.ResponseWriter, r *http.Request) {
	cacheable(w)
	put(w, r.RequestURI)
}

func checkTargets(s *site, base string) {
	conn := s.dial()
	for _, target := range oddTargets {
		conn.write(s.head("POST", target, "Content-Length: 0")).reply().want(200, base+target).wantCacheStatus("fwd=method")
		conn.write(s.head("GET", target)).reply().want(200, base+target).wantCacheStatus("fwd=uri-miss")
		conn.write(s.head("GET", target)).reply().want(200, base+target).wantCacheStatus("hit")
	}
	s.wantCalls(int64(2 * len(oddTargets)))
}

func TestTargetsReachTheOriginByteForByte(t *testing.T) {
	onEveryRoute(t, func(t *testing.T, via route) { checkTargets(sharedSite(t, via, echoTarget), "") })
}

func TestTargetsFollowTheBasePath(t *testing.T) {
	t.Parallel()
	const base = "/my%20app/v%2F1"
	s := ownSite(t, plain, base, echoTarget)
	checkTargets(s, base)

	s.calls.Store(0)
	for _, target := range []string{"/..", "/../x", "/a/../../x", "/%2e%2E/x", "/..%2fx", "/..;/x", `/..\x`, "//../x"} {
		s.dial().write(s.head("GET", target)).reply().wantStatus(400)
	}
	s.wantCalls(0)
}

// net/http can send such a path untouched only as part of a whole URL, which means the same.
func TestOddPathAfterTwoSlashesKeepsItsBytes(t *testing.T) {
	onEveryRoute(t, func(t *testing.T, via route) {
		s := sharedSite(t, via, echoTarget)
		got := s.dial().write(s.head("GET", "//a|b/é?c")).reply().wantStatus(200).rest()
		wantText(t, "the path and query", strings.TrimPrefix(got, s.origin.URL), "//a|b/é?c")
	})
}

func TestAbsoluteTargetIsTheSameResource(t *testing.T) {
	t.Parallel()
	s := sharedSite(t, plain, echoTarget)
	conn := s.dial()
	conn.write(s.head("GET", "http://"+s.host+"/a%2fb?c;d")).reply().want(200, "/a%2fb?c;d")
	conn.write(s.head("GET", "/a%2fb?c;d")).reply().want(200, "/a%2fb?c;d").wantCacheStatus("hit")
	conn.write(s.head("GET", "http://"+s.host)).reply().want(200, "/")
}

func TestQuerySettingsShapeKeyAndFetchAlike(t *testing.T) {
	t.Parallel()
	s := ownSite(t, plain, "", echoTarget, "--query-ignore", "utm_*,gclid", "--query-sort")
	s.get("/p?utm_source=x&b=%7e&a=2&gclid=1&a=1").want(200, "/p?a=2&a=1&b=%7e").wantCacheStatus("stored")
	s.get("/p?a=2&b=%7e&a=1&utm_medium=y").want(200, "/p?a=2&a=1&b=%7e").wantCacheStatus("hit")
	s.get("/p?a=1&a=2&b=%7e").want(200, "/p?a=1&a=2&b=%7e").wantCacheStatus("stored")
	s.get("/p?utm_source=x").want(200, "/p")
	s.get("/p").want(200, "/p").wantCacheStatus("hit")
	s.get("/p?gclid2=1&xutm_a=1").want(200, "/p?gclid2=1&xutm_a=1")

	// A write goes as it came, and invalidates what it is another spelling of.
	s.send(s.request("POST", "/p?utm_z=1&gclid=2", nil)).want(200, "/p?utm_z=1&gclid=2")
	s.get("/p").want(200, "/p").wantCacheStatus("stored")
}
