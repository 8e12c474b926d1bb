package admin

import (
	"net/http"
	"slices"
	"time"

	"github.com/herdgate/herdgate/internal/operate/audit"
)

// changeShown is how long after it was last seen a page that changed without a purge affects the status page's verdict.
const changeShown = 10 * time.Minute

func (s *server) audit(w http.ResponseWriter, _ *http.Request) {
	writeJSON(w, http.StatusOK, s.Cache.Audit())
}

func auditStatements(report audit.Report) (list []statement) {
	const remedy = "The audit, below, says what to change."
	if count := report.Count(audit.DiffersByVisitor); count > 0 {
		list = append(list, statement{severityBad, "Some visitors get a page that is meant for others, on " + spellCount(uint64(count), "URL") + ".", remedy})
	}
	report.Findings = slices.DeleteFunc(slices.Clone(report.Findings), func(f audit.Finding) bool { return time.Since(f.LastSeen) > changeShown })
	if count := report.Count(audit.ChangedWithoutPurge); count > 0 {
		list = append(list, statement{severityWarning, "The origin changed " + spellCount(uint64(count), "page") + " without a purge.", remedy})
	}
	return list
}
