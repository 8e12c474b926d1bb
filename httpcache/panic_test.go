package httpcache

import (
	"io"
	"net/http"
	"testing"

	"github.com/herdgate/herdgate/internal/cache/request"
)

// faultySampler damages each response, to cause a panic at a chosen step.
type faultySampler func(*http.Response)

func (faultySampler) Served(*request.View, Result, bool, int64) {}

func (damage faultySampler) Responded(x OriginExchange) { damage(x.Response) }

type panickingBody struct{ io.Reader }

func (panickingBody) Close() error { panic("in the body") }

func TestAPanicAfterTheHeaderGivesUpThePlaces(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]faultySampler{
		"in a hook":     func(*http.Response) { panic("in a hook") },
		"in the header": func(r *http.Response) { r.Header = nil },
		"in discarding a 304": func(r *http.Response) {
			r.StatusCode, r.Body = http.StatusNotModified, panickingBody{r.Body}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t, withCapacity(1), func(o *Options) {
				o.Fetching.OriginConcurrency = 1
				o.Sampler = faultySampler(func(r *http.Response) {
					if r.Request.URL.Path == "/faulty" {
						damage(r)
					}
				})
			})
			s.origin(reply200("page"))
			if g := s.do("GET", "/faulty"); g.status < 500 {
				t.Error(g)
			}
			if stats := s.cache.Stats(); stats.InFlight != 0 || stats.CapacityUsed != 0 {
				t.Fatalf("%+v", stats)
			}
			if g := s.do("GET", "/next"); g.body != "page" {
				t.Error(g)
			}
		})
	}
}
