// Package advisor works out from a sample of real traffic which settings would raise the hit rate. It sends the origin
// nothing, and keeps values and bodies only as hashes under a seed that never leaves the process.
//
//	response.go, body.go   an origin's response becomes a sample, within the budget of gate.go
//	window.go              samples collect in a window
//	compare.go, explain.go a window's responses are compared page by page, and each difference is blamed on a name
//	tally.go, ledger.go    the results add up in the ledger, which never forgets a finding against a suggestion
//	plan*.go               the ledger becomes changes to the settings
//	trace.go, gain.go      a sample of clients' requests is replayed with and without each change
//	report.go, file.go     the changes become a configuration file
package advisor

import (
	"hash/maphash"
	"reflect"
	"sync"
	"sync/atomic"

	"github.com/herdgate/herdgate/internal/config"
)

// Advisor gathers the evidence of one process. Routes and Use do nothing on a nil Advisor.
type Advisor struct {
	hasher
	// issued has the cookies that an origin has set, and personal the paths and sections that have had a response for
	// one visitor. Every response adds to them, sampled or not.
	issued, personalPaths, personalSections bloom

	responses windows
	captures  captures
	trace     trace
	memory    memoryWatch

	// judging guards ledger, and lets one window be analysed at a time.
	judging sync.Mutex
	ledger  *ledger
	top     atomic.Pointer[Route]
}

// New returns an Advisor. Give it its routes with Use.
func New() *Advisor {
	a := &Advisor{hasher: hasher{maphash.MakeSeed()}, ledger: newLedger()}
	a.responses.gate.free = freeWindows
	return a
}

// Close stops the Advisor's timers.
func (a *Advisor) Close() {
	a.responses.gate.stop()
	a.trace.gate.stop()
}

// Route is the top level or one of the operator's routes, and the httpcache.Sampler of its requests.
type Route struct {
	advisor  *Advisor
	match    config.Match
	settings config.Settings
	// inner has the operator's routes, which come first in settings.Routes. A preset's routes count as this one.
	inner []*Route
	// neverCached says that a route turns the cache off. Only the top level's CACHE=off is taken for a trial.
	neverCached bool
}

// Routes returns the top-level Route for s. If s is what is in use, so is the Route.
func (a *Advisor) Routes(s config.Settings) *Route {
	if a == nil {
		return nil
	}
	if top := a.top.Load(); top != nil && reflect.DeepEqual(top.settings, s) {
		return top
	}
	return a.newRoute(config.Route{Settings: s}, false)
}

func (a *Advisor) newRoute(from config.Route, neverCached bool) *Route {
	r := &Route{advisor: a, match: from.Match, settings: from.Settings, neverCached: neverCached}
	for _, route := range from.Settings.Routes {
		if written := route.Settings.Written; written != nil {
			source, _ := written.Source("cache")
			r.inner = append(r.inner, a.newRoute(route, !route.Settings.Cache && (neverCached || source != "")))
		}
	}
	return r
}

// Use makes top the routes that the advice is for. Evidence for a suggestion starts anew with new routes; evidence against one stays.
func (a *Advisor) Use(top *Route) {
	if a != nil {
		a.top.Store(top)
	}
}

// Inner returns the Route for the route at an index of the settings. It returns nil for a nil Route.
func (r *Route) Inner(index int, route config.Route) *Route {
	if r == nil || route.Settings.Written == nil {
		return r
	}
	return r.inner[index]
}

// all returns r and the operator's routes within it, at any depth.
func (r *Route) all() []*Route {
	routes := []*Route{r}
	for _, inner := range r.inner {
		routes = append(routes, inner.all()...)
	}
	return routes
}
