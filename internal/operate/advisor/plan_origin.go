package advisor

import (
	"fmt"
	"strings"

	"github.com/herdgate/herdgate/internal/config"
)

const (
	// leastMarked is how many responses must show an application or the origin's address.
	leastMarked = 5
	// leastUnmarked is how many pages without a mark show that a section belongs to something else.
	leastUnmarked = 3
)

// planApp suggests a preset only if the application seems to serve the whole route, since a preset may give every page a lifetime.
func (p *plan) planApp() {
	found := wordPress
	for candidate := found; candidate < appCount; candidate++ {
		if p.totals.marked[candidate] > p.totals.marked[found] {
			found = candidate
		}
	}
	marked, preset := p.totals.marked[found], apps[found].preset
	if p.route.settings.App != "" || marked < leastMarked {
		return
	}
	evidence := fmt.Sprintf("%s of %s had %s.", number(marked), count(p.totals.documents, "page"), apps[found].sign)
	shared := marked*5 < p.totals.documents*4
	for _, a := range p.areas {
		// WordPress's sign-in and admin pages have no mark.
		shared = shared || a.marked == 0 && a.documents >= leastUnmarked && a.id != anywhere && !strings.HasPrefix(a.glob, "/wp-")
	}
	settings, _, _ := config.Load([]string{"--origin", "localhost:1", "--app", preset}, nil) // it loads, as the presets' own tests show
	if shared {
		warning := ""
		if settings.DefaultTTL > 0 {
			warning = " That preset shares pages that state no lifetime, so set default-ttl: 0 for any that differ between visitors."
		}
		p.note("%s Other pages did not, so give that application's paths a route of their own with app: %s.%s", evidence, preset, warning)
		return
	}
	if found == mediaWiki {
		evidence += " MediaWiki marks every page private unless $wgUseCdn is set."
	}
	p.preset = &settings
	p.suggest(change{setting: setApp, value: preset, evidence: evidence + " The preset has the application's cookies, paths and lifetimes."})
}

// planPreserveHost leaves it to a suggested preset, each of which sets PRESERVE_HOST, unless the operator has turned that off.
func (p *plan) planPreserveHost() {
	turnedOffBy, _ := p.route.settings.Written.Source(setPreserveHost)
	switch named, refused := p.totals.namingOrigin, p.totals.refused; {
	case p.route.settings.PreserveHost, p.suggests(setApp) > 0 && turnedOffBy == "":
	case refused >= leastMarked && refused*10 >= p.totals.samples*9:
		p.suggest(change{setting: setPreserveHost, value: "true", evidence: fmt.Sprintf(
			"%s of %s were 400 or 421, which is how an origin refuses a Host that it does not know. It is now sent its own address there.",
			number(refused), count(p.totals.samples, "response"))})
	case named >= leastMarked:
		p.suggest(change{setting: setPreserveHost, value: "true", evidence: fmt.Sprintf(
			"%s had the origin's own address in a redirect or a page, so the origin builds links from Host. It must accept the site's name there.",
			count(named, "response"))})
	}
}
