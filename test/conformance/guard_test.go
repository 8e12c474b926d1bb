package main

import (
	"slices"
	"testing"
)

func TestChangesListsOnlyVerdictsThatDiffer(t *testing.T) {
	before := []verdict{{ID: "kept", Passed: true}, {ID: "lost", Passed: true}, {ID: "gained"}, {ID: "never"}}
	after := []verdict{{ID: "kept", Passed: true}, {ID: "lost", Group: "other", Kind: kindOptimal, Cause: "not cached"}, {ID: "gained", Passed: true}, {ID: "never"}}
	if got, want := changes(before, after), []string{"fails: lost (other, optimal): not cached", "passes: gained"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
