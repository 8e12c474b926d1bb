package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// runH2load sends one round of requests for one key over HTTP/2, which wrk does
// not speak. Like wrk, it has one request at a time on each connection.
func runH2load(scratch, address string, load traffic, duration time.Duration) (wrkOutcome, error) {
	limit, cancel := context.WithTimeout(context.Background(), duration+patience)
	defer cancel()
	logPath := filepath.Join(scratch, "h2load.log")
	defer func() { _ = os.Remove(logPath) }() // h2load appends to it
	output, err := exec.CommandContext(limit, h2loadProgram.command,
		"--threads", "1", "--clients", strconv.Itoa(connections), "--max-concurrent-streams", "1",
		"--duration", strconv.Itoa(int(duration.Seconds())), "--log-file", logPath,
		"--header", ":authority: "+siteHost, "https://"+address+load.path(0),
	).CombinedOutput()
	if err != nil {
		return wrkOutcome{}, fmt.Errorf("h2load: %w: %s", err, output)
	}
	requestLog, err := os.ReadFile(logPath)
	if err != nil {
		return wrkOutcome{}, err
	}
	outcome, err := parseH2load(string(output), string(requestLog))
	if err != nil {
		return outcome, err
	}
	outcome.Microseconds = duration.Microseconds()
	return outcome, outcome.check(bodySize(load.prefix))
}

var h2loadSummary = regexp.MustCompile(`(?s)Application protocol: h2\n.*?(\d+) succeeded, (\d+) failed, (\d+) errored, (\d+) timeout.*?\((\d+)\) data`)

// parseH2load reads the summary, and a log whose lines are "start status microseconds".
func parseH2load(output, requestLog string) (wrkOutcome, error) {
	var outcome wrkOutcome
	found := h2loadSummary.FindStringSubmatch(output)
	if found == nil {
		return outcome, fmt.Errorf("h2load printed no summary of a run over HTTP/2: %s", output)
	}
	if _, err := fmt.Sscan(strings.Join(found[1:], " "), &outcome.Requests, &outcome.StatusErrors, &outcome.SocketErrors, &outcome.Timeouts, &outcome.Bytes); err != nil {
		return outcome, err
	}
	var latencies []int64
	for line := range strings.Lines(requestLog) {
		var start, status, took int64
		if _, err := fmt.Sscan(line, &start, &status, &took); err != nil {
			return outcome, fmt.Errorf("h2load logged %q: %w", line, err)
		}
		latencies = append(latencies, took)
	}
	slices.Sort(latencies)
	if len(latencies) > 0 {
		outcome.P99 = latencies[len(latencies)*99/100]
	}
	return outcome, nil
}
