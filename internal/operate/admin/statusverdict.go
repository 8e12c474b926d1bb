package admin

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/operate/metrics"
	"github.com/herdgate/herdgate/store"
)

// severity is how much a statement matters. Each is a class in page/status.css.
type severity string

const (
	severityBad     severity = "bad"     // visitors get errors, old pages or wrong pages
	severityWarning severity = "warning" // visitors are served, but something needs attention
	severityPast    severity = "past"    // it is over, or only for information
	severityGood    severity = "good"
)

var worstFirst = []severity{severityBad, severityWarning, severityPast, severityGood}

// statement is a sentence about the site, and what to do about it.
type statement struct {
	Severity severity `json:"severity"`
	Text     string   `json:"text"`
	Remedy   string   `json:"remedy,omitempty"`
}

const (
	// recoveryShown is how long the page says that an origin has recovered.
	recoveryShown = 5 * time.Minute
	// refusalShown is how long a refused purge needs attention.
	refusalShown = 10 * time.Minute
	// verdictLife is how long an origin counts as failing after its last call, if no other follows.
	verdictLife = 2 * time.Minute
	// redisErrorLife is how long an error from a reachable Redis counts as present. page/status.js has the same figure.
	redisErrorLife = 10 * time.Second
)

// judge answers whether the site is all right, in one line, and lists what else there is to say, the worst first.
func judge(status *statusBody) (verdict statement, details []statement) {
	details = slices.Concat(originStatements(status), clientStatements(status.Recent.Latest), auditStatements(status.Audit), replicaStatements(status),
		purgeStatements(status.refusedPurges))
	slices.SortStableFunc(details, func(a, b statement) int {
		return slices.Index(worstFirst, a.Severity) - slices.Index(worstFirst, b.Severity)
	})
	switch {
	case len(details) > 0 && details[0].Severity != severityPast:
		verdict, details = details[0], details[1:]
		verdict.Text = map[severity]string{severityBad: "The site has a problem. ", severityWarning: "The site needs attention. "}[verdict.Severity] + verdict.Text
	case status.Recent.Requests == 0:
		verdict = statement{Severity: severityPast, Text: "No problem is known, but no request has arrived in the last minute."}
	default:
		verdict = statement{Severity: severityGood, Text: fmt.Sprintf("The site is all right. The cache answered %s of %s in the last minute.",
			spellShare(status.Recent.Hits, status.Recent.Requests), spellCount(status.Recent.Requests, "request"))}
	}
	return verdict, append([]statement{}, details...)
}

func originStatements(status *statusBody) (list []statement) {
	for _, origin := range status.Origins {
		name := "The origin"
		if len(status.Origins) > 1 {
			name += " " + origin.Name
		}
		servers, down := 0, 0
		for _, server := range status.Servers {
			if server.Origin == origin.Name {
				servers++
				if !server.Up {
					down++
				}
			}
		}
		how := describeFailure(origin)
		ago := spell(origin.SinceFailure.Round(time.Second))
		switch {
		case origin.Failing && origin.SinceFailure < verdictLife:
			list = append(list, statement{severityBad,
				fmt.Sprintf("%s is failing: %d of its last %s failed.", name, origin.RecentFailures, spellCount(origin.RecentCalls, "call")),
				fmt.Sprintf("The last failed call %s, %s ago. %s Do not purge until it is repaired: stored copies stand in for it.", how, ago, clientImpact(status.Recent.Traffic))})
		case down > 0 && down == servers:
			list = append(list, statement{severityBad, name + " is failing: it has no server that is up.", clientImpact(status.Recent.Traffic) + " The log has the cause."})
		case origin.Stalled > 0:
			level := severityBad
			if origin.Stalled == 1 { // it may be one slow page
				level = severityWarning
			}
			list = append(list, statement{level,
				fmt.Sprintf("%s has answered nothing for %s, with %s waiting.", name, spell(origin.Silence.Round(time.Second)), spellCount(uint64(origin.Stalled), "call")),
				clientImpact(status.Recent.Traffic)})
		case origin.Failing:
			list = append(list, statement{severityWarning, fmt.Sprintf("%s failed its last call, %s ago, and has not been asked since.", name, ago), "That call " + how + "."})
		case origin.Failures > 0 && origin.SinceOutage < recoveryShown:
			list = append(list, statement{Severity: severityPast, Text: fmt.Sprintf("%s answers again. Its last failed call was %s ago.", name, ago)})
		}
		if down > 0 && down < servers {
			list = append(list, statement{severityWarning, fmt.Sprintf("%s has %d of its %d servers down.", name, down, servers), "The log has the cause."})
		}
	}
	return list
}

func describeFailure(origin metrics.OriginHealth) string {
	switch {
	case origin.LastBroke:
		return "got only part of its body"
	case origin.LastStatus != 0:
		return fmt.Sprintf("got a %d", origin.LastStatus)
	case origin.LastWait >= time.Second:
		return "got no response in " + spell(origin.LastWait.Round(time.Second))
	}
	return "got no response"
}

func clientImpact(minute metrics.Traffic) string {
	if minute.Requests == 0 {
		return "No request has arrived in the last minute."
	}
	return fmt.Sprintf("In the last minute, %s of requests got a stale copy and %s an error.",
		spellShare(minute.Stale, minute.Requests), spellShare(minute.Errors, minute.Requests))
}

// clientStatements judges by what clients got, whatever the cause. Under one error in a hundred is left to the tiles.
func clientStatements(latest metrics.Traffic) (list []statement) {
	add := func(count uint64, level severity, what, remedy string) {
		if count > 0 && 100*count >= latest.Requests {
			text := fmt.Sprintf("%s of requests in the last %d seconds %s.", spellShare(count, latest.Requests), metrics.LatestSeconds, what)
			list = append(list, statement{level, text, remedy})
		}
	}
	add(latest.Shed, severityBad, "were refused with 503", "More requests arrive than the origin's limits let through. The table of reasons names the limit.")
	add(latest.Errors-min(latest.Shed, latest.Errors), severityBad, "got an error", "herdgate tail --result error shows them.")
	add(latest.StaleIfError, severityWarning, "got a stale copy, because the origin failed or was too busy", "")
	return list
}

func replicaStatements(status *statusBody) (list []statement) {
	if status.Redis == "down" {
		list = append(list, statement{severityWarning, "Redis is down.",
			"This replica fetches for itself, and purges do not pass between it and the fleet. Do not restart it: it holds the pending purges."})
	}
	// The page gives the remedy for each kind. Time-outs and lost connections are over once Redis is up.
	if status.Redis == "up" && slices.ContainsFunc(status.RedisProblems, func(p store.RedisProblem) bool {
		return p.AgeSeconds <= redisErrorLife.Seconds() && p.Kind != "connection" && p.Kind != "timeout"
	}) {
		list = append(list, statement{Severity: severityWarning, Text: "Redis refuses some commands."})
	}
	if status.PendingPurges > 0 {
		list = append(list, statement{Severity: severityWarning, Text: "Other replicas still lack " + spellCount(uint64(status.PendingPurges), "purge") + " made here."})
	}
	if !status.Ready {
		list = append(list, statement{Severity: severityWarning, Text: "This replica is warming or draining, and tells balancers that it is not ready."})
	}
	return list
}

// purgeStatements tells of purges that were refused, since most senders ignore the status and their pages stay old.
func purgeStatements(refused httpcache.RefusedPurges) []statement {
	if refused.Count == 0 {
		return nil
	}
	level, ago := severityWarning, time.Since(refused.Last)
	if ago > refusalShown {
		level = severityPast
	}
	return []statement{{level,
		fmt.Sprintf("A purge from %s was refused with %d, %s ago.", refused.From, refused.Status, spell(ago.Round(time.Second))),
		fmt.Sprintf("The cause: %s. Refused since the start: %s.", strings.TrimSuffix(refused.Cause, "."), spellCount(refused.Count, "purge"))}}
}

func spellCount(count uint64, noun string) string {
	return humanize.Comma(int64(count)) + " " + english.PluralWord(int(min(count, 2)), noun, "")
}

// spellShare says 0% only of none, and 100% only of all.
func spellShare(part, whole uint64) string {
	if part > 0 && 100*part < whole {
		return "under 1%"
	}
	return fmt.Sprintf("%d%%", min(100*part/max(whole, 1), 100))
}
