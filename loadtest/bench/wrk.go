package main

import (
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"strconv"
	"strings"
	"time"
)

//go:embed traffic.lua
var trafficScript []byte

// wrkOutcome is the line that traffic.lua prints. Times are in microseconds.
type wrkOutcome struct {
	Requests     int64 `json:"requests"`
	Bytes        int64 `json:"bytes"`
	Microseconds int64 `json:"microseconds"`
	P99          int64 `json:"p99"`
	SocketErrors int64 `json:"socketErrors"`
	StatusErrors int64 `json:"statusErrors"`
	Timeouts     int64 `json:"timeouts"`
}

// runWrk sends one round of traffic. The same seed draws the same keys.
func runWrk(script, address string, load traffic, duration time.Duration, seed int) (wrkOutcome, error) {
	limit, cancel := context.WithTimeout(context.Background(), duration+patience)
	defer cancel()
	scheme := "http://"
	if load.protocol.secure() {
		scheme = "https://"
	}
	whole := ""
	if load.prefix == graphQLPrefix {
		whole = queryRequest(load.path(0))
	}
	output, err := exec.CommandContext(limit, "wrk",
		"--threads", "1", "--connections", strconv.Itoa(connections), "--timeout", "10s",
		"--duration", strconv.Itoa(int(duration.Seconds())), "--script", script, scheme+address, "--",
		string(load.pattern), load.prefix, requestTail(load.fields()), strconv.Itoa(load.keys), strconv.Itoa(load.groups), strconv.Itoa(seed), whole,
	).CombinedOutput()
	if err != nil {
		return wrkOutcome{}, fmt.Errorf("wrk: %w: %s", err, output)
	}
	outcome, err := parseWrk(string(output))
	if err != nil {
		return outcome, err
	}
	if !load.conditional {
		return outcome, outcome.check(bodySize(load.prefix))
	}
	if outcome.Requests > 0 && outcome.Bytes/outcome.Requests >= int64(bodySize(load.prefix)) {
		return outcome, fmt.Errorf("wrk read %d bytes a response, too many for a 304", outcome.Bytes/outcome.Requests)
	}
	return outcome, outcome.check(0)
}

func parseWrk(output string) (wrkOutcome, error) {
	var outcome wrkOutcome
	for line := range strings.Lines(output) {
		if encoded, found := strings.CutPrefix(line, "outcome "); found {
			if err := json.Unmarshal([]byte(encoded), &outcome); err != nil {
				return outcome, fmt.Errorf("wrk printed %q: %w", line, err)
			}
			return outcome, nil
		}
	}
	return outcome, fmt.Errorf("wrk printed no outcome: %s", output)
}

// check fails a round whose responses were not whole, successful ones of the given size.
func (outcome wrkOutcome) check(bodySize int) error {
	switch {
	case outcome.SocketErrors+outcome.StatusErrors+outcome.Timeouts > 0:
		return fmt.Errorf("wrk saw %d socket errors, %d error statuses and %d time-outs in %d requests",
			outcome.SocketErrors, outcome.StatusErrors, outcome.Timeouts, outcome.Requests)
	case outcome.Requests == 0:
		return errors.New("wrk got no response")
	case outcome.Bytes < outcome.Requests*int64(bodySize):
		return fmt.Errorf("wrk read %d bytes a response, less than the body's %d", outcome.Bytes/outcome.Requests, bodySize)
	}
	return nil
}
