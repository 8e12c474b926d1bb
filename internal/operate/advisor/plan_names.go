package advisor

import (
	"fmt"
	"slices"
)

const (
	// To be ignored, a name needs leastAgreed requests on leastPages pages whose responses it did not change.
	leastAgreed = 20
	leastPages  = 3
	// Where it is ignored in some sections only, each needs leastAgreedInSection.
	leastAgreedInSection = 5
	// leastSame is how many equal pairs show that a section does not use a session cookie.
	leastSame = 10
	// leastDiffering is how many differences it takes to pass a cookie that is no session's, while the cache is on.
	leastDiffering = 3
)

var kindNames = [...]string{parameter: "parameter", cookie: "cookie", field: "field"}

// planNames decides on each parameter, cookie and Vary field.
func (p *plan) planNames() {
	var differing, sessions, unproven []string
	for _, n := range p.names {
		if p.keepsPagesOut(n) {
			p.note("The cookie %s keeps pages out of the cache. Of %s, %s set it and %s answered a request with it. Have the origin set it "+
				"only for visitors who need it, and send Cache-Control: s-maxage=60 with the pages that are the same for everyone.",
				n.text, count(p.totals.samples, "response"), number(n.set), number(n.carried))
		}
		vetoed, session := p.ledger.vetoes.has(n.name), p.advisor.isSession(n.feature) && !p.advisor.isKeyable(n.feature, n)
		mention := func(list *[]string) {
			if n.senders.len() >= crowd { // a name that few visitors have may be a secret
				*list = append(*list, kindNames[n.kind]+" "+n.text)
			}
		}
		switch {
		case n.is(keyedNow | bypassesNow | isToken), n.carried == 0:
		case n.is(onTrackingList) && p.suggests(setApp) > 0 && n.differing == 0: // the preset ignores it
		case n.kind == field:
			p.noteVary(n, vetoed)
		case n.is(ignoredNow):
			if n.differing >= leastDiffering && n.senders.len() >= crowd {
				p.note("The cookie %s is ignored now, but %s of responses differed under it. Check whether pages use it.", n.text, count(n.differing, "pair"))
			}
		case session:
			p.planBypass(n, true)
			p.noteVaryCookie(n)
			mention(&sessions)
		case vetoed || n.is(choosesContent):
			if n.kind == cookie && !p.planKey(n) {
				p.planBypass(n, false)
			}
			if vetoed {
				mention(&differing)
			}
		case !p.planIgnore(n) && !p.planKey(n):
			mention(&unproven)
		}
	}
	if unnamed := p.totals.unnamed; p.mayPassCookies() && p.isEnoughToPass(unnamed) {
		p.suggest(change{setting: setCookieRequests, value: "bypass", evidence: fmt.Sprintf(
			"%s of responses that may be stored differed under a cookie whose name cannot be written in a list.", count(unnamed, "pair"))})
	}
	for _, list := range []struct {
		reason string
		names  []string
	}{
		{"responses differed under them (a page with a timestamp or a nonce looks the same, until a request repeats)", differing},
		{"the origin sets them or their names suggest a session", sessions},
		{"there is too little evidence on them", unproven},
	} {
		if len(list.names) > 0 {
			p.note("Not ignored, because %s: %s.", list.reason, listed(list.names))
		}
	}
}

// keepsPagesOut is true of a cookie that many responses set, and of a session that most visitors bring to pages without a lifetime.
func (p *plan) keepsPagesOut(n *nameTally) bool {
	return n.set >= crowd && n.set*10 >= p.totals.samples ||
		p.advisor.isCredential(n.feature) && n.carried*2 > p.totals.samples && n.senders.len() >= crowd &&
			slices.ContainsFunc(p.areas, func(a area) bool { return a.unstated > a.stored })
}

// planTokens names the tokens in the traffic, and sees to it that each gets only its own responses.
func (p *plan) planTokens() {
	var names []string
	for _, n := range p.names {
		if n.is(isToken) {
			names = append(names, fmt.Sprintf("%s (%s)", n.text, count(n.carried, "request")))
		}
	}
	switch evidence := "Requests had API keys or other tokens: " + listed(names) + ". "; {
	case len(names) == 0:
	case p.route.settings.TokenRequests == "share":
		p.suggest(change{setting: setTokenRequests, value: "key", evidence: evidence + "With share, anyone may get what was fetched with one."})
	default:
		p.note("%sNobody is given what was fetched with another's token. Keep it so, unless everyone may read that data.", evidence)
	}
}

func (p *plan) hasNoEffect(n *nameTally) bool {
	// Of a few values, each may mean something of its own. Of many, a good share must do.
	covered := n.untested*16 <= n.tested || n.values.len() == many && n.untested <= n.tested
	return n.agreed >= leastAgreed && n.values.len() >= 2 && covered && n.pages.len() >= min(leastPages, p.totals.comparedPages.len()) &&
		p.isWidespread(&n.addresses)
}

// hasValueUnseenByOrigin reports whether a cookie with few values also has one that only ever came with hits.
func (p *plan) hasValueUnseenByOrigin(n *nameTally) bool {
	return n.kind == cookie && n.values.len() < many && slices.ContainsFunc(p.visits, func(v visit) bool {
		return v.hit && slices.ContainsFunc(v.features, func(f feature) bool { return f.name == n.name && !n.values.has(id(f.value)) })
	})
}

func (p *plan) cell(n *nameTally, a area) cell {
	if c := p.ledger.cells[cellKey{p.route, n.name, a.id}]; c != nil {
		return *c
	}
	return cell{}
}

func (p *plan) planIgnore(n *nameTally) bool {
	c := change{setting: setQueryIgnore, value: n.text, name: n.name}
	if n.kind == cookie {
		c.setting = setCookieIgnore
	}
	if !p.hasNoEffect(n) || n.visitors.len() < crowd || p.hasValueUnseenByOrigin(n) || p.suggests(c.setting) >= maxListed {
		return false
	}
	c.evidence = fmt.Sprintf("%s with %s of it, for %s, got the same response as a request with another value or none.",
		count(n.agreed, "request"), atLeast(&n.values, "value"), atLeast(&n.pages, "page"))
	if n.uncompared > 0 {
		c.evidence += fmt.Sprintf(" It also came with %s for which no such pair was sampled, and which may depend on it.", count(n.uncompared, "page"))
	}
	uncompared := func(a area) bool { return p.cell(n, a).carried >= leastUncompared && p.cell(n, a).agreed == 0 }
	if p.ledger.found(inDoubt, n.name, anywhere) || slices.ContainsFunc(p.areas, uncompared) {
		c.only = p.printable(func(a area) bool {
			return p.cell(n, a).agreed >= leastAgreedInSection && !p.ledger.found(inDoubt, n.name, a.id)
		})
		if len(c.only) == 0 {
			return false
		}
		c.evidence += " On other paths its effect could not be seen."
	}
	p.suggest(c)
	return true
}

// planKey is safe for any cookie that is no session's: the origin still gets it, and each value has its own entry.
// One that has shown no effect is dropped again by estimate, unless keying it gains something.
func (p *plan) planKey(n *nameTally) bool {
	if n.kind != cookie || !n.hasFewValues() || p.suggests(setCookieKey) >= maxListed {
		return false
	}
	c := change{setting: setCookieKey, value: n.text, name: n.name}
	c.evidence = fmt.Sprintf("%s of its %s share a few values", number(n.sharing), count(n.holders, "visitor"))
	if n.differing > 0 {
		c.evidence += fmt.Sprintf(", and it changed the response in %s. Each value needs its own copy.", count(n.differing, "pair"))
	} else {
		c.evidence += ". It has not changed a response, but may with another value. As part of the key it no longer counts as a credential."
	}
	p.suggest(c)
	return true
}

func (p *plan) mayPassCookies() bool { return p.route.settings.CookieRequests != "bypass" }

func (p *plan) isEnoughToPass(differing int) bool {
	return differing >= leastDiffering || differing > 0 && !p.route.settings.Cache
}

// planBypass keeps the holders of a cookie from being given the page that is stored for everyone else.
func (p *plan) planBypass(n *nameTally, session bool) {
	if needed := p.isEnoughToPass(n.differing) || session && (n.differing > 0 || !p.route.settings.Cache); !needed || !p.mayPassCookies() {
		return
	}
	unused := func(a area) bool { return p.isUnused(n, a) }
	if !slices.ContainsFunc(p.areas, func(a area) bool { return a.exposed > 0 && !unused(a) }) {
		return
	}
	if p.suggests(setCookieBypass) >= maxListed {
		p.totals.unnamed += max(n.differing, 1)
		return
	}
	c := change{setting: setCookieBypass, value: n.text, name: n.name, except: p.printable(unused)}
	c.evidence = "It may be a session's."
	if n.differing > 0 {
		c.evidence = fmt.Sprintf("It changed the response in %s.", count(n.differing, "pair"))
	}
	c.evidence += " The origin lets pages be stored without Vary: Cookie, so its holders would get the page of those who have none."
	if session && n.hasFewValues() && !n.is(namedLikeSession) {
		c.evidence += " The origin sets it, so it is taken for a session. If it is only a preference, move it to cookie-key."
	}
	p.suggest(c)
}

// isUnused reports whether a section's pages were seen not to depend on a cookie that will not be ignored.
func (p *plan) isUnused(n *nameTally, a area) bool {
	return a.id != anywhere && p.cell(n, a).same >= leastSame && !p.ledger.found(differed, n.name, a.id) && !p.ledger.found(inDoubt, n.name, a.id)
}

// noteVaryCookie reports the sections where Vary: Cookie gives each session a copy of the same page.
func (p *plan) noteVaryCookie(n *nameTally) {
	areas := p.printable(func(a area) bool { return a.stated > 0 && a.variesOnCookie*2 > a.pages && p.isUnused(n, a) })
	if len(areas) > 0 && n.senders.len() >= crowd {
		p.note("The origin sends Vary: Cookie for %s, so each holder of %s has their own copy, although that cookie never changed a sampled page there. "+
			"Only if no page there is ever personal, remove Cookie from Vary at the origin, and then ask for advice again.", listed(globsOf(areas)), n.text)
	}
}

// noteVary reports a Vary field that makes no difference. No setting takes a field out of Vary.
func (p *plan) noteVary(n *nameTally, vetoed bool) {
	if !vetoed && p.hasNoEffect(n) && !p.ledger.found(inDoubt, n.name, anywhere) {
		p.note("The origin sends Vary: %s, so each value has its own copy, but %s of it for %s never changed the response. No setting can "+
			"safely override that: remove %s from Vary at the origin.", n.text, atLeast(&n.values, "value"), atLeast(&n.pages, "page"), n.text)
	}
}
