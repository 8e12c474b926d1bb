package main

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/herdgate/herdgate/test/rig"
)

// describe lists the hardware and versions of this run.
func (bench *harness) describe() []fact {
	processors := readOrEmpty("/proc/cpuinfo")
	scratch := "on disk"
	if bench.scratchInMemory {
		scratch = "in memory (tmpfs)"
	}
	facts := []fact{
		{"Date", time.Now().UTC().Format(time.DateOnly)},
		{"Processor", fmt.Sprintf("%s (family %s, model %s), %d cores",
			field(processors, "model name"), field(processors, "cpu family"), field(processors, "model"), runtime.NumCPU())},
		{"Memory", totalMemory()},
		{"Linux", parseVersion(readOrEmpty("/proc/sys/kernel/osrelease"))},
		{"TCP congestion control", strings.TrimSpace(readOrEmpty("/proc/sys/net/ipv4/tcp_congestion_control"))},
		{"Load average at the start", strings.SplitN(readOrEmpty("/proc/loadavg"), " ", 2)[0]},
		{"Cores", fmt.Sprintf("the contender on %s; wrk, the origin and Redis on %s", bench.serverCore, bench.loadCore)},
		{"Go", runtime.Version()},
		{"wrk", fmt.Sprintf("%s, 1 thread, %d connections", wrkProgram.version(), connections)},
	}
	if len(bench.among(everyHerdgate)) > 0 {
		version, err := exec.Command(bench.binary, "--version").Output()
		if err != nil {
			version = []byte("unknown")
		}
		facts = append(facts, fact{herdgate, strings.TrimSpace(string(version))}, fact{"Redis", redisProgram.version()})
	}
	if bench.releasedBinary != "" {
		facts = append(facts, fact{released, "commit " + rig.ReleasedCommit})
	}
	for _, entrant := range bench.contenders {
		if entrant.rival != nil {
			facts = append(facts, fact{entrant.name, entrant.rival.version()})
		}
	}
	return append(facts, fact{"Files of nginx and Varnish", scratch})
}

func totalMemory() string {
	// The kernel's "kB" are kibibytes.
	size, err := humanize.ParseBytes(strings.Replace(field(readOrEmpty("/proc/meminfo"), "MemTotal"), "kB", "KiB", 1))
	if err != nil {
		return "unknown"
	}
	return humanize.IBytes(size)
}

func readOrEmpty(path string) string {
	content, _ := os.ReadFile(path)
	return string(content)
}

// field returns the value on the first "name: value" line of text.
func field(text, name string) string {
	for line := range strings.Lines(text) {
		if key, value, found := strings.Cut(line, ":"); found && strings.TrimSpace(key) == name {
			return strings.TrimSpace(value)
		}
	}
	return "unknown"
}
