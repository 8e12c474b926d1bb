package advisor

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// djangoSite states no lifetime, and shows the visitor's address under /delivery.
var djangoSite = lifeless(func(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Referrer-Policy", "same-origin")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("X-Frame-Options", "DENY")
	if strings.HasPrefix(r.URL.Path, "/delivery") {
		_, _ = io.WriteString(w, r.Header.Get("X-Forwarded-For"))
	}
})

func TestAPageThatDiffersByAddressIsSparedThePresetsLifetime(t *testing.T) {
	for name, c := range map[string]struct {
		flags, want []string
		visits      int
	}{
		"often seen":       {nil, []string{"app django", "default-ttl 0 /delivery"}, 20},
		"rarely seen":      {nil, []string{"app django", "default-ttl 0", "default-ttl 10s /docs/*"}, 2},
		"a preset's trial": {[]string{"--app", "django", "--cache", "off"}, []string{"cache on", "default-ttl 0 /delivery"}, 20},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t, djangoSite, c.flags...)
			s.read("/docs/N", 10, 200)
			s.read("/delivery", 1, c.visits)
			file := writeConfig(t, s.advice().is(c.want...).File)

			origin := httptest.NewServer(djangoSite)
			defer origin.Close()
			proxy := rig.TestProxy(t, "--config", file, "--origin", origin.URL, "--trusted-proxies", "127.0.0.1")
			for i, address := range []string{"192.0.2.1", "192.0.2.2"} {
				r := httptest.NewRequest(http.MethodGet, "/delivery", nil)
				r.Header.Set("X-Forwarded-For", address)
				if body, _ := send(t, proxy, r); !strings.HasPrefix(body, address) {
					t.Errorf("%s got %q", address, body)
				}
				if _, hit := send(t, proxy, httptest.NewRequest(http.MethodGet, "/docs/1", nil)); hit != (i > 0) {
					t.Errorf("request %d for another page: hit is %t", i, hit)
				}
			}
		})
	}
}

func TestAPresetForPartOfASiteComesWithAWarning(t *testing.T) {
	s := newSite(t, func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "/blog/") {
			plainPages(w, r)
		} else {
			djangoSite(w, r)
		}
	})
	s.read("/blog/N", 10, 100)
	s.read("/delivery", 1, 100)
	s.advice().notes("a route of their own with app: django").notes("set default-ttl: 0 for any that differ between visitors")
}

func TestAVaryFieldThatChangesOnlyAResponseFieldIsKept(t *testing.T) {
	for _, field := range []string{"Access-Control-Allow-Origin", "Timing-Allow-Origin", "Content-Security-Policy"} {
		s := newSite(t, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Vary", "Origin")
			w.Header().Set(field, r.Header.Get("Origin"))
			plainPages(w, r)
		})
		for range 300 {
			s.get(s.product(), "Origin: https://"+s.unique())
		}
		s.advice().is().hides("from Vary")
	}
}

func TestTokensAreNamedAndNeverShared(t *testing.T) {
	s := newSite(t, plainPages, "--cache", "off")
	browse := func() {
		for range 200 {
			s.get(s.product(), "X-Api-Key: s3cr3t"+s.unique(), "X-Forwarded-Access-Token: s3cr3t")
		}
		s.get("/about")
	}
	browse()
	a := s.advice().is("cache on").notes("X-Api-Key (200 requests), X-Forwarded-Access-Token").hides("s3cr3t")
	if a.ExpectedHitRate > 0 {
		t.Errorf("each request has its own key, so want no hits, in\n%s", a.File)
	}
	s.configure("--cache", "off", "--token-requests", "share")
	browse()
	s.advice().is("cache on", "token-requests key")
}

func TestWritesCountInTheHitRate(t *testing.T) {
	for written, want := range map[string]float64{"/basket": 0.475, "/product/%d": 0} {
		s := newSite(t, plainPages, "--cache", "off")
		for i := range 200 {
			s.get(fmt.Sprint("/product/", i%10))
			s.send(http.MethodPost, strings.Replace(written, "%d", fmt.Sprint(i%10), 1))
		}
		if a := s.advice(); a.Requests != 400 || a.ExpectedHitRate != want {
			t.Errorf("with writes to %s, want a hit rate of %g, in\n%s", written, want, a.File)
		}
	}
}

func TestTheCookieThatKeepsPagesOutIsNamed(t *testing.T) {
	for _, returning := range []int{0, 19} { // of 20 visitors
		s := newSite(t, lifeless(func(w http.ResponseWriter, r *http.Request) {
			if cookieOf(r, "h3") == "" {
				w.Header().Set("Set-Cookie", "h3=s3cr3t; HttpOnly")
			}
		}), "--cache", "off")
		for i := range 200 {
			if i%20 < returning {
				s.get(s.product(), "Cookie: h3=s3cr3t"+s.unique())
			} else {
				s.get(s.product())
			}
		}
		s.advice().is().notes("The cookie h3 keeps pages out").hides("would gain nothing", "s3cr3t")
	}
}

func TestTheAdviceEndsWithTheAudit(t *testing.T) {
	s := newSite(t, plainPages)
	if _, end, _ := strings.Cut(s.advice().File, "\norigin:"); !strings.Contains(end, "turn on AUDIT") {
		t.Errorf("the advice ends with %q", end)
	}
	s.configure("--audit", "10")
	s.advice().hides("turn on AUDIT")
}
