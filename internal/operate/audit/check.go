package audit

import (
	"bytes"
	"context"
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/compress"
	"github.com/herdgate/herdgate/internal/cache/graphql"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/text/mask"
)

// Result is the outcome of a check, and a metric's label. The last two exported ones are also the kinds of Finding.
type Result string

// The results.
const (
	// Same means that the origin's answer is the one that was served, apart from nonces and times.
	Same Result = "same"
	// NotComparable means that the page is too large, is a one-time link, changes by itself, or needs more checks.
	NotComparable Result = "not-comparable"
	// Failed means that the origin gave an error or no response.
	Failed              Result = "failed"
	DiffersByVisitor    Result = "differs-by-visitor"
	ChangedWithoutPurge Result = "changed-without-purge"

	// These are not counted: the entry was purged or has expired, and the origin was busy.
	resultGone Result = "gone"
	resultBusy Result = "busy"
)

// Results lists those that are counted.
var Results = []Result{Same, NotComparable, Failed, DiffersByVisitor, ChangedWithoutPurge}

// check is one hit on its way through at most three calls: as the visitor, as a stranger, and as the visitor again.
type check struct {
	*Hit
	url    uint64
	echoes *regexp.Regexp

	served, visitor, stranger Answer
	// The pages are of those three answers.
	servedPage, visitorPage, strangerPage page
	// wrong is where the visitor's answer differs from the served one, and personal where it differs from the stranger's.
	wrong, personal spots
	// wrongForOthers says that the copy is right for this visitor, and wrong is where an earlier check found it wrong for another.
	wrongForOthers bool
}

// check also reports whether the same request should be checked again soon.
func (a *Auditor) check(ctx context.Context, hit *Hit) (result Result, again bool) {
	c := &check{Hit: hit, url: hash(hit.Key)}
	result = c.compareWithVisitor(ctx)
	if result == Same && len(c.LeftOut) > 0 {
		c.wrong = a.foundChanged(c)
		c.wrongForOthers = len(c.wrong) > 0
	}
	if c.wrongForOthers { // so the origin has not changed the page: the copy was made for a visitor like this one
		c.visitorPage = readPage(c.visitor, c.echoes)
	} else if result != "" {
		return result, false
	}
	c.stranger, result = c.ask(ctx, nil)
	if result != "" {
		return result, false
	}
	if c.stranger.Status != c.visitor.Status && c.stranger.Status != c.served.Status && !c.WithCredentials {
		return NotComparable, false // a firewall may refuse a request that is not a browser's
	}
	c.strangerPage = readPage(c.stranger, c.echoes)
	c.personal = differences(c.visitorPage, c.strangerPage)
	if suspect, found := a.nextSuspect(c); found {
		return a.testSuspect(ctx, c, suspect)
	}
	repeat, result := c.ask(ctx, c.LeftOut)
	if result != "" {
		return result, false
	}
	if !c.Current() { // the purge for a change comes a moment after the change
		return resultGone, false
	}
	return a.weigh(c, differences(c.visitorPage, readPage(repeat, c.echoes)))
}

// compareWithVisitor makes the first call. It returns no result if the answers differ.
func (c *check) compareWithVisitor(ctx context.Context) (result Result) {
	if !c.Whole || c.mayWorkOnce() {
		return NotComparable
	}
	stored, held := c.Served()
	if !held || !c.Current() {
		return resultGone
	}
	c.served, result = decoded(stored)
	if result != "" {
		return result
	}
	c.visitor, result = c.ask(ctx, c.LeftOut)
	if result != "" {
		return result
	}
	if c.Target.URI != request.TargetOf(c.Key).URI {
		c.echoes = echoPattern(c.Target.URI)
	}
	if c.visitor.Status == c.served.Status && bytes.Equal(c.visitor.Body, c.served.Body) && c.visitor.Header.Get("Location") == c.served.Header.Get("Location") {
		return Same
	}
	c.servedPage, c.visitorPage = readPage(c.served, c.echoes), readPage(c.visitor, c.echoes)
	c.wrong = differences(c.visitorPage, c.servedPage)
	if len(c.wrong) == 0 {
		return Same
	}
	return ""
}

// ask returns a decoded answer, or else the result of the check.
func (c *check) ask(ctx context.Context, parts []request.Part) (Answer, Result) {
	answer, err := c.Ask(ctx, parts)
	switch {
	case errors.Is(err, ErrBusy):
		return answer, resultBusy
	case err != nil, policy.IsFailure(answer.Status):
		return answer, Failed
	}
	answer, result := decoded(answer)
	if result == "" && c.GraphQL && graphql.ReadAnswer(bytes.NewReader(answer.Body)) == graphql.Failed {
		return answer, Failed
	}
	return answer, result
}

// mayWorkOnce reports whether the URL has a secret. The variables of a GraphQL query and the
// signature of a Symfony fragment look like one, but are meant to be sent again.
func (c *check) mayWorkOnce() bool {
	uri := c.Target.URI
	dropsParameter := slices.ContainsFunc(c.LeftOut, func(p request.Part) bool { return p.Kind == request.PartParameter })
	repeatable := !dropsParameter && (c.GraphQL || strings.Contains(uri, "/_fragment?"))
	return !repeatable && mask.Credentials(uri) != uri
}

func decoded(answer Answer) (Answer, Result) {
	if len(answer.Body) > MaxBody {
		return answer, NotComparable
	}
	coding := strings.Join(answer.Header["Content-Encoding"], ",")
	if coding == "" || coding == "identity" {
		return answer, ""
	}
	var err error
	answer.Body, err = compress.Decode(coding, answer.Body, MaxBody)
	if err != nil {
		return answer, NotComparable
	}
	return answer, ""
}

// weigh decides what the differences mean. noise is where two answers to the visitor's request differed.
func (a *Auditor) weigh(c *check, noise spots) (result Result, again bool) {
	if len(c.LeftOut) == 0 { // then the stranger's request was the same too
		for at := range c.personal {
			noise[at] = true
		}
	}
	steady := !noise.inWords()
	wrong := c.wrong.where(func(at spot) bool { return !noise.covers(at) })
	byVisitor := wrong.where(c.personal.covers)
	changed := wrong.where(func(at spot) bool {
		// Where content is random, an element that only some pages have says nothing.
		return steady || c.servedPage[at.place] != nil && c.visitorPage[at.place] != nil
	})

	a.mutex.Lock()
	defer a.mutex.Unlock()
	a.evidence.addNoise(c.url, noise)
	kind, at, weight, suspects := ChangedWithoutPurge, changed.some(), weakWeight, []request.Part(nil)
	switch {
	case len(byVisitor) > 0:
		kind, at, suspects = DiffersByVisitor, byVisitor.some(), c.LeftOut
		if shown := c.shownParts(); len(shown) > 0 && steady {
			weight = certainWeight
			suspects = append(shown, slices.DeleteFunc(slices.Clone(suspects), func(p request.Part) bool { return slices.Contains(shown, p) })...)
		} else if policy.SaysPrivate(c.visitor.Header) && !policy.SaysPrivate(c.stranger.Header) && steady {
			weight = certainWeight
		}
	case c.wrongForOthers:
		return Same, false
	case len(changed) > 0 && steady:
		weight = firmWeight
	case len(changed) == 0 && steady:
		return Same, false
	}
	a.evidence.add(kind, c.url, at, weight)
	if belief := a.evidence.judge(kind, c.url, at); belief != believed {
		return NotComparable, belief == open
	}
	found := a.findings.note(kind, c, at, suspects)
	return kind, len(found.untested) > 0
}

// shownParts returns the parts whose value the visitor's page has more often than the stranger's.
func (c *check) shownParts() (shown []request.Part) {
	const shortestValue, mostParts = 3, 64
	visitor, stranger := bytes.ToLower(c.visitor.Body), bytes.ToLower(c.stranger.Body)
	for _, part := range c.LeftOut[:min(len(c.LeftOut), mostParts)] {
		value := []byte(strings.ToLower(part.Value))
		if len(value) >= shortestValue && part.Kind != request.PartParameter && !part.Common && bytes.Count(visitor, value) > bytes.Count(stranger, value) {
			shown = append(shown, part)
		}
	}
	return shown
}

// foundChanged returns where this very copy was found to differ from the origin's page, if it was.
func (a *Auditor) foundChanged(c *check) spots {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	at := spots{}
	if known := a.findings.find(ChangedWithoutPurge, c); known != nil && known.entry == c.ID {
		for _, one := range known.spots {
			at[one] = true
		}
	}
	return at
}

// nextSuspect returns a part of this request that may be the cause of its URL's finding, and has not been tried alone.
func (a *Auditor) nextSuspect(c *check) (suspect request.Part, found bool) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	known := a.findings.find(DiffersByVisitor, c)
	if known == nil || known.key != c.url || !slices.ContainsFunc(known.spots, c.personal.covers) {
		return suspect, false
	}
	for _, untested := range known.untested {
		if i := slices.IndexFunc(c.LeftOut, func(p request.Part) bool { return nameOf(p) == untested }); i >= 0 {
			return c.LeftOut[i], true
		}
	}
	return suspect, false
}

// testSuspect uses the third call for a stranger's request with one part of the visitor's. If that gets the visitor's page, the part is the cause.
func (a *Auditor) testSuspect(ctx context.Context, c *check, suspect request.Part) (result Result, again bool) {
	answer, result := c.ask(ctx, []request.Part{suspect})
	if result != "" {
		return result, false
	}
	remaining := differences(c.visitorPage, readPage(answer, c.echoes))

	a.mutex.Lock()
	defer a.mutex.Unlock()
	known := a.findings.find(DiffersByVisitor, c)
	isCause := slices.ContainsFunc(known.spots, func(at spot) bool { return c.personal.covers(at) && !remaining.covers(at) })
	known.tested(nameOf(suspect), isCause)
	return DiffersByVisitor, len(known.untested) > 0
}
