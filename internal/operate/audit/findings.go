package audit

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/text/mask"
)

const (
	// findingLife is how long a finding is listed after it was last seen.
	findingLife = 24 * time.Hour
	// maxFindings bounds those of each kind. The one seen longest ago makes room.
	maxFindings                 = 200
	maxNames                    = 24
	maxNameLength, maxURLLength = 80, 2 << 10
)

// Report is the answer to GET /audit.
type Report struct {
	// PerMinute is the setting. It is 0 if the audit is off.
	PerMinute int `json:"per_minute"`
	// Checked counts the checks since the start. NotComparable and Failed are those of them that gave no verdict.
	Checked       uint64 `json:"checked"`
	NotComparable uint64 `json:"not_comparable"`
	Failed        uint64 `json:"failed"`
	// Findings has those that differ by visitor first, and of each kind the latest first.
	Findings []Finding `json:"findings"`
	// Results counts the checks by result.
	Results map[Result]uint64 `json:"-"`
}

// Count returns the number of findings of one kind.
func (r Report) Count(kind Result) (count int) {
	for _, finding := range r.Findings {
		if finding.Kind == kind {
			count++
		}
	}
	return count
}

// Finding is a URL for which the cache served a wrong page.
type Finding struct {
	Kind Result `json:"kind"`
	URL  string `json:"url"`
	// Names has the cookies, parameters and fields that the cache left out, the likeliest cause first.
	// Once one of them alone has been seen to change the page, it has only that one.
	Names []string `json:"names"`
	// AgeSeconds is the age of the copy when it was last found wrong.
	AgeSeconds float64   `json:"age_seconds"`
	LastSeen   time.Time `json:"last_seen"`
	// Advice says what to change.
	Advice string `json:"advice"`
}

// name is a request.Part without its value.
type name struct {
	kind request.PartKind
	text string
}

func nameOf(part request.Part) name { return name{part.Kind, cut(part.Name, maxNameLength)} }

// cut returns a copy, which keeps no other part of the request in memory.
func cut(text string, length int) string { return strings.Clone(text[:min(len(text), length)]) }

type finding struct {
	// key is the hash of the entry's key, entry its ID, and spots where its page was wrong.
	key, entry uint64
	spots      []spot
	// untested are those of names that have not been tried alone.
	names, untested []name
	age             time.Duration
	lastSeen        time.Time
	withCredentials bool
}

// findings has them by kind and URL.
type findings map[Result]map[string]*finding

func shownURL(c *check) string { return cut(mask.Credentials(request.URLOf(c.Key)), maxURLLength) }

func (f findings) find(kind Result, c *check) *finding { return f[kind][shownURL(c)] }

// note adds a finding, or renews it. suspects are the parts that may be its cause.
func (f findings) note(kind Result, c *check, at []spot, suspects []request.Part) *finding {
	if f[kind] == nil {
		f[kind] = map[string]*finding{}
	}
	list, url := f[kind], shownURL(c)
	var names []name
	for _, part := range suspects {
		if len(names) < maxNames && !slices.Contains(names, nameOf(part)) {
			names = append(names, nameOf(part))
		}
	}
	known := list[url]
	if known == nil && len(list) == maxFindings {
		delete(list, slices.MinFunc(slices.Collect(maps.Keys(list)), func(a, b string) int { return list[a].lastSeen.Compare(list[b].lastSeen) }))
	}
	// A visitor without the likeliest cause so far shows that there is another.
	if known == nil || len(known.names) > 0 && !slices.Contains(names, known.names[0]) {
		known = &finding{names: names}
		if len(names) > 1 {
			known.untested = slices.Clone(names)
		}
		list[url] = known
	}
	known.key, known.entry, known.spots, known.withCredentials = c.url, c.ID, at, c.WithCredentials
	known.lastSeen, known.age = time.Now(), c.Age()
	return known
}

// tested records whether one name alone changes the page.
func (f *finding) tested(suspect name, isCause bool) {
	f.untested, f.lastSeen = slices.DeleteFunc(f.untested, func(n name) bool { return n == suspect }), time.Now()
	if isCause {
		f.names, f.untested = []name{suspect}, nil
	}
}

// Report lists the findings of the last day, without those whose page has since been seen to change by itself.
func (a *Auditor) Report() Report {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	report := Report{
		PerMinute: a.perMinute, NotComparable: a.results[NotComparable], Failed: a.results[Failed],
		Findings: []Finding{}, Results: maps.Clone(a.results),
	}
	for _, count := range a.results {
		report.Checked += count
	}
	for kind, list := range a.findings {
		for url, found := range list {
			if !a.stands(kind, found) || kind == ChangedWithoutPurge && a.explainedByVisitor(url, found) {
				continue
			}
			names := []string{}
			for _, n := range found.names {
				names = append(names, n.text)
			}
			report.Findings = append(report.Findings, Finding{
				Kind: kind, URL: url, Names: names, AgeSeconds: found.age.Seconds(), LastSeen: found.lastSeen, Advice: found.advice(kind),
			})
		}
	}
	slices.SortFunc(report.Findings, func(a, b Finding) int {
		return cmp.Or(cmp.Compare(b.Kind, a.Kind), b.LastSeen.Compare(a.LastSeen), cmp.Compare(a.URL, b.URL))
	})
	return report
}

func (a *Auditor) stands(kind Result, found *finding) bool {
	return found != nil && time.Since(found.lastSeen) <= findingLife && !a.evidence.doubts(kind, found.key, found.spots)
}

// explainedByVisitor reports whether a copy that seemed old is one that differs by visitor at the same spots.
func (a *Auditor) explainedByVisitor(url string, changed *finding) bool {
	personal := a.findings[DiffersByVisitor][url]
	return a.stands(DiffersByVisitor, personal) && personal.entry == changed.entry && slices.Equal(personal.spots, changed.spots)
}

func (f *finding) advice(kind Result) string {
	const sharedCopy = " The copy was fetched with one visitor's cookie or token, so it may be that visitor's own page: " +
		"check HERDGATE_COOKIE_REQUESTS and HERDGATE_TOKEN_REQUESTS."
	advice := fmt.Sprintf("The origin had a newer page than the copy, which was %s old. "+
		"Have the application purge this URL or one of its tags when the page changes, or shorten its lifetime.", f.age.Round(time.Second))
	if kind == DiffersByVisitor {
		advice = causeAndRemedy(f.names)
	}
	if f.withCredentials {
		advice += sharedCopy
	}
	return advice
}

func causeAndRemedy(names []name) string {
	first := names[0]
	what := map[request.PartKind]string{request.PartCookie: "cookie", request.PartParameter: "parameter", request.PartField: "field"}[first.kind]
	cause := fmt.Sprintf("The page depends on the %s %s, which the cache leaves out.", what, first.text)
	if len(names) > 1 {
		cause = fmt.Sprintf("The page depends on something that the cache leaves out, most likely the %s %s.", what, first.text)
	}
	return cause + " " + map[request.PartKind]string{
		request.PartCookie: "If it is a choice that many visitors share, such as a currency, add it to HERDGATE_COOKIE_KEY. " +
			"If it says who the visitor is, add it to HERDGATE_COOKIE_BYPASS. Take it out of HERDGATE_COOKIE_IGNORE.",
		request.PartParameter: "Take it out of HERDGATE_QUERY_IGNORE.",
		request.PartField:     "Have the origin list it in Vary, or add it to HERDGATE_HEADER_KEY.",
	}[first.kind] + " Then purge the page."
}
