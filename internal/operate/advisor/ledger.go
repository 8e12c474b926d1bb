package advisor

import (
	"maps"
	"slices"
	"time"
)

// The sizes of the ledger's tables, for all routes together. The least used entries go first.
const (
	maxNames = 1024
	maxAreas = 1024
	maxCells = 8192
)

// ledger adds up what windows have shown. Its tables hold only evidence for a suggestion, so dropping an entry is safe.
// What speaks against one is in its Bloom filters, for all routes together and for the life of the process.
type ledger struct {
	// vetoes has the names under which responses differed.
	vetoes *bloom
	// findings has the rest: see finding.
	findings *bloom

	routes map[*Route]*routeTally
	names  map[scoped]*nameTally
	areas  map[scoped]*areaTally
	cells  map[cellKey]*cell
}

// finding is a kind of evidence against a suggestion.
type finding id

const (
	// inDoubt: a name came with requests for a page, in a section or anywhere, on which its effect cannot be seen.
	inDoubt finding = iota + 1
	// differed: a cookie changed the response in a section.
	differed
	// variesByVisitor: a path, or a path in a section, did not give everyone the same response.
	variesByVisitor
)

// anywhere stands for every section in a finding, and for the sections with too few samples for an entry in the tables.
const anywhere id = 0

func (l *ledger) record(f finding, subject, section id) {
	l.findings.add(id(f).and(subject).and(section))
}

func (l *ledger) found(f finding, subject, section id) bool {
	return l.findings.has(id(f).and(subject).and(section))
}

func (l *ledger) doubt(name, section id) {
	l.record(inDoubt, name, section)
	l.record(inDoubt, name, anywhere)
}

type scoped struct {
	route *Route
	id    id
}

type cellKey struct {
	route         *Route
	name, section id
}

type routeTally struct {
	samples int
	// pages counts those with more than one response, and changing those that changed by themselves.
	pages, changing int
	comparedPages   few
	addresses       few
	// varying is the sum of the areas' field of that name, also of those that were dropped.
	varying int
	// unnamed counts the differences that only a cookie without a printable name explains.
	unnamed int

	// documents counts HTML responses and those with an application's mark.
	documents int
	marked    [appCount]int
	// namingOrigin counts the responses that refer to the origin's own address.
	namingOrigin int
	// refused counts those with a status that an origin gives to a Host that it does not know.
	refused int
}

// nameTally is the evidence on one parameter, cookie or field.
type nameTally struct {
	// feature has no value. text is empty if the name cannot be printed.
	feature
	text string
	// carried counts the requests with the name, and senders their visitors. set counts the responses that a cookie kept out of the cache.
	carried, set int
	senders      few
	// agreed counts those whose response equalled that of a request with another value, or with none.
	// The four sets describe them.
	agreed                             int
	values, visitors, addresses, pages few
	// tested counts the values in such requests, and untested the other values that pages with several samples were sent.
	tested, untested int
	// uncompared counts the pages that were sent the name, but in no request that agreed.
	uncompared int
	// holders counts a cookie's visitors, and sharing those whose value is one of a few that many have.
	holders, sharing int
	// differing counts the differences that a cookie or a field explains.
	differing int
}

// areaTally is the evidence on one section or one path.
type areaTally struct {
	// glob is empty if the area cannot be printed.
	glob    string
	samples int
	// Of its pages, stored counts those that the cache would store, and the next two count among these.
	// exposed are those that a request with cookies could be given although they were fetched without.
	pages, stored, stated, exposed int
	unstated, variesOnCookie       int
	// varying counts those that differed between visitors, and that a default lifetime would share.
	varying int
	// lifetime is the shortest.
	lifetime time.Duration

	// The rest describes the responses that state no lifetime and were the same for several visitors.
	unchanged                           int
	unchangedPages, visitors, addresses few
	// span is the longest time for which one of them was seen unchanged.
	span time.Duration

	documents, marked int
}

// cell is the evidence on one name in one section.
type cell struct {
	// carried and agreed are as in nameTally. same counts the pairs in which a cookie that is not ignored changed without effect.
	carried, agreed, same int
}

func newLedger() *ledger {
	return &ledger{
		vetoes: new(bloom), findings: new(bloom),
		routes: map[*Route]*routeTally{}, names: map[scoped]*nameTally{}, areas: map[scoped]*areaTally{}, cells: map[cellKey]*cell{},
	}
}

func (l *ledger) clone() *ledger {
	return &ledger{
		vetoes: l.vetoes.clone(), findings: l.findings.clone(),
		routes: cloneValues(l.routes), names: cloneValues(l.names), areas: cloneValues(l.areas), cells: cloneValues(l.cells),
	}
}

func cloneValues[K comparable, V any](m map[K]*V) map[K]*V {
	clone := make(map[K]*V, len(m))
	for key, value := range m {
		clone[key] = new(*value)
	}
	return clone
}

// trim drops the tallies of routes that a reload has replaced, and then what the tables have no room for.
func (l *ledger) trim(inUse []*Route) {
	maps.DeleteFunc(l.routes, func(r *Route, _ *routeTally) bool { return !slices.Contains(inUse, r) })
	hasRoute := func(key scoped) bool { return l.routes[key.route] != nil }
	hasName := func(key cellKey) bool { return l.names[scoped{key.route, key.name}] != nil }
	l.names = heaviest(l.names, maxNames, hasRoute, func(t *nameTally) int { return t.carried + t.set })
	l.areas = heaviest(l.areas, maxAreas, hasRoute, func(t *areaTally) int { return t.samples })
	l.cells = heaviest(l.cells, maxCells, hasName, func(c *cell) int { return c.carried + c.same })
}

// heaviest returns a new map, since one that has been large stays so.
func heaviest[K comparable, V any](m map[K]*V, limit int, wanted func(K) bool, weigh func(*V) int) map[K]*V {
	maps.DeleteFunc(m, func(key K, _ *V) bool { return !wanted(key) })
	keys := slices.SortedFunc(maps.Keys(m), func(a, b K) int { return weigh(m[b]) - weigh(m[a]) })
	kept := map[K]*V{}
	for _, key := range keys[:min(len(keys), limit)] {
		kept[key] = m[key]
	}
	return kept
}
