package main

import (
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"regexp"
	"slices"
)

// A program is one that the benchmark runs and does not build.
type program struct {
	command, debianPackage, versionFlag string
}

var (
	wrkProgram     = program{"wrk", "wrk", "--version"}
	h2loadProgram  = program{"h2load", "nghttp2-client", "--version"}
	tasksetProgram = program{"taskset", "util-linux", "--version"}
	perfProgram    = program{"perf", "linux-perf", "--version"}
	redisProgram   = program{"redis-server", "redis-server", "--version"}
	varnishProgram = program{"varnishd", "varnish", "-V"}
	nginxProgram   = program{"nginx", "nginx", "-v"}
	haproxyProgram = program{"haproxy", "haproxy", "-v"}
)

func (wanted program) find() error {
	if _, err := exec.LookPath(wanted.command); err != nil {
		return fmt.Errorf("%s is not on PATH (on Debian or Ubuntu: apt-get install %s)", wanted.command, wanted.debianPackage)
	}
	return nil
}

func (wanted program) version() string {
	// wrk prints its version and then fails, so only the output counts.
	output, _ := exec.Command(wanted.command, wanted.versionFlag).CombinedOutput()
	return parseVersion(string(output))
}

var versionPattern = regexp.MustCompile(`\d+\.\d+\.\d+`)

func parseVersion(output string) string {
	if version := versionPattern.FindString(output); version != "" {
		return version
	}
	return "unknown"
}

// findPrograms names all that is missing at once. A rival that was not asked
// for by name is left out instead, and its targets read "not measured".
func (bench *harness) findPrograms() error {
	// Debian keeps servers in /usr/sbin, which is not on an ordinary user's PATH.
	if err := os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin"); err != nil {
		return err
	}
	missing := []error{wrkProgram.find(), tasksetProgram.find()}
	if bench.perf != "" {
		missing = append(missing, perfProgram.find())
	}
	if slices.ContainsFunc(bench.workloads, func(each workload) bool { return each.name == http2Workload }) {
		missing = append(missing, h2loadProgram.find())
	}
	if len(bench.among(everyHerdgate)) > 0 {
		missing = append(missing, redisProgram.find())
	}
	bench.contenders = slices.DeleteFunc(bench.contenders, func(each contender) bool {
		if each.rival == nil {
			return false
		}
		err := each.rival.find()
		if bench.contendersNamed {
			missing = append(missing, err)
		} else if err != nil {
			log.Printf("leaving out %s: %v", each.name, err)
		}
		return err != nil
	})
	return errors.Join(missing...)
}
