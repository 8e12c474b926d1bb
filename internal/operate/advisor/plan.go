package advisor

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"github.com/herdgate/herdgate/internal/config"
)

const (
	// leastSamples is how many responses of a route it takes to suggest a change that shares more.
	leastSamples = 50
	// leastAddresses is how many client addresses the evidence must come from, if the traffic has twice as many.
	leastAddresses = 4
	// maxListed bounds the names in one setting or note, and the paths that get a lifetime one by one.
	maxListed = 32
)

// The settings that the advisor changes, as the file names them.
const (
	setApp            = "app"
	setPreserveHost   = "preserve-host"
	setCache          = "cache"
	setQueryIgnore    = "query-ignore"
	setCookieIgnore   = "cookie-ignore"
	setCookieKey      = "cookie-key"
	setCookieBypass   = "cookie-bypass"
	setCookieRequests = "cookie-requests"
	setTokenRequests  = "token-requests"
	setDefaultTTL     = "default-ttl"
)

// change sets one setting, or adds one name to a list.
type change struct {
	setting, value string
	// name is the id of a list's value.
	name id
	// It holds only in these areas if there are any, and otherwise everywhere but in except.
	only, except []area
	evidence     string
	// gain is the share of the route's requests that it turns into hits. A change that keeps pages apart has a loss.
	gain float64
}

// area is a section or a path that can be printed.
type area struct {
	id id
	*areaTally
}

func (c *change) holdsAt(p place) bool {
	has := func(a area) bool { return a.id == p.section || a.id == p.path }
	return !slices.ContainsFunc(c.except, has) && (len(c.only) == 0 || slices.ContainsFunc(c.only, has))
}

// plan is the advice for one route.
type plan struct {
	advisor *Advisor
	route   *Route
	ledger  *ledger
	totals  *routeTally
	// names and areas are the route's, the most used first. areas has the unprintable ones too.
	names  []*nameTally
	areas  []area
	visits []visit

	// preset has the settings of the suggested preset, or is nil.
	preset  *config.Settings
	changes []*change
	notes   []string
	// expected is the hit rate of a replay of the visits with all changes, and unchanged that of one with none.
	expected, unchanged float64
}

func (a *Advisor) planFor(r *Route, l *ledger, visits []visit) *plan {
	p := &plan{advisor: a, route: r, ledger: l, totals: cmp.Or(l.routes[r], &routeTally{})}
	for _, v := range visits {
		if v.route == r {
			p.visits = append(p.visits, v)
		}
	}
	for key, n := range l.names {
		if key.route == r {
			p.names = append(p.names, n)
		}
	}
	for key, t := range l.areas {
		if key.route == r {
			p.areas = append(p.areas, area{key.id, t})
		}
	}
	slices.SortFunc(p.names, func(a, b *nameTally) int { return cmp.Or(b.carried-a.carried, cmp.Compare(a.text, b.text)) })
	slices.SortFunc(p.areas, func(a, b area) int { return cmp.Or(b.samples-a.samples, cmp.Compare(a.glob, b.glob)) })
	if p.totals.samples > 0 && !r.neverCached {
		p.decide()
	}
	return p
}

func (p *plan) decide() {
	p.planApp()
	p.planPreserveHost()
	p.planLifetimes()
	p.planTokens()
	if p.totals.samples < leastSamples {
		p.note("Too little evidence to judge parameters, cookies or lifetimes: %s from the origin, and it takes %d.",
			count(p.totals.samples, "response"), leastSamples)
	} else {
		p.planNames()
		p.planCache()
		p.noteLimits()
	}
	p.estimate()
}

func (p *plan) suggest(c change) { p.changes = append(p.changes, &c) }

func (p *plan) note(format string, arguments ...any) {
	p.notes = append(p.notes, fmt.Sprintf(format, arguments...))
}

func (p *plan) suggests(setting string) int {
	return len(slices.DeleteFunc(slices.Clone(p.changes), func(c *change) bool { return c.setting != setting }))
}

// isWidespread keeps one client from supplying the evidence, as far as addresses tell clients apart.
func (p *plan) isWidespread(addresses *few) bool {
	return addresses.len() >= min(leastAddresses, (p.totals.addresses.len()+1)/2)
}

// printable returns the areas that keep accepts and a route can name.
func (p *plan) printable(keep func(area) bool) []area {
	return slices.DeleteFunc(slices.Clone(p.areas), func(a area) bool { return a.glob == "" || !keep(a) })
}

func (p *plan) planCache() {
	if p.route.settings.Cache {
		return
	}
	stored, pages := 0, 0
	for _, a := range p.areas {
		stored, pages = stored+a.stored, pages+a.pages
	}
	if stored == 0 && p.suggests(setDefaultTTL)+p.suggests(setApp) == 0 {
		if pages > 0 && !slices.ContainsFunc(p.names, p.keepsPagesOut) { // planNames has named such a cookie
			p.note("Turning the cache on would gain nothing: none of the %s may be stored.", count(pages, "sampled page"))
		}
		return
	}
	p.suggest(change{
		setting: setCache, value: "on",
		evidence: fmt.Sprintf("%s of %s may be stored as the origin sends them.", number(stored), count(pages, "sampled page")),
	})
}

func (p *plan) noteLimits() {
	if t := p.totals; t.changing > 0 {
		p.note("%s of %s changed by themselves, as a page with a timestamp or a nonce does. They give no evidence.",
			number(t.changing), count(t.pages, "compared page"))
	}
	if p.totals.addresses.len() < many && p.suggests(setQueryIgnore)+p.suggests(setCookieIgnore)+p.suggests(setDefaultTTL) > 0 {
		p.note("All of this traffic came from %s, so one client could have shaped the evidence, and a page that depends on "+
			"the address would not show it. Behind a balancer, set trusted-proxies.", count(p.totals.addresses.len(), "client address"))
	}
}

func number(n int) string { return humanize.Comma(int64(n)) }

func count(n int, noun string) string { return english.Plural(n, noun, "") }

// atLeast words the size of a set that stops counting.
func atLeast(f *few, noun string) string {
	if f.len() == many {
		return fmt.Sprintf("%d or more %s", many, english.PluralWord(many, noun, ""))
	}
	return count(f.len(), noun)
}

func listed(texts []string) string {
	if len(texts) > maxListed {
		return fmt.Sprintf("%s and %d more", strings.Join(texts[:maxListed], ", "), len(texts)-maxListed)
	}
	return strings.Join(texts, ", ")
}
