// Package admin serves the admin port: health, metrics, purge, entries and the
// status page.
package admin

import (
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/operate/advisor"
	"github.com/herdgate/herdgate/internal/operate/metrics"
	"github.com/herdgate/herdgate/store"
)

// Options configures New. Cache, Store and Metrics are required.
type Options struct {
	Cache   *httpcache.Handler
	Store   *store.Store
	Metrics *metrics.Metrics
	// Advisor is nil if it is off.
	Advisor *advisor.Advisor
	// Token is the bearer token. If it is empty, only health and metrics answer beyond loopback.
	Token string
	// Ready reports whether the replica is warmed and not draining. Nil means always.
	Ready   func() bool
	Version string
	// Logger records purges and stored entries. Nil means slog.Default.
	Logger *slog.Logger
}

type server struct {
	Options
	guard   *guard
	routes  map[string]route
	started time.Time
}

type route struct {
	access  access
	methods methods
}

type methods map[string]http.HandlerFunc

// New returns the handler of the admin port.
func New(options Options) http.Handler {
	if options.Ready == nil {
		options.Ready = func() bool { return true }
	}
	if options.Logger == nil {
		options.Logger = slog.Default()
	}
	s := &server{Options: options, guard: newGuard(options.Token), started: time.Now()}
	s.routes = map[string]route{
		"/healthz":    {accessAnyone, methods{http.MethodGet: s.health}},
		"/readyz":     {accessAnyone, methods{http.MethodGet: s.readiness}},
		"/metrics":    {accessAnyone, methods{http.MethodGet: options.Metrics.Handler().ServeHTTP}},
		"/purge":      {accessOperator, methods{http.MethodPost: s.purge}},
		"/purging":    {accessOperator, methods{http.MethodGet: s.purging}},
		"/entries":    {accessOperator, methods{http.MethodGet: s.inspect, http.MethodPut: s.put}},
		"/status":     {accessOperator, methods{http.MethodGet: s.status}},
		"/log":        {accessOperator, methods{http.MethodGet: s.followLog}},
		"/hot":        {accessOperator, methods{http.MethodGet: s.hot}},
		"/audit":      {accessOperator, methods{http.MethodGet: s.audit}},
		"/advice":     {accessOperator, methods{http.MethodGet: s.advise}},
		"/":           {accessPage, methods{http.MethodGet: pageFile("index.html", "text/html; charset=utf-8")}},
		"/status.css": {accessPage, methods{http.MethodGet: pageFile("status.css", "text/css; charset=utf-8")}},
		"/status.js":  {accessPage, methods{http.MethodGet: pageFile("status.js", "text/javascript; charset=utf-8")}},
		"/icon.svg":   {accessPage, methods{http.MethodGet: pageFile("icon.svg", "image/svg+xml")}},
	}
	return s
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("Content-Security-Policy", contentSecurityPolicy)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Referrer-Policy", "same-origin")

	route, found := s.routes[r.URL.Path]
	if !found {
		writeError(w, http.StatusNotFound, fmt.Sprintf(
			"no route %q on the admin port; there are /, /healthz, /readyz, /metrics, /status, /advice, /audit, /log, /hot, /purge, /purging and /entries", r.URL.Path))
		return
	}
	if !s.guard.admit(w, r, route.access) {
		return
	}
	method := r.Method
	if method == http.MethodHead {
		method = http.MethodGet
	}
	handle, found := route.methods[method]
	if !found {
		allowed := slices.Sorted(maps.Keys(route.methods))
		w.Header().Set("Allow", strings.Join(allowed, ", "))
		writeError(w, http.StatusMethodNotAllowed, fmt.Sprintf("%s takes %s, not %s", r.URL.Path, strings.Join(allowed, " or "), r.Method))
		return
	}
	handle(w, r)
}
