package main

import (
	"slices"
	"strings"
	"testing"
)

func TestSurprises(t *testing.T) {
	expected, err := parseExpectations(`
- {reason: on purpose, tests: [known, mended, renamed]}
- {reason: a safe default, setup: defaults, tests: [cookie]}
`)
	if err != nil {
		t.Fatal(err)
	}
	verdicts := []verdict{
		{ID: "fine", Kind: kindRequired, Passed: true},
		{ID: "known", Kind: kindRequired},
		{ID: "question", Kind: kindCheck},
		{ID: "mended", Kind: kindOptimal, Passed: true},
		{ID: "cookie", Group: "headers", Kind: kindOptimal, Cause: "not cached"},
	}
	want := []string{
		"listed, but passes: mended",
		"fails, but is not listed: cookie (headers, optimal): not cached",
		"listed, but is no required or optimal test that ran: renamed",
	}
	if got := expected.surprises("lane", verdicts); !slices.Equal(got, want) {
		t.Errorf("lane: %q", got)
	}
	if got := expected.surprises("defaults", verdicts); !slices.Equal(got, []string{want[0], want[2]}) {
		t.Errorf("defaults: %q", got)
	}
	if got := score(verdicts); got != "required 1 of 2, optimal 1 of 2, check 0 of 1" {
		t.Errorf("score = %q", got)
	}
}

func TestTheListIsChecked(t *testing.T) {
	if _, err := parseExpectations(expectedFailures); err != nil {
		t.Error(err)
	}
	for text, cause := range map[string]string{
		"- {tests: [a]}": "no reason", "- {reason: r, setup: fast}": `"fast"`, "- {reason: r, test: [a]}": "field test",
	} {
		if _, err := parseExpectations(text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s gave %v", text, err)
		}
	}
}
