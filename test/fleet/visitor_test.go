package fleet

import (
	"cmp"
	"fmt"
	"net/http"
	"path"
	"slices"
	"strings"
	"testing"
)

// personalResponses is the outcome of a read that got a page made for its own user.
const personalResponses = "personal responses"

// visitor is who a request comes from. The zero value is anonymous.
type visitor struct {
	// user is the name that the origin finds in header, if any.
	user   string
	header []string
}

var visitors = []visitor{
	{},
	{header: []string{"Cookie", "_ga=GA1.1.1"}},
	{user: "alice", header: []string{"Cookie", "session=alice"}},
	{user: "bob", header: []string{"Cookie", "_ga=GA1.1.2; session=bob"}},
	{user: "carol", header: []string{"Authorization", "Bearer carol"}},
	// A field that Connection names never reaches the origin, so this visitor is anonymous.
	{header: []string{"Cookie", "session=alice", "Connection", "Cookie"}},
}

// personalPage is an item whose body names the signed-in user.
type personalPage struct {
	name      string
	behaviour behaviour
	// variesOnCookie also means that a user with a cookie must get their own page, and not the anonymous one.
	variesOnCookie bool
	// setsCookie makes the response set a cookie with the request's X-Visit.
	setsCookie bool
}

// The entity tag of an item is the same for all users, so a 304 never shows whose body it confirms.
var personalPages = []personalPage{
	{name: "private", behaviour: behaviour{cacheControl: "private, max-age=600"}},
	{name: "varies", behaviour: behaviour{cacheControl: "max-age=600"}, variesOnCookie: true},
	{name: "varies-briefly", behaviour: behaviour{cacheControl: "max-age=1, stale-while-revalidate=600"}, variesOnCookie: true},
	{name: "unmarked", behaviour: behaviour{cacheControl: "max-age=600"}},
	{name: "unmarked-briefly", behaviour: behaviour{cacheControl: "max-age=1, stale-while-revalidate=600"}},
	{name: "sets-cookie", behaviour: behaviour{cacheControl: "max-age=600"}, setsCookie: true},
}

func personalPageAt(itemPath string) (page personalPage, found bool) {
	at := slices.IndexFunc(personalPages, func(p personalPage) bool { return p.name == path.Base(itemPath) })
	if at < 0 {
		return page, false
	}
	return personalPages[at], true
}

// personalize makes an origin serve the personal pages.
func personalize(next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if page, found := personalPageAt(r.URL.Path); found {
			r.Header.Set("X-Client", strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "))
			if session, err := r.Cookie("session"); err == nil {
				r.Header.Set("X-Client", session.Value)
			}
			if page.variesOnCookie {
				w.Header().Set("Vary", "Cookie")
			}
			if page.setsCookie {
				w.Header().Set("Set-Cookie", "visit="+r.Header.Get("X-Visit"))
			}
		}
		next.ServeHTTP(w, r)
	}
}

// leak says how r belongs to someone other than the visitor, or is empty. visit is the request's X-Visit.
func (v visitor) leak(itemPath, visit string, r reply) string {
	page, _ := personalPageAt(itemPath)
	self := cmp.Or(v.user, "anyone")
	needsOwnPage := page.variesOnCookie && slices.Contains(v.header, "Cookie")
	if r.client != self && (r.client != "anyone" || needsOwnPage) {
		return fmt.Sprintf("%s %q got the %s of %s (%s)", self, v.header, itemPath, r.client, r.cacheStatus)
	}
	if cookie := r.header.Get("Set-Cookie"); cookie != "" && cookie != "visit="+visit {
		return fmt.Sprintf("visit %s of %s got the cookie %s (%s)", visit, itemPath, cookie, r.cacheStatus)
	}
	return ""
}

func TestCheckerFindsLeaks(t *testing.T) {
	anonymous, alice := visitors[0], visitors[2]
	cookie := func(value string) http.Header { return http.Header{"Set-Cookie": {value}} }
	for name, test := range map[string]struct {
		visitor visitor
		path    string
		reply   reply
		leaks   bool
	}{
		"her own page":                      {alice, "/a/private", reply{client: "alice"}, false},
		"another user's page":               {alice, "/a/private", reply{client: "bob"}, true},
		"a user's page to a stranger":       {anonymous, "/a/unmarked", reply{client: "alice"}, true},
		"the shared page to a user":         {alice, "/a/unmarked", reply{client: "anyone"}, false},
		"the anonymous variant to a user":   {alice, "/a/varies", reply{client: "anyone"}, true},
		"the cookie set for this request":   {anonymous, "/a/sets-cookie", reply{client: "anyone", header: cookie("visit=7")}, false},
		"the cookie set for an earlier one": {anonymous, "/a/sets-cookie", reply{client: "anyone", header: cookie("visit=6")}, true},
	} {
		if leak := test.visitor.leak(test.path, "7", test.reply); (leak != "") != test.leaks {
			t.Errorf("%s: the leak is %q", name, leak)
		}
	}
}
