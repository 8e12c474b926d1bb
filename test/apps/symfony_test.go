//go:build apps

package apps

import (
	"fmt"
	"math/rand/v2"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"
)

func symfonyShopper(t *testing.T, site *Site, item string) *Visitor {
	shopper := site.Visitor(t)
	shopper.WithoutRedirects().Post("/cart/add", url.Values{"item": {item}})
	return shopper
}

func TestSymfony(t *testing.T) {
	app := Symfony(t)

	scenario(t, app, "600 views of 20 products, 30 % of them with sessions", func(t *testing.T, site *Site) {
		const products = 20
		var shoppers [10]*Visitor
		for i := range shoppers {
			shoppers[i] = symfonyShopper(t, site, fmt.Sprint("teapot ", i))
		}
		stranger, random := site.Visitor(t), rand.New(rand.NewPCG(1, 1))
		for view := range 600 {
			visitor, cart, product := stranger, "empty", random.IntN(products)
			if view%10 < 3 {
				owner := random.IntN(len(shoppers))
				visitor, cart = shoppers[owner], fmt.Sprint("teapot ", owner)
			}
			page := visitor.Get(fmt.Sprint("/product/", product)).Shows(PageText(product)).Shows("Price: 10.00").Shows("Cart: " + cart + ".").Hides("<esi:")
			if control := page.Header.Get("Cache-Control"); !strings.Contains(control, "private") {
				t.Fatalf("a page with a cart says %q", control)
			}
		}
		renders := 0
		for product := range products {
			renders += site.OriginCalls(fmt.Sprint("/product/", product))
		}
		if t.Logf("%d full renders", renders); renders > 40 {
			t.Error("want at most 40")
		}
	})
	scenario(t, app, "a new price shows once its own lifetime ends", func(t *testing.T, site *Site) {
		visitor := site.Visitor(t)
		visitor.Get("/product/30").Shows("Price: 10.00")
		must(t, os.WriteFile(app.path("price-30"), []byte("12.50"), 0o600))
		time.Sleep(2 * time.Second) // the price's s-maxage
		visitor.WithField("If-None-Match", `"product-30"`).Get("/product/30").Shows("Price: 12.50")
		if calls := site.OriginCalls("/product/30"); calls != 1 {
			t.Errorf("the page was rendered %d times, want once", calls)
		}
	})
	scenario(t, app, "a passed page is assembled too", func(t *testing.T, site *Site) {
		wantPassed(t, symfonyShopper(t, site, "kettle").Get("/product/1").Shows("Price: 10.00").Shows("Cart: kettle."))
	}, "--cookie-bypass", "PHPSESSID")
}
