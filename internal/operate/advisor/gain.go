package advisor

import (
	"cmp"
	"slices"
	"time"
)

// estimate replays the route's visits with all changes, and without each in turn.
func (p *plan) estimate() {
	if len(p.changes) == 0 {
		return
	}
	without := func(c *change) []*change {
		return slices.DeleteFunc(slices.Clone(p.changes), func(other *change) bool { return other == c })
	}
	for _, c := range slices.Clone(p.changes) {
		idle := c.setting == setCookieKey && p.ledger.names[scoped{p.route, c.name}].differing == 0 && !p.ledger.vetoes.has(c.name)
		if idle && p.replay(p.changes) <= p.replay(without(c)) {
			p.changes = without(c)
		}
	}
	p.expected, p.unchanged = p.replay(p.changes), p.replay(nil)
	for _, c := range p.changes {
		c.gain = p.expected - p.replay(without(c))
	}
}

// replayRules are the rules that a replay applies at one place.
type replayRules struct {
	cache, passCookies, ignoreTracking bool
	defaultTTL                         time.Duration
	// lists has the setting that each added name is in.
	lists map[id]string
	area  *areaTally
}

func (p *plan) rulesAt(at place, changes []*change) *replayRules {
	s := &p.route.settings
	r := &replayRules{
		cache: s.Cache, passCookies: !p.mayPassCookies(), lists: map[id]string{},
		area: cmp.Or(p.ledger.areas[scoped{p.route, at.section}], p.ledger.areas[scoped{p.route, anywhere}], &areaTally{}),
	}
	for _, c := range changes {
		switch {
		case !c.holdsAt(at):
		case c.name != 0:
			r.lists[c.name] = c.setting
		case c.setting == setCache:
			r.cache = true
		case c.setting == setCookieRequests:
			r.passCookies = true
		case c.setting == setDefaultTTL:
			r.defaultTTL, _ = time.ParseDuration(c.value) // it is one of lifetimes
		case c.setting == setApp:
			r.passCookies, r.ignoreTracking, r.defaultTTL = p.preset.CookieRequests == "bypass", true, p.preset.DefaultTTL
		}
	}
	return r
}

// replay returns the hit rate of the visits on a cache that starts empty and evicts nothing. It knows
// how each section's pages are cached, but not each page, and leaves out Vary fields other than Cookie.
func (p *plan) replay(changes []*change) float64 {
	rulesByPath, expiries, writes, hits := map[id]*replayRules{}, map[id]time.Time{}, map[id]id{}, 0.0
	for _, v := range p.visits {
		if !v.read {
			writes[v.page]++ // which purges the page
			continue
		}
		r := rulesByPath[v.path]
		if r == nil {
			r = p.rulesAt(v.place, changes)
			rulesByPath[v.path] = r
		}
		a := r.area
		key, counted, bypass := r.read(v.features)
		stored, lifetime := a.stored, a.lifetime
		if counted != 0 {
			stored = a.stated // any other lifetime is a guess, which does not hold for credentials
		} else if r.defaultTTL > 0 && a.unstated > 0 {
			stored, lifetime = min(stored+a.unstated, a.pages), r.defaultTTL
		}
		if !r.cache || bypass || counted != 0 && r.passCookies || stored == 0 {
			continue
		}
		key = key.and(v.page).and(v.partition).and(writes[v.page])
		varies := a.variesOnCookie*2 > a.pages
		if varies {
			key += counted
		}
		switch expires, seen := expiries[key]; {
		case v.at.Before(expires):
			hits += float64(stored) / float64(a.pages)
		case !seen && counted != 0 && !varies && p.route.settings.CookieRequests == "guard": // the guard leaves it to the next request
			expiries[key] = time.Time{}
		default:
			expiries[key] = v.at.Add(lifetime)
		}
	}
	return hits / float64(max(len(p.visits), 1))
}

// read returns ids for the features in the key and for the cookies that count, which is 0 if there are none.
func (r *replayRules) read(all features) (key, counted id, bypass bool) {
	for _, f := range all {
		switch list := r.lists[f.name]; {
		case f.is(bypassesNow), list == setCookieBypass:
			bypass = true
		case f.is(keyedNow), list == setCookieKey:
			key += f.hash()
		case f.is(ignoredNow), list != "", r.ignoreTracking && f.is(onTrackingList):
		case f.kind == cookie:
			counted += f.hash()
		default:
			key += f.hash()
		}
	}
	return key, counted, bypass
}
