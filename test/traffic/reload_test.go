package traffic

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

func wantLogged(t *testing.T, log string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(log, part) {
			t.Errorf("no %q in the log:\n%s", part, log)
		}
	}
}

func TestReloadAppliesRoutesAndKeepsTheCacheAndConnections(t *testing.T) {
	t.Parallel()
	text := "origin: " + serverFor(t, numbering("shop", "max-age=600"))
	s := startWithFile(t, text)
	conn := s.dial()
	conn.write(s.head("GET", "/")).reply().want(200, "shop 1")
	s.reload(text + "\nroutes: [{match: {path: /new}, origin: '" + serverFor(t, serving("new")) + "'}]")
	conn.write(s.head("GET", "/")).reply().wantCacheStatus("hit").want(200, "shop 1")
	conn.write(s.head("GET", "/new")).reply().want(200, "new")
}

func TestReloadFinishesAResponseFromARemovedOrigin(t *testing.T) {
	t.Parallel()
	resume := newEvent()
	s := startWithFile(t, "origin: "+serverFor(t, pausing("first and last", 5, withoutLength, resume)))
	begun := s.get("/").wantNext("first")
	s.reload("origin: " + serverFor(t, serving("new")))
	s.get("/").want(200, "new")
	resume.fire()
	begun.want(200, " and last")
	s.get("/").want(200, "new")
}

func TestBadFileIsLoggedAndTheOldOneKept(t *testing.T) {
	t.Parallel()
	s := startWithFile(t, "cache: off", "--origin", serverFor(t, numbering("page", "max-age=600")))
	wantLogged(t, s.reload("cache: on\nkep: 1"), "reload failed", "line 2", "did you mean keep?")
	s.get("/").want(200, "page 1")
	s.get("/").want(200, "page 2")
}

func TestReloadNamesWhatNeedsARestartAndAppliesTheRest(t *testing.T) {
	t.Parallel()
	s := startWithFile(t, "", "--origin", serverFor(t, numbering("page", "")))
	wantLogged(t, s.reload("memory-size: 1GiB\nhit-lane: off\ndefault-ttl: 10m"), "needs a restart", "setting=memory-size", "setting=hit-lane")
	s.get("/").want(200, "page 1")
	s.get("/").want(200, "page 1")
}

func TestHangUpWithoutAFileChangesNothing(t *testing.T) {
	t.Parallel()
	s := ownSite(t, plain, "", serving("page"))
	must(t, s.proxy.Signal(syscall.SIGHUP))
	s.get("/").want(200, "page")
	must(t, s.proxy.Stop()) // a process that SIGHUP had ended would report that signal
}

func TestReloadsUnderLoadFailNoRequest(t *testing.T) {
	t.Parallel()
	a, b := serverFor(t, serving("page")), serverFor(t, serving("page"))
	s := startWithFile(t, "origin: "+a)
	var reloads []func()
	for _, text := range []string{
		fmt.Sprintf("origin: app\norigins: {app: {servers: [%q], origin-concurrency: 2}}", a),
		fmt.Sprintf("origin: app\norigins: {app: {servers: [%q, %q], health-path: /}}", a, b),
		fmt.Sprintf("origin: app\norigins: {app: {servers: [%q]}}\napp: django", b),
		fmt.Sprintf("routes: [{match: {path: /hot}, origin: %q, cache: off}, {origin: %q}]", a, b),
	} {
		reloads = append(reloads, func() { wantLogged(t, s.reload(text), "reloaded") })
	}
	s.underLoad(func(number int64) string { return []string{"/hot", fmt.Sprint("/", number)}[number%2] }, slices.Repeat(reloads, 2)...)
}

// stricterRules are changes after which an entry must not be served. A request with these fields fills it, and one without asks for it.
var stricterRules = []struct {
	name, before, after, cacheControl string
	fields                            []string
}{
	{"cache off", "", "cache: off", "max-age=600", nil},
	{"no forced lifetime", "force-ttl: 10m", "", "no-cache", nil},
	{"no default lifetime", "default-ttl: 10m", "", "", nil},
	{"a cap", "", "max-ttl: 1ns", "max-age=600", nil},
	{"the cookie guard", "cookie-requests: share", "", "max-age=600", []string{"Cookie", "user=alice"}},
	{"public for cookies", "cookie-requests: public", "", "public, max-age=600", []string{"Cookie", "user=alice"}},
	{"shared tokens", "token-requests: share", "", "public, max-age=600", []string{"Authorization", "Bearer alice"}},
	{"a cookie to bypass", "cookie-requests: public", "cookie-requests: public, cookie-bypass: user", "public, max-age=600", []string{"Cookie", "user=alice"}},
	{"a keyed cookie", "cookie-requests: public", "cookie-requests: public, cookie-key: currency", "public, max-age=600", []string{"Cookie", "currency=EUR"}},
	{"a keyed field", "", "header-key: X-Country", "max-age=600", []string{"X-Country", "DE"}},
	{"Set-Cookie", "set-cookie: store", "", "max-age=600", []string{"X-Sign-In", "alice"}},
	{"another origin", "", "origin: other", "max-age=600", nil},
}

// stricterFiles returns two files with a route, at /0, /1 and so on, for each of stricterRules.
func stricterFiles(t *testing.T) (before, after string) {
	origin := func(name string) string {
		var calls atomic.Int64
		return serverFor(t, func(w http.ResponseWriter, r *http.Request) {
			if user := r.Header.Get("X-Sign-In"); user != "" {
				w.Header().Set("Set-Cookie", "user="+user)
			}
			w.Header().Set("Cache-Control", r.URL.Query().Get("cc"))
			put(w, fmt.Sprint(name, " ", calls.Add(1)))
		})
	}
	before = fmt.Sprintf("origin: app\norigins: {app: {servers: %q}, other: {servers: %q}}\nroutes:\n", origin("app"), origin("other"))
	after = before
	for i, rules := range stricterRules {
		before += fmt.Sprintf("- {match: {path: /%d}, %s}\n", i, rules.before)
		after += fmt.Sprintf("- {match: {path: /%d}, %s}\n", i, rules.after)
	}
	return before, after
}

func wantStricterRulesKept(t *testing.T, filler fileSite, change func() fileSite) {
	target := func(i int) string { return fmt.Sprintf("/%d?cc=%s", i, url.QueryEscape(stricterRules[i].cacheControl)) }
	var stored []string
	for i, rules := range stricterRules {
		stored = append(stored, filler.get(target(i), rules.fields...).rest())
		filler.get(target(i)).want(200, stored[i])
	}
	unchanged := filler.get("/unchanged?cc=max-age=600").rest()
	strict := change()
	strict.get("/unchanged?cc=max-age=600").want(200, unchanged)
	for i, rules := range stricterRules {
		if strict.get(target(i)).wantStatus(200).rest() == stored[i] {
			t.Errorf("%s: the entry from the looser rules was served", rules.name)
		}
	}
}

func TestEntryFromLooserRulesIsNotServedAfterAReload(t *testing.T) {
	t.Parallel()
	before, after := stricterFiles(t)
	s := startWithFile(t, before)
	wantStricterRulesKept(t, s, func() fileSite {
		s.reload(after)
		return s
	})
}

func TestEntryFromLooserRulesIsNotServedByAnotherReplica(t *testing.T) {
	t.Parallel()
	before, after := stricterFiles(t)
	redis := rig.RedisURL(t)
	loose, strict := startWithFile(t, before, "--redis-url", redis), startWithFile(t, after, "--redis-url", redis)
	wantStricterRulesKept(t, loose, func() fileSite { return strict })
}

func TestReplicasWithDifferentOriginAddressesShareNoEntry(t *testing.T) {
	t.Parallel()
	fleet := "namespace: shop\nredis-url: " + rig.RedisURL(t) + "\norigin: "
	old, moved := startWithFile(t, fleet+serverFor(t, serving("old"))), startWithFile(t, fleet+serverFor(t, serving("new")))
	for range 2 {
		old.get("/").want(200, "old")
		moved.get("/").want(200, "new")
	}
}
