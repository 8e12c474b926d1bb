package main

import "time"

// advisorWorkload measures what sampling for herdgate advise costs. Its memory has a benchmark in internal/operate/advisor.
func advisorWorkload(name string, load traffic, expected expectation) workload {
	return workload{
		name: "advisor-" + name, title: "1 KiB " + name + ", with and without the advisor", contenders: []string{herdgate, herdgateNoAdvisor},
		run: race{
			traffic: load, expect: expected, rounds: closeRounds, duration: time.Second,
			goals: []goal{{herdgate, cost, herdgateNoAdvisor, atMost(1.03)}},
		}.run,
	}
}
