package main

import (
	"fmt"
	"slices"
)

// printGuardChanges runs a setup with COOKIE_REQUESTS=share and with guard, and prints how they differ.
func (s *suite) printGuardChanges(base setup) error {
	var runs [][]verdict
	for _, mode := range []string{"share", "guard"} {
		current := base
		current.flags = append(slices.Clone(base.flags), "--cookie-requests="+mode)
		verdicts, err := s.run(current)
		if err != nil {
			return fmt.Errorf("%s: %w", mode, err)
		}
		fmt.Printf("%-9s %s\n", mode, score(verdicts))
		runs = append(runs, verdicts)
	}
	for _, change := range changes(runs[0], runs[1]) {
		fmt.Println("    with guard, " + change)
	}
	return nil
}

// changes describes each verdict of after that differs from before's.
func changes(before, after []verdict) (found []string) {
	passed := map[string]bool{}
	for _, result := range before {
		passed[result.ID] = result.Passed
	}
	for _, result := range after {
		if result.Passed && !passed[result.ID] {
			found = append(found, "passes: "+result.ID)
		} else if !result.Passed && passed[result.ID] {
			found = append(found, "fails: "+result.String())
		}
	}
	return found
}
