package httpcache

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/herdgate/herdgate/store"
)

// cacheControl is a Cache-Control field as the model sees it. A window of 0 is not sent.
type cacheControl struct {
	lifetime, age, whileRevalidate, ifError int
	shared                                  bool
	extra                                   string
}

func (p cacheControl) field() string {
	field := map[bool]string{false: "max-age=", true: "s-maxage="}[p.shared] + strconv.Itoa(p.lifetime) + ", " + p.extra
	if p.whileRevalidate > 0 {
		field += fmt.Sprint(", stale-while-revalidate=", p.whileRevalidate)
	}
	if p.ifError > 0 {
		field += fmt.Sprint(", stale-if-error=", p.ifError)
	}
	return field
}

// copyOf is the model's stored response, written from RFC 9111 and RFC 5861 alone.
type copyOf struct {
	cacheControl
	version, born, expires int
	// failures counts the errors met in trying to replace it.
	failures int
}

func (c *copyOf) mayBeStale(now, window int) bool {
	return c != nil && c.extra == "" && now-c.expires < window
}

// The model says for each request which version must come back and whether the origin must, or must not, be asked.
// It also knows that neither one client's request nor a failing origin ends a copy, and that a client without a copy gets the origin's own error.
func TestCacheAgainstAModelOfTheRFCs(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := newSite(t, func(o *Options) { o.StaleIfUnreachable = 0 })
		now, version, failing, rules := 0, 1, false, cacheControl{lifetime: 10}
		failure := 503
		copies := map[string]*copyOf{}
		refused := map[string]bool{} // a variant's last response could not be stored, so the next may pass without being stored
		t.Repeat(map[string]func(*rapid.T){
			"time passes": func(t *rapid.T) {
				seconds := rapid.IntRange(1, 8).Draw(t, "seconds")
				now += seconds
				s.wait(seconds)
			},
			"the origin changes": func(t *rapid.T) {
				window := rapid.SampledFrom([]int{0, 5, 12})
				version += rapid.IntRange(0, 1).Draw(t, "edit")
				failing = rapid.IntRange(0, 3).Draw(t, "failing") == 0
				failure = rapid.SampledFrom([]int{408, 429, 500, 503}).Draw(t, "failure")
				rules = cacheControl{
					lifetime: rapid.SampledFrom([]int{0, 4, 10}).Draw(t, "lifetime"), age: rapid.SampledFrom([]int{0, 0, 3}).Draw(t, "age"),
					whileRevalidate: window.Draw(t, "swr"), ifError: window.Draw(t, "sie"), shared: rapid.Bool().Draw(t, "shared"),
					extra: rapid.SampledFrom([]string{"", "", "", "", "must-revalidate", "no-cache", "no-store", "private"}).Draw(t, "extra"),
				}
			},
			"purge": func(t *rapid.T) {
				soft := rapid.Bool().Draw(t, "soft")
				s.purge(store.Purge{Kind: store.PurgeTag, Value: "t", Soft: soft})
				for variant, c := range copies {
					if c.expires = min(c.expires, now); !soft {
						delete(copies, variant)
					}
				}
				for variant := range copies { // the cache notes a soft purge when it next looks
					entry, _ := s.cache.store.Get("http"+strings.TrimPrefix(s.front.URL, "http")+"/", http.Header{"Foo": {variant}})
					s.cache.store.Check(entry)
				}
			},
			"a client with a bad token": func(t *rapid.T) {
				variant := rapid.SampledFrom([]string{"a", "b"}).Draw(t, "variant")
				if c := copies[variant]; c == nil || now < c.expires || c.mayBeStale(now, c.whileRevalidate) || c.failures >= 3 {
					t.Skip("it would not be the one to revalidate")
				}
				s.origin(replyWith(401, "denied"))
				if g := s.do("GET", "/", "Foo: "+variant, "Authorization: bad"); g.status != 401 {
					t.Fatalf("got %q", g)
				}
				s.settle(0)
			},
			"get": func(t *rapid.T) {
				variant := rapid.SampledFrom([]string{"a", "b"}).Draw(t, "variant")
				etag, field, age, down, body := fmt.Sprintf(`"%d"`, version), rules.field(), rules.age, failing, fmt.Sprint(variant, version)
				s.origin(func(w http.ResponseWriter, r *http.Request) {
					fields := []string{"Cache-Control: " + field, "Etag: " + etag, "Vary: Foo", "Surrogate-Key: t", fmt.Sprint("Age: ", age)}
					switch {
					case down:
						replyWith(failure, "down")(w, r)
					case r.Header.Get("If-None-Match") == etag:
						replyWith(304, "", fields...)(w, r)
					default:
						reply200(body, fields...)(w, r)
					}
				})
				calls, c := s.calls(), copies[variant]
				g := s.do("GET", "/", "Foo: "+variant)
				s.settle(calls)
				asked := s.calls() > calls

				want := body
				switch {
				case c != nil && now < c.expires:
					if want = fmt.Sprint(variant, c.version); asked || g.header.Get("Age") != strconv.Itoa(now-c.born) {
						t.Fatalf("a fresh copy of age %d: asked %v, Age %s", now-c.born, asked, g.header.Get("Age"))
					}
				case c != nil && c.mayBeStale(now, c.whileRevalidate):
					want = fmt.Sprint(variant, c.version) // the refresh may be resting
				case c != nil && c.failures >= 3 && c.mayBeStale(now, c.ifError):
					want = fmt.Sprint(variant, c.version) // the error is taken as known
				case !asked:
					t.Fatalf("the origin was not asked: %q, copy %+v at %d", g, c, now)
				case failing && c != nil && c.mayBeStale(now, c.ifError):
					want = fmt.Sprint(variant, c.version)
				case failing:
					want = "down"
				}
				if g.body != want || want == "down" && g.status != failure {
					t.Fatalf("got %q, want %q; copy %+v at %d", g, want, c, now)
				}

				passed := strings.Contains(g.String(), "fwd=bypass")
				if passed && !refused[variant] {
					t.Fatalf("passed by for no reason: %q", g)
				}
				switch {
				case !asked, failing && c == nil:
				case failing:
					c.failures++
				case rules.extra == "no-store" || rules.extra == "private":
					delete(copies, variant)
					refused[variant] = true
				case passed:
					refused[variant] = false
				default:
					c = &copyOf{cacheControl: rules, version: version, born: now - rules.age}
					if c.expires = c.born; rules.extra != "no-cache" {
						c.expires += rules.lifetime
					}
					copies[variant], refused[variant] = c, false
				}
			},
		})
	})
}
