package traffic

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// groupShop answers as Magento and Shopware do. The session decides the customer group, every page says public,
// and the context cookie is set or deleted whenever the request's is not the group's.
type groupShop struct {
	contextCookie, tagField string
	purge                   []string
	version                 atomic.Int64
	// stale has each answer expire at once, so that every hit starts a refresh.
	stale atomic.Bool
}

func (shop *groupShop) serve(w http.ResponseWriter, r *http.Request) {
	group, claimed := "retail", "retail"
	if session, err := r.Cookie("session"); err == nil {
		group, _, _ = strings.Cut(session.Value, "-")
	}
	if context, err := r.Cookie(shop.contextCookie); err == nil {
		claimed = context.Value
	}
	if claimed != group && group == "retail" {
		http.SetCookie(w, &http.Cookie{Name: shop.contextCookie, Value: "deleted", MaxAge: -1})
	} else if claimed != group {
		http.SetCookie(w, &http.Cookie{Name: shop.contextCookie, Value: group})
	}
	http.SetCookie(w, &http.Cookie{Name: "renewed", Value: "1"})
	w.Header().Set(shop.tagField, "p1")
	if shop.stale.Load() {
		w.Header().Set("Age", "7200")
	}
	body := fmt.Sprint(group, " price ", shop.version.Load())
	if r.URL.Path != "/menu" {
		body += ", " + include("http://shop.test/menu")
	}
	r.Header.Del("If-Modified-Since")
	htmlPart("public, max-age=7200, s-maxage=7200", body)(w, r)
}

func TestNoPriceReachesAnotherCustomerGroup(t *testing.T) {
	t.Parallel()
	for app, shop := range map[string]*groupShop{
		"magento":  {contextCookie: "X-Magento-Vary", tagField: "X-Magento-Tags", purge: []string{"X-Magento-Tags-Pattern", "((^|,)p1(,|$))"}},
		"shopware": {contextCookie: "sw-cache-hash", tagField: "Xkey", purge: []string{"Xkey", "p1"}},
	} {
		t.Run(app, func(t *testing.T) {
			s := ownSite(t, plain, "", shop.serve, "--app", app, "--purge-from", "127.0.0.1")
			visit := func(session, context string) *reply {
				cookie := "_ga=1; session=" + session
				if context != "retail" {
					cookie += "; " + shop.contextCookie + "=" + context
				}
				return s.get("/teapot", "Cookie", cookie)
			}
			page := func(group string) string {
				return fmt.Sprintf("%s price %d, %[1]s price %[2]d", group, shop.version.Load())
			}
			groups := []string{"trade", "retail", "staff"}
			purge := func() {
				shop.version.Add(1)
				s.send(s.request("PURGE", "/", nil, shop.purge...)).wantStatus(200)
			}
			for range 2 {
				purge()
				// Visitors whose cookie is missing or out of date come first, and must store nothing.
				visit("trade-1", "retail").want(200, page("trade"))
				visit("retail-1", "staff").want(200, page("retail"))
				visit("staff-1", "trade").want(200, page("staff"))
				for _, group := range groups {
					for range 2 { // the first may be passed, after those answers that could not be stored
						visit(group+"-2", group).want(200, page(group))
					}
					visit(group+"-3", group).want(200, page(group)).wantCacheStatus("hit").
						wantField("Set-Cookie", "").wantField("Cache-Control", "public, no-cache")
				}
			}

			shop.stale.Store(true)
			purge()
			for range 2 {
				for _, group := range groups {
					rig.Eventually(t, "the refresh for "+group, func() bool {
						got := visit(group+"-4", group).wantStatus(200).rest()
						if strings.Count(got, group) != 2 {
							t.Fatalf("%s got %q", group, got)
						}
						return got == page(group)
					})
				}
				shop.version.Add(1)
			}
		})
	}
}

func TestTheShopPresetsPassWhatTheyCannotKey(t *testing.T) {
	t.Parallel()
	for app, requests := range map[string][][]string{
		"symfony":  {{"/de/checkout/pay"}, {"/", "X-User-Context-Hash", "admin"}, {"/", "Accept", "application/vnd.fos.user-context-hash"}},
		"magento":  {{"/checkout/cart/"}, {"/customer/section/load/"}, {"/graphql?query=a", "X-Magento-Cache-Id", "1"}, {"/media/a.png"}},
		"shopware": {{"/en/account/order"}, {"/", "Cookie", "sw-states=logged-in"}, {"/", "Authorization", "Basic YTpi"}},
		"drupal":   {{"/user/login"}, {"/system/files/a.pdf"}, {"/", "Cookie", "SSESS1a=b"}, {"/", "Cookie", "NO_CACHE=1"}},
	} {
		s := ownSite(t, plain, "", sharedPart("page"), "--app", app)
		s.get("/").want(200, "page")
		s.get("/?utm_source=a", "Cookie", "_ga=1").wantCacheStatus("hit")
		for _, request := range requests {
			s.get(request[0], request[1:]...).wantCacheStatus("fwd=bypass")
		}
		if asset := map[string]string{"shopware": "/theme/a.css", "drupal": "/core/a.js"}[app]; asset != "" {
			s.get(asset).wantField("Cache-Control", "max-age=600")
		}
	}
}
