package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"
)

func TestVerdicts(t *testing.T) {
	for _, test := range []struct {
		measured figure
		wanted   bound
		want     verdict
	}{
		{summarize(1.4), atLeast(1.4), met},
		{summarize(1.3, 1.39, 9), atLeast(1.4), missed},
		{summarize(512), atMost(512), met},
		{summarize(513), atMost(512), missed},
		{summarize(447), under(448), met},
		{summarize(448), under(448), missed},
		{summarize(0), exactly(0), met},
		{summarize(0.001), exactly(0), missed},
		{summarize(), atMost(1), notMeasured},
	} {
		var result section
		result.judge("", test.measured, test.wanted, 2)
		if got := result.Targets[0].Verdict; got != test.want {
			t.Errorf("%v against %v: %s, want %s", test.measured.Samples, test.wanted, got, test.want)
		}
	}
}

func TestSavedReport(t *testing.T) {
	grid := table{Caption: "Three rounds.", Subject: "Contender", Columns: []column{{"CPU", 1}, {"Rate", 0}}}
	grid.add("a|b", summarize(10, 12.26, 11), summarize(12345.6))
	grid.add("c", summarize(5.01, 5.02), summarize())
	result := section{Workload: "hit", Title: "A hit", Tables: []table{grid}, Failures: []string{"one\ntwo"}}
	result.judge("Near miss", summarize(1.1503), atMost(1.15), 2)
	result.judge("Waiters", summarize(10000), exactly(10000), 0)
	results := report{Command: "bench", Setup: []fact{{"Go", "1.26"}}, Sections: []section{result}}

	directory := t.TempDir()
	if err := results.save(directory); err != nil {
		t.Fatal(err)
	}
	want := "### Setup\n\n| Part | This run |\n|---|---|\n| Command | `bench` |\n| Go | 1.26 |\n\n### A hit (`hit`)\n" + `
Three rounds.

| Contender | CPU | Rate |
|---|---|---|
| a\|b | 11.0 (10.0 to 12.3) | 12,346 |
| c | 5.0 | – |

| Target | Bound | Measured | Verdict |
|---|---|---|---|
| Near miss | ≤ 1.15 | 1.1503 | **missed** |
| Waiters | = 10,000 | 10,000 | met |

**Failed:**

    one
    two

`
	if got := readOrEmpty(filepath.Join(directory, "results.md")); got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
	encoded, err := os.ReadFile(filepath.Join(directory, "results.json"))
	if err != nil {
		t.Fatal(err)
	}
	var decoded report
	if err := json.Unmarshal(encoded, &decoded); err != nil {
		t.Fatal(err)
	}
	if first := decoded.Sections[0]; first.Targets[0].Verdict != missed || first.Tables[0].Rows[0].Figures[0].Samples[1] != 12.26 || decoded.failures() != 1 {
		t.Errorf("the JSON lost something: %s", encoded)
	}
}
