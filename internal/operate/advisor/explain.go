package advisor

import (
	"math"
	"slices"
)

const (
	// maxRounds bounds the search for names that explain differences. What is left then is blamed on every name.
	maxRounds = 24
	// A name clearly explains differences if it changes in leastExplained of the differing pairs, and
	// leastRatio times as often in those as in agreeing pairs, by more than chance would give.
	leastExplained = 6
	leastRatio     = 1.5
	leastDeviance  = 6
	leastUnchanged = 0.15
	// leastAgreeing is how many agreeing pairs it takes to say how often a name changes without effect.
	leastAgreeing = 20
	// leastCompanion is how many differing pairs it takes to say that two names come and go together.
	leastCompanion = 3
)

// analysis is the comparison of one route's samples in one window.
type analysis struct {
	*Advisor
	window  *window
	ledger  *ledger
	route   *Route
	samples []*sample
	pages   []*page
	// deciding has the names that responses were found to depend on.
	deciding map[id]bool
}

// decides reports whether a difference in f is reason enough for two responses to differ.
func (x *analysis) decides(f feature) bool {
	return f.is(choosesContent|keyedNow) || x.deciding[f.name]
}

// isSuspect knows the names that will not be ignored, whatever this window shows.
func (x *analysis) isSuspect(f feature) bool {
	return x.isSession(f) || x.ledger.vetoes.has(f.name)
}

// groups returns the page's requests that ought to get the same response, as far as is known.
func (x *analysis) groups(p *page) [][]*sample {
	return alike(p.distinct, func(f feature) bool { return x.decides(f) || p.perSession && x.isSuspect(f) })
}

// changes counts the pairs of responses between whose requests a name changed.
type changes struct {
	feature
	pairs
	// between has the differing pairs.
	between [][2]*sample
}

// pairs counts pairs of responses. nearby are the agreeing pairs in groups that have differing ones too.
type pairs struct{ differing, agreeing, nearby int }

func (p *pairs) add(differ, inConflict bool) {
	if differ {
		p.differing++
		return
	}
	p.agreeing++
	if inConflict {
		p.nearby++
	}
}

// survey compares neighbours in every group. It returns the names that changed in a differing pair, and the pages that have one.
func (x *analysis) survey() (names []*changes, all pairs, conflicts []*page) {
	byName := map[id]*changes{}
	for _, p := range x.pages {
		if p.state != steady || len(p.distinct) < 2 {
			continue
		}
		before := all.differing
		for _, group := range x.groups(p) {
			inConflict := !p.agree(group)
			for a, b := range neighbours(group) {
				differ := p.outcome(a) != p.outcome(b)
				all.add(differ, inConflict)
				for f := range differences(a.features, b.features) {
					c := entry(byName, f.name)
					c.feature = f
					c.add(differ, inConflict)
					if !differ {
						continue
					}
					c.between = append(c.between, [2]*sample{a, b})
					if c.differing == 1 {
						names = append(names, c)
					}
				}
			}
		}
		if all.differing > before {
			conflicts = append(conflicts, p)
		}
	}
	return names, all, conflicts
}

// explain finds the names that responses depend on, and vetoes them. Several names change between most requests, so a
// difference goes to the first of these that fits, and all responses are then compared again:
//
//  1. a session cookie or a vetoed name, unless it often changes without effect
//  2. the name whose changes go most clearly with the differences
//  3. an edit of the page
//  4. a name that has never changed without effect
//  5. a session cookie or a vetoed name after all; the other names that changed are then in doubt in that section
//  6. every name that changed
func (x *analysis) explain() {
	for round := 0; ; round++ {
		names, all, conflicts := x.survey()
		if len(conflicts) == 0 {
			return
		}
		explained := round < maxRounds &&
			(x.blame(names, func(c *changes) bool { return x.isSuspect(c.feature) && c.agreeing < leastAgreeing }) ||
				x.blameClearest(names, all, (*changes).excess) ||
				x.blameClearest(names, all, (*changes).necessity) ||
				x.findEdits(conflicts) ||
				x.blame(names, func(c *changes) bool { return c.agreeing == 0 }) ||
				x.blameSessions(conflicts))
		if !explained {
			x.blame(names, func(*changes) bool { return true })
			if round > 2*maxRounds { // only colliding hashes could get here
				return
			}
		}
	}
}

func (x *analysis) blame(names []*changes, guilty func(*changes) bool) (found bool) {
	for _, c := range names {
		if guilty(c) {
			x.deciding[c.name], found = true, true
			x.ledger.vetoes.add(c.name)
			x.vetoCompanions(c)
		}
	}
	return found
}

// vetoCompanions vetoes the names that come and go with c, since any of them may be the real cause.
// A session explains a page well enough for a name that is only missing beside it to be left alone.
func (x *analysis) vetoCompanions(c *changes) {
	pairs := slices.DeleteFunc(slices.Clone(c.between), func(pair [2]*sample) bool {
		return pair[0].features.has(c.name) == pair[1].features.has(c.name)
	})
	if len(pairs) < leastCompanion {
		return
	}
	together := map[id]int{}
	for _, pair := range pairs {
		a, b := pair[0].features, pair[1].features
		for f := range differences(a, b) {
			if a.has(f.name) != b.has(f.name) && (!x.isSession(c.feature) || a.has(f.name) == a.has(c.name)) {
				together[f.name]++
			}
		}
	}
	for name, times := range together {
		if times == len(pairs) {
			x.ledger.vetoes.add(name)
		}
	}
}

func (x *analysis) blameClearest(names []*changes, all pairs, clarity func(*changes, pairs) float64) bool {
	var clearest *changes
	best := float64(leastDeviance)
	for _, c := range names {
		if score := clarity(c, all); score > best {
			clearest, best = c, score
		}
	}
	return x.blame(names, func(c *changes) bool { return c == clearest })
}

// excess finds a name that changes much more often between differing responses than between equal ones.
func (c *changes) excess(all pairs) float64 {
	return max(deviance(c.differing, all.differing, c.agreeing, all.agreeing), deviance(c.differing, all.differing, c.nearby, all.nearby))
}

// necessity finds a name of which several values give one response. It changes in every differing
// pair, although it stays the same in a good share of the others. The result is how many chance would have left.
func (c *changes) necessity(all pairs) float64 {
	unchanged := float64(all.nearby-c.nearby) / float64(all.nearby+1)
	if c.differing < all.differing || all.nearby < leastAgreeing || unchanged < leastUnchanged {
		return 0
	}
	return unchanged * float64(all.differing)
}

// deviance measures how much more often a name changed in differing pairs than its share of agreeing pairs
// would predict, as Poisson counts. It is 0 if the counts are too small or too close to tell.
func deviance(inDiffering, differing, inAgreeing, agreeing int) float64 {
	observed, expected := float64(inDiffering), float64(differing)*float64(inAgreeing+1)/float64(agreeing+1)
	if inDiffering < leastExplained || agreeing < leastAgreeing || observed < leastRatio*expected {
		return 0
	}
	return observed*math.Log(observed/expected) - (observed - expected)
}

func (x *analysis) findEdits(pages []*page) (found bool) {
	for _, p := range pages {
		if p.wasEdited(x.decides) {
			p.state, found = edited, true
		}
	}
	return found
}

// blameSessions is for pages such as /account, on a site where every visitor has a session and most pages do not use it.
func (x *analysis) blameSessions(pages []*page) (found bool) {
	for _, p := range pages {
		if p.perSession {
			continue
		}
		for _, group := range x.groups(p) {
			for a, b := range neighbours(group) {
				if p.outcome(a) == p.outcome(b) || a.features.hashOf(x.isSuspect) == b.features.hashOf(x.isSuspect) {
					continue
				}
				p.perSession, found = true, true
				for f := range differences(a.features, b.features) {
					x.ledger.doubt(f.name, p.section)
				}
			}
		}
	}
	return found
}

// entry returns a map's value for key, and makes one if there is none.
func entry[K comparable, V any](m map[K]*V, key K) *V {
	if m[key] == nil {
		m[key] = new(V)
	}
	return m[key]
}
