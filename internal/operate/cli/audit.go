package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/herdgate/herdgate/internal/operate/audit"
)

const auditHelp = `Usage: herdgate audit [flags]

Lists the pages for which one replica served something other than what the origin
answers to the same request, each with what to change. The proxy makes these checks
if HERDGATE_AUDIT is above 0. The exit status is 1 if any page differs by visitor.
`

func (c *command) audit(ctx context.Context) error {
	operands, err := c.parse(auditHelp)
	if err != nil {
		return err
	}
	if len(operands) > 0 {
		return badUsage("want no operand; the proxy chooses the hits to check")
	}
	answer, err := c.endpoints.callAdmin(ctx, http.MethodGet, "/audit", nil, nil)
	if err != nil {
		return err
	}
	var report audit.Report
	if json.Unmarshal(answer.body, &report) != nil || report.Findings == nil {
		return errors.New("the admin port's answer is not an audit report")
	}
	if report.PerMinute == 0 {
		c.warn("the audit is off; set HERDGATE_AUDIT=60 on the proxy to check 60 hits a minute")
	}
	if c.json {
		_, err = c.stdout.Write(answer.body)
	} else {
		c.printAudit(report)
	}
	if err == nil && report.Count(audit.DiffersByVisitor) > 0 {
		return errReported
	}
	return err
}

func (c *command) printAudit(report audit.Report) {
	c.say(fmt.Sprintf("Checked %s: %d could not be compared, and the origin failed for %d.",
		plural(int(report.Checked), "hit"), report.NotComparable, report.Failed))
	if len(report.Findings) == 0 && report.Checked > report.NotComparable+report.Failed {
		c.say("No wrong page was found.")
	}
	for _, finding := range report.Findings {
		c.say("")
		c.say(fmt.Sprintf("%s %s", finding.Kind, finding.URL))
		if len(finding.Names) > 0 {
			c.say("  Left out by the cache: " + strings.Join(finding.Names, ", "))
		}
		c.say("  Last seen: " + finding.LastSeen.Format(time.RFC3339))
		c.say("  " + finding.Advice)
	}
}
