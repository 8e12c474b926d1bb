package main

import (
	_ "embed"
	"fmt"
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

//go:embed expected-failures.yaml
var expectedFailures string

// expectation is a group of tests that fail for one reason.
type expectation struct {
	Reason string
	Setup  string // empty for every setup
	Tests  []string
}

type expectations []expectation

func parseExpectations(text string) (expectations, error) {
	var parsed expectations
	decoder := yaml.NewDecoder(strings.NewReader(text))
	decoder.KnownFields(true)
	if err := decoder.Decode(&parsed); err != nil {
		return nil, fmt.Errorf("expected-failures.yaml: %w", err)
	}
	for _, group := range parsed {
		if group.Reason == "" {
			return nil, fmt.Errorf("expected-failures.yaml: no reason for %v", group.Tests)
		}
		if group.Setup != "" && !slices.ContainsFunc(setups, func(s setup) bool { return s.name == group.Setup }) {
			return nil, fmt.Errorf("expected-failures.yaml: no setup is named %q", group.Setup)
		}
	}
	return parsed, nil
}

// surprises describes each way in which the verdicts of a setup differ from the list.
func (e expectations) surprises(setupName string, verdicts []verdict) (found []string) {
	listed := map[string]bool{}
	for _, group := range e {
		if group.Setup == "" || group.Setup == setupName {
			for _, id := range group.Tests {
				listed[id] = true
			}
		}
	}
	for _, result := range verdicts {
		switch {
		case result.Kind == kindCheck:
			continue
		case result.Passed && listed[result.ID]:
			found = append(found, "listed, but passes: "+result.ID)
		case !result.Passed && !listed[result.ID]:
			found = append(found, "fails, but is not listed: "+result.String())
		}
		delete(listed, result.ID)
	}
	for _, id := range slices.Sorted(maps.Keys(listed)) {
		found = append(found, "listed, but is no required or optimal test that ran: "+id)
	}
	return found
}
