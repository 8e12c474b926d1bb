package main

import (
	"path/filepath"
	"time"
)

// diskWorkload races hits from files in the page cache. herdgate's memory tier is off.
func diskWorkload(name, size, prefix string, keys int) workload {
	return workload{name: name, title: size + " hit from disk, in the page cache", contenders: []string{herdgate, nginx}, run: race{
		traffic: traffic{pattern: uniformKeys, prefix: prefix, keys: keys}, expect: diskHits, noRedis: true,
		rounds: judgedRounds, duration: time.Second, goals: []goal{{herdgate, cost, nginx, atMost(1)}},
	}.run}
}

// diskFlags come last, so they override the memory size.
func diskFlags(start launch) []string {
	if !start.onDisk {
		return nil
	}
	return []string{"--memory-size=0", "--disk-path=" + filepath.Join(start.Directory, "disk")}
}
