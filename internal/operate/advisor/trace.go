package advisor

import (
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/cache/request"
)

// visit is one request as its client sent it. Visits show what a change would gain, and never that it is safe.
type visit struct {
	route *Route
	place
	features features
	at       time.Time
	// partition stands for what else is in its key, such as a token. read says that it is a GET or a HEAD.
	partition id
	read, hit bool
}

// trace has the latest visits: those of the window that is filling, and of the last full one.
type trace struct {
	gate       gate
	mutex      sync.Mutex
	open, full []visit
	features   int
}

// Served records a request, if the budget allows. It runs for every hit.
func (r *Route) Served(v *request.View, result httpcache.Result, filled bool, bytes int64) {
	a := r.advisor
	if filled {
		a.memory.filled(a.hasher, v, bytes)
	}
	if a.trace.gate.isShut() {
		return
	}
	path, query, _ := strings.Cut(v.URI, "?")
	if a.trace.gate.admits(a.of(path)) {
		list := featureList{hasher: a.hasher}
		list.addRequest(v, query)
		a.trace.add(visit{
			route: r, place: a.placeOf(v.Scheme, v.Host, path), features: list.features(), at: time.Now(), hit: result <= httpcache.ResultNegativeHit,
			partition: a.of(strings.TrimSuffix(v.Key, request.URLOf(v.Key))), read: v.Method == http.MethodGet || v.Method == http.MethodHead,
		})
	}
}

func (t *trace) add(v visit) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	t.open, t.features = append(t.open, v), t.features+len(v.features)
	if len(t.open) >= windowSamples || t.features >= windowFeatures {
		t.open, t.full, t.features = nil, t.open, 0
		t.gate.filled(t.full[0].at)
	}
}

// latest returns the visits to some routes, of the window that has more of them.
func (t *trace) latest(routes []*Route) []visit {
	t.mutex.Lock()
	open, full := t.open, t.full
	t.mutex.Unlock()
	others := func(v visit) bool { return !slices.Contains(routes, v.route) }
	full = slices.DeleteFunc(slices.Clone(full), others)
	if len(full) > len(open) {
		return full
	}
	return slices.DeleteFunc(slices.Clone(open), others)
}
