package advisor

import (
	"cmp"
	"maps"
	"slices"
)

const (
	// A cookie has few values if nine visitors in ten have one of maxSharedValues that each have leastSharers.
	maxSharedValues = 16
	leastSharers    = 3
	leastHolders    = 20
	// maxSingledOut bounds the names whose effect is looked for one by one.
	maxSingledOut = 16
)

func (n *nameTally) hasFewValues() bool {
	return n != nil && n.holders >= leastHolders && n.sharing*10 >= n.holders*9
}

// countCookies finds where the cookies and fields that will not be ignored change the response.
func (t *tally) countCookies() {
	t.countSharedValues()
	t.attribute(func(f feature) bool {
		return f.kind == cookie && (t.decides(f) || t.isSuspect(f)) && !t.isKeyable(f, t.names[f.name])
	})
	singledOut := slices.DeleteFunc(slices.Collect(maps.Values(t.names)), func(n *nameTally) bool {
		return n.is(keyedNow) || n.kind != field && (!t.isKeyable(n.feature, n) || !t.decides(n.feature))
	})
	slices.SortFunc(singledOut, func(a, b *nameTally) int { return cmp.Or(b.carried-a.carried, cmp.Compare(a.text, b.text)) })
	for _, n := range singledOut[:min(len(singledOut), maxSingledOut)] {
		t.attribute(func(f feature) bool { return f.name == n.name })
	}
}

func (t *tally) countSharedValues() {
	holders := map[id]map[uint32]int{}
	for _, visits := range groupBy(t.samples, func(s *sample) id { return s.visitor }) {
		for _, f := range visits[0].features { // a visitor's cookies are part of what makes one
			if f.kind != cookie || t.names[f.name] == nil {
				continue
			}
			if holders[f.name] == nil {
				holders[f.name] = map[uint32]int{}
			}
			holders[f.name][f.value]++
		}
	}
	for name, byValue := range holders {
		counts := slices.Sorted(maps.Values(byValue))
		for i, count := range counts {
			t.names[name].holders += count
			if count >= leastSharers && i >= len(counts)-maxSharedValues {
				t.names[name].sharing += count
			}
		}
	}
}

// attribute compares requests that are alike in all that decides but the chosen features, and counts what those do.
func (t *tally) attribute(chosen func(feature) bool) {
	type difference struct {
		page  *page
		names []feature
	}
	var found []difference
	for _, p := range t.pages {
		if p.state != steady || len(p.distinct) < 2 {
			continue
		}
		// A response that starts a session differs from one within it, although the page may not.
		settled := slices.DeleteFunc(slices.Clone(p.distinct), func(s *sample) bool { return s.issued != 0 })
		for _, group := range alike(settled, func(f feature) bool { return t.decides(f) && !chosen(f) }) {
			for a, b := range neighbours(group) {
				changed := slices.DeleteFunc(slices.Collect(differences(a.features, b.features)), func(f feature) bool { return !chosen(f) })
				if len(changed) > 0 && a.digest != b.digest {
					found = append(found, difference{p, changed})
				} else if isEvidence(a) {
					t.countSame(changed, a, b)
				}
			}
		}
	}
	for _, d := range found {
		t.countDifference(d.page, d.names)
	}
}

func (t *tally) countSame(changed []feature, a, b *sample) {
	for _, f := range changed {
		if t.names[f.name] == nil {
			continue
		}
		t.cell(f.name, a.section).same++
		if f.kind != field {
			continue
		}
		for _, s := range [...]*sample{a, b} {
			if at := slices.IndexFunc(s.features, func(own feature) bool { return own.name == f.name }); at >= 0 {
				t.agreed(s.features[at], s)
			}
		}
	}
}

// countDifference blames the session cookies that never changed without effect in the page's section, or else all that changed.
func (t *tally) countDifference(p *page, changed []feature) {
	blamed := slices.DeleteFunc(slices.Clone(changed), func(f feature) bool {
		return !t.isSession(f) || t.names[f.name] == nil || t.cell(f.name, p.section).same > 0
	})
	if len(blamed) == 0 {
		blamed = changed
	}
	// If no two responses are equal, the page may only have a nonce. That is no reason to take hits away.
	doubtful := t.route.settings.Cache && !p.repeats
	named := false
	for _, f := range blamed {
		t.ledger.vetoes.add(f.name)
		t.ledger.record(differed, f.name, p.section)
		if n := t.names[f.name]; n != nil {
			named = true
			if !doubtful || t.isSession(f) {
				n.differing++
			}
		}
	}
	if !named && !doubtful && blamed[0].kind == cookie && slices.ContainsFunc(p.samples, isExposed) {
		t.totals.unnamed++
	}
}

// isExposed reports whether the cache would give the response to requests with other cookies.
func isExposed(s *sample) bool { return s.stated && !s.variesOnCookie }
