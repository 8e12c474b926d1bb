package main

import "time"

// auditWorkload measures what the audit adds to the cost of a hit, its own checks included. Its memory has a test in internal/operate/audit.
func auditWorkload(load traffic) workload {
	return workload{
		name: "audit-hit", title: "1 KiB hit, with and without the audit", contenders: []string{herdgateAudit, herdgate},
		run: race{
			traffic: load, expect: auditedHits, rounds: closeRounds, duration: time.Second,
			goals: []goal{{herdgateAudit, cost, herdgate, atMost(1.02)}},
		}.run,
	}
}
