package advisor

import (
	"fmt"
	"math"

	"github.com/herdgate/herdgate/internal/text/printable"
	"github.com/herdgate/herdgate/store"
)

// Report is the answer to GET /advice. Rates and gains are shares of the sampled requests.
type Report struct {
	// Requests and Responses count what was sampled of clients' requests and origins' responses.
	Requests  int `json:"requests"`
	Responses int `json:"responses"`
	// HitRate was measured. ExpectedHitRate adds what a replay gains with the suggestions.
	HitRate         float64      `json:"hit_rate"`
	ExpectedHitRate float64      `json:"expected_hit_rate"`
	Suggestions     []Suggestion `json:"suggestions"`
	Notes           []string     `json:"notes"`
	// File is the configuration in force, without secrets, and with the suggestions and notes.
	File string `json:"file"`
}

// Suggestion sets one setting, or adds one name to a list.
type Suggestion struct {
	// Route is empty for the top level.
	Route   string `json:"route,omitempty"`
	Setting string `json:"setting"`
	Value   string `json:"value"`
	// It is only for Paths if there are any, and not for ExceptPaths.
	Paths       []string `json:"paths,omitempty"`
	ExceptPaths []string `json:"except_paths,omitempty"`
	Evidence    string   `json:"evidence"`
	// Gain is what the hit rate would lose if this suggestion alone were left out.
	Gain float64 `json:"gain"`
}

// Report works out the advice. Use must have been called.
func (a *Advisor) Report(stats store.Stats) (Report, error) {
	a.judging.Lock()
	defer a.judging.Unlock()
	// The open window goes into a copy, since its later samples may yet explain a difference.
	open := a.settle()
	l, top := a.ledger.clone(), a.top.Load()
	a.judge(open, l)

	visits := a.trace.latest(top.all())
	report := Report{Requests: len(visits), Suggestions: []Suggestion{}, Notes: []string{}}
	share := func(n int) float64 { return float64(n) / float64(max(len(visits), 1)) }
	hits := 0
	for _, v := range visits {
		if v.hit {
			hits++
		}
	}
	report.HitRate, report.ExpectedHitRate = share(hits), share(hits)

	plans := map[*Route]*plan{}
	for _, r := range top.all() {
		p := a.planFor(r, l, visits)
		for _, c := range p.changes {
			c.gain *= share(len(p.visits))
		}
		report.ExpectedHitRate += (p.expected - p.unchanged) * share(len(p.visits))
		report.add(p, r != top)
		plans[r] = p
	}
	memory := a.memory.advise(top.settings.MemorySize, stats, 1-report.HitRate)
	if memory != nil {
		report.Suggestions = append(report.Suggestions, memory.suggestion(""))
		report.ExpectedHitRate += memory.gain
	}
	report.ExpectedHitRate = min(max(report.ExpectedHitRate, 0), 1)
	if report.Responses == 0 {
		report.Notes = append(report.Notes, "Too little evidence: no response from an origin has been sampled yet.")
	}
	if l.vetoes.crowded() || l.findings.crowded() || a.issued.crowded() {
		report.Notes = append(report.Notes, "So many names have been ruled out that harmless ones are now ruled out with them. A restart clears that.")
	}
	var err error
	report.File, err = writeFile(&report, top, plans, memory)
	return report, err
}

func (r *Report) add(p *plan, isRoute bool) {
	name, prefix := "", ""
	if isRoute {
		name = p.route.match.String()
		prefix = "Route " + printable.Line(name) + ": "
	}
	r.Responses += p.totals.samples
	for _, c := range p.changes {
		r.Suggestions = append(r.Suggestions, c.suggestion(name))
	}
	for _, note := range p.notes {
		r.Notes = append(r.Notes, prefix+note)
	}
}

func (c *change) suggestion(route string) Suggestion {
	return Suggestion{
		Route: route, Setting: c.setting, Value: c.value, Paths: globsOf(c.only), ExceptPaths: globsOf(c.except), Evidence: c.evidence, Gain: c.gain,
	}
}

func globsOf(areas []area) (globs []string) {
	for _, a := range areas {
		globs = append(globs, a.glob)
	}
	return globs
}

func (c *change) comment() string {
	switch points := math.Round(c.gain*1000) / 10; {
	case points > 0:
		return fmt.Sprintf("%s Expected gain: %g points of hit rate.", c.evidence, points)
	case points < 0:
		return fmt.Sprintf("%s This keeps pages right, and costs %g points of hit rate.", c.evidence, -points)
	}
	return c.evidence + " Expected gain: none in hit rate, on this sample."
}
