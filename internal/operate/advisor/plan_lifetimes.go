package advisor

import (
	"fmt"
	"strings"
	"time"
)

// leastPagesInSection is how many unchanged pages it takes to give their whole section a lifetime.
const leastPagesInSection = 5

// lifetimes are what the advisor suggests for pages that it has seen unchanged for ten times as long. The first needs no time.
var lifetimes = []struct {
	text   string
	length time.Duration
}{{"10s", 10 * time.Second}, {"1m", time.Minute}, {"5m", 5 * time.Minute}}

// planLifetimes suggests DEFAULT_TTL, and never FORCE_TTL: an origin that states a lifetime is believed.
func (p *plan) planLifetimes() {
	spared := p.spareVaryingPages()
	// A preset has its own lifetimes. MediaWiki must have none: Special:MyTalk shows the visitor's address and has no Cache-Control.
	if (p.route.settings.App != "" || p.preset != nil) && !spared || p.totals.marked[mediaWiki] > 0 || p.totals.samples < leastSamples {
		return
	}
	sections := p.printable(func(a area) bool {
		return a.isPrefix() && a.unchangedPages.len() >= leastPagesInSection && a.unchanged*2 >= a.samples &&
			!p.advisor.personalSections.has(a.id) && p.isSameForAll(a)
	})
	paths := p.printable(func(a area) bool {
		for _, section := range sections {
			if section.covers(a) {
				return false
			}
		}
		return !a.isPrefix() && !p.advisor.personalPaths.has(a.id) && p.isSameForAll(a)
	})
	chosen := append(sections, paths[:min(len(paths), maxListed)]...)
	for _, areas := range groupBy(chosen, area.suggestedLifetime) {
		responses, span := 0, areas[0].span
		for _, a := range areas {
			responses, span = responses+a.unchanged, min(span, a.span)
		}
		p.suggest(change{setting: setDefaultTTL, value: areas[0].suggestedLifetime(), only: areas, evidence: fmt.Sprintf(
			"%s for these paths stated no lifetime, and were the same for different visitors over %s or more. None was private or set a cookie. "+
				"Visitors with a session are never given them. An edit will take up to %s to show.",
			count(responses, "response"), span.Round(time.Second), areas[0].suggestedLifetime())})
	}
	unstated := 0
	for _, a := range p.areas {
		unstated += a.unstated
	}
	if len(chosen) == 0 && unstated > 0 {
		p.note("No lifetime is suggested for the %s that state none. It takes a path that %d visitors without a session have asked for, "+
			"that was the same for them all, and that was not private and set no cookie. If every visitor has a session, "+
			"only a Cache-Control from the origin can share a page.", count(unstated, "sampled page"), crowd)
	}
}

// spareVaryingPages keeps the pages that differed between visitors from a default lifetime that the advice would bring into force.
// If a route cannot name them all, it takes the default lifetime from every page, and reports true.
func (p *plan) spareVaryingPages() (everywhere bool) {
	s := &p.route.settings
	if comes := p.preset != nil && p.preset.DefaultTTL > 0 || !s.Cache && s.DefaultTTL > 0; !comes || p.totals.varying == 0 {
		return false
	}
	areas, unnamed := p.printable(func(a area) bool { return a.varying > 0 }), p.totals.varying
	for _, a := range areas {
		unnamed -= a.varying
	}
	if unnamed > 0 {
		areas = nil
	}
	p.suggest(change{setting: setDefaultTTL, value: "0", only: areas, evidence: count(p.totals.varying, "sampled page") +
		" stated no lifetime and differed between visitors without a session, as a page does that shows an address or a time. " +
		"A default lifetime would give one visitor's copy to the others."})
	return unnamed > 0
}

func (p *plan) isSameForAll(a area) bool {
	return a.visitors.len() >= crowd && p.isWidespread(&a.addresses) && !p.ledger.found(variesByVisitor, a.id, anywhere)
}

func (a area) isPrefix() bool { return strings.HasSuffix(a.glob, "*") }

func (a area) covers(other area) bool {
	return a.id == other.id || a.isPrefix() && strings.HasPrefix(other.glob, strings.TrimSuffix(a.glob, "*"))
}

func (a area) suggestedLifetime() string {
	chosen := lifetimes[0]
	for _, lifetime := range lifetimes {
		if a.span >= 10*lifetime.length {
			chosen = lifetime
		}
	}
	return chosen.text
}
