package advisor

import (
	"net/http"
	"slices"

	"github.com/herdgate/herdgate/internal/cache/policy"
)

// leastConfirming is how many visitors must get the same response for a page to count as unchanged.
const leastConfirming = 3

// countAreas counts how the responses of each section would be cached, and what they show of the application.
func (t *tally) countAreas() {
	for _, s := range t.samples {
		area := t.area(t.listed(s.section))
		area.samples++
		if s.namesOrigin {
			t.totals.namingOrigin++
		}
		if s.status == http.StatusBadRequest || s.status == http.StatusMisdirectedRequest {
			t.totals.refused++
		}
		if s.app != noApp || s.html && s.whole && s.status == http.StatusOK {
			t.totals.documents++
			t.totals.marked[s.app]++
			area.documents++
			if s.app != noApp {
				area.marked++
			}
		}
	}
	for _, p := range t.pages {
		t.area(t.listed(p.section)).addPage(p)
		if t.variesByVisitor(p) {
			t.ledger.record(variesByVisitor, p.path, anywhere)
			t.ledger.record(variesByVisitor, p.section, anywhere)
			if slices.ContainsFunc(p.samples, isGuessable) {
				t.area(t.listed(p.section)).varying++
				t.totals.varying++
			}
		} else if p.state == steady {
			t.countUnchanged(p)
		}
	}
}

// isGuessable reports whether a default lifetime would share a page, or does so now.
func isGuessable(s *sample) bool {
	return s.status == http.StatusOK && (s.unstated || s.lifetime > 0 && !s.stated)
}

func (a *areaTally) addPage(p *page) {
	count := func(counter *int, holds func(*sample) bool) {
		if slices.ContainsFunc(p.samples, holds) {
			*counter++
		}
	}
	a.pages++
	count(&a.stored, func(s *sample) bool { return s.lifetime > 0 })
	count(&a.stated, func(s *sample) bool { return s.stated })
	count(&a.exposed, isExposed)
	count(&a.unstated, func(s *sample) bool { return s.unstated })
	count(&a.variesOnCookie, func(s *sample) bool { return s.variesOnCookie })
	for _, s := range p.samples {
		if s.lifetime > 0 && (a.lifetime == 0 || s.status == http.StatusOK && s.lifetime < a.lifetime) {
			a.lifetime = s.lifetime
		}
	}
}

// inKey knows what would choose the cache's entry for a page that is the same for everyone.
func (t *tally) inKey(f feature) bool {
	return t.decides(f) && (f.kind != cookie || t.isKeyable(f, t.names[f.name]))
}

// anonymous returns the samples of requests to which a default lifetime would apply.
func (t *tally) anonymous(samples []*sample) []*sample {
	return slices.DeleteFunc(slices.Clone(samples), func(s *sample) bool { return slices.ContainsFunc(s.features, t.isCredential) })
}

// variesByVisitor also counts a temporary redirect, which is how a page sends strangers to sign in.
func (t *tally) variesByVisitor(p *page) bool {
	return p.state == unstable ||
		slices.ContainsFunc(p.samples, func(s *sample) bool {
			return policy.IsRedirect(s.status) && s.status != http.StatusMovedPermanently && s.status != http.StatusPermanentRedirect
		}) ||
		p.state == steady && slices.ContainsFunc(alike(t.anonymous(p.distinct), t.inKey), func(group []*sample) bool { return !p.agree(group) })
}

func (t *tally) countUnchanged(p *page) {
	for _, group := range alike(t.anonymous(p.samples), t.inKey) {
		var visitors, addresses few
		for _, s := range group {
			visitors.add(s.visitor)
			addresses.add(s.address)
		}
		if !group[0].unstated || !isEvidence(group[0]) || visitors.len() < leastConfirming {
			continue
		}
		areas := []*areaTally{t.area(t.listed(p.section))}
		if p.path != p.section && t.window.globs[p.path] != "" {
			path := t.area(p.path)
			path.samples += len(group)
			areas = append(areas, path)
		}
		for _, a := range areas {
			a.unchanged += len(group)
			a.unchangedPages.add(p.path)
			a.visitors.merge(&visitors)
			a.addresses.merge(&addresses)
			a.span = max(a.span, group[len(group)-1].at.Sub(group[0].at))
		}
	}
}
