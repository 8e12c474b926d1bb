package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/herdgate/herdgate/internal/operate/audit"
)

var (
	auditChecks   = describe("audit_checks_total", "Hits that were compared with the origin's answer, by result.", "result")
	auditFindings = describe("audit_findings", "URLs that herdgate audit lists now, by kind.", "kind")
)

func collectAudit(out chan<- prometheus.Metric, report audit.Report) {
	for _, result := range audit.Results {
		out <- prometheus.MustNewConstMetric(auditChecks, prometheus.CounterValue, float64(report.Results[result]), string(result))
	}
	for _, kind := range []audit.Result{audit.DiffersByVisitor, audit.ChangedWithoutPurge} {
		out <- prometheus.MustNewConstMetric(auditFindings, prometheus.GaugeValue, float64(report.Count(kind)), string(kind))
	}
}
