package advisor

import (
	"cmp"
	"net/http"
	"slices"
)

const (
	// leastInSection is how many samples a window needs of a section for it to get an entry of its own.
	leastInSection = 5
	// leastUncompared is how many requests of a section put a name in doubt there, if none of them could be compared.
	leastUncompared = 3
)

// judge analyses a window, and adds the results to l.
func (a *Advisor) judge(w *window, l *ledger) {
	for _, samples := range groupBy(w.samples, func(s *sample) *Route { return s.route }) {
		x := &analysis{Advisor: a, window: w, ledger: l, route: samples[0].route, samples: samples, pages: pagesOf(samples), deciding: map[id]bool{}}
		x.explain()
		t := newTally(x)
		t.countRequests()
		t.countChanges()
		t.countAgreement()
		t.countCookies()
		t.countAreas()
	}
	l.trim(a.top.Load().all())
}

// tally adds the results of an analysis to its ledger.
type tally struct {
	*analysis
	totals *routeTally
	// inSection counts the samples of each section.
	inSection map[id]int
	// names has an entry for each name that the window has a text for. No other could be printed.
	names map[id]*nameTally
}

func newTally(x *analysis) *tally {
	t := &tally{analysis: x, totals: entry(x.ledger.routes, x.route), inSection: map[id]int{}, names: map[id]*nameTally{}}
	for _, s := range x.samples {
		t.inSection[s.section]++
		for _, f := range s.features {
			if text := x.window.names[f.name]; text != "" && t.names[f.name] == nil {
				n := entry(x.ledger.names, scoped{x.route, f.name})
				n.feature, n.text, t.names[f.name] = feature{name: f.name, kind: f.kind, traits: f.traits}, text, n
			}
		}
	}
	return t
}

// listed returns the section under which the tables count one.
func (t *tally) listed(section id) id {
	if t.inSection[section] < leastInSection && t.ledger.areas[scoped{t.route, section}] == nil {
		return anywhere
	}
	return section
}

func (t *tally) cell(name, section id) *cell {
	return entry(t.ledger.cells, cellKey{t.route, name, t.listed(section)})
}

func (t *tally) area(area id) *areaTally {
	a := entry(t.ledger.areas, scoped{t.route, area})
	a.glob = cmp.Or(a.glob, t.window.globs[area])
	return a
}

// hasOwnSession reports whether a session cookie that responses depend on keeps s from being compared with other visitors' samples.
func (t *tally) hasOwnSession(s *sample) bool {
	return slices.ContainsFunc(s.features, func(f feature) bool { return t.deciding[f.name] && t.isSession(f) })
}

func (t *tally) countRequests() {
	for _, s := range t.samples {
		t.totals.samples++
		t.totals.addresses.add(s.address)
		if s.keptOutBy != "" {
			name := t.nameID(cookie, s.keptOutBy)
			n := entry(t.ledger.names, scoped{t.route, name})
			n.name, n.kind, n.text, n.set = name, cookie, s.keptOutBy, n.set+1
		}
		ownSession := t.hasOwnSession(s)
		for _, f := range s.features {
			n := t.names[f.name]
			if n == nil {
				continue
			}
			n.carried++
			n.senders.add(s.visitor)
			if f.kind == parameter || !ownSession {
				t.cell(f.name, s.section).carried++
			}
		}
	}
}

// countChanges puts every name in doubt that was sent to an unstable page: its effect there cannot be seen.
func (t *tally) countChanges() {
	for _, p := range t.pages {
		if len(p.samples) > 1 {
			t.totals.pages++
			t.totals.comparedPages.add(p.path)
		}
		if p.state == steady {
			continue
		}
		t.totals.changing++
		if p.state == edited || p.wasEdited(t.decides) {
			p.state = edited
			continue
		}
		for _, s := range p.samples {
			for _, f := range s.features {
				t.ledger.doubt(f.name, p.section)
			}
		}
	}
}

// isEvidence leaves out errors and redirects, which are the same whatever the request has, and responses that set a cookie.
func isEvidence(s *sample) bool { return s.status == http.StatusOK && s.issued == 0 }

// countAgreement counts, for each name that changed within a group of equal responses, the requests that had it.
func (t *tally) countAgreement() {
	type value struct {
		name  id
		value uint32
	}
	tested := map[value]bool{}
	for _, p := range t.pages {
		if p.state != steady {
			continue
		}
		compared := map[id]bool{}
		for _, group := range t.groups(p) {
			if !isEvidence(group[0]) {
				continue
			}
			changed := map[id]bool{}
			for a, b := range neighbours(group) {
				for f := range differences(a.features, b.features) {
					changed[f.name] = true
				}
			}
			for _, s := range group {
				anonymous := !p.perSession && !t.hasOwnSession(s)
				for _, f := range s.features {
					switch v := (value{f.name, f.value}); {
					case t.names[f.name] == nil, f.kind == field:
					case changed[f.name]:
						tested[v], compared[f.name] = true, true
						t.agreed(f, s)
					case anonymous && len(p.distinct) > 1 && !tested[v]:
						tested[v] = false
					}
				}
			}
		}
		t.countUncompared(p, compared)
	}
	for v, agreed := range tested {
		if agreed {
			t.names[v.name].tested++
		} else {
			t.names[v.name].untested++
		}
	}
}

// countUncompared counts a page that may be stored once for each name that it was sent and that is not in skip.
func (t *tally) countUncompared(p *page, skip map[id]bool) {
	for _, s := range p.distinct {
		for _, f := range s.features {
			if n := t.names[f.name]; n != nil && !skip[f.name] && (s.lifetime > 0 || s.unstated) {
				n.uncompared++
				skip[f.name] = true
			}
		}
	}
}

func (t *tally) agreed(f feature, s *sample) {
	n := t.names[f.name]
	n.agreed++
	n.values.add(id(f.value))
	n.visitors.add(s.visitor.and(id(f.value)))
	n.addresses.add(s.address)
	n.pages.add(s.path)
	t.cell(f.name, s.section).agreed++
}
