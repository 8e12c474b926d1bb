package main

import (
	"encoding/json"
	"errors"
	"log"
	"os"
	"path/filepath"
)

// A report is all that a run found. Its JSON form is results.json.
type report struct {
	Command  string    `json:"command"`
	Setup    []fact    `json:"setup"`
	Sections []section `json:"sections"`
}

type fact struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// A section is what one workload found.
type section struct {
	Workload string   `json:"workload"`
	Title    string   `json:"title"`
	Tables   []table  `json:"tables"`
	Targets  []target `json:"targets"`
	Failures []string `json:"failures,omitempty"`
	Seconds  float64  `json:"seconds"`
}

type table struct {
	Caption string `json:"caption"`
	// Subject heads the column of row names.
	Subject string   `json:"subject"`
	Columns []column `json:"columns"`
	Rows    []row    `json:"rows"`
}

type column struct {
	Name     string `json:"name"`
	decimals int
}

type row struct {
	Name    string   `json:"name"`
	Figures []figure `json:"figures"`
}

func (grid *table) add(name string, figures ...figure) {
	grid.Rows = append(grid.Rows, row{Name: name, Figures: figures})
}

type verdict string

const (
	met         verdict = "met"
	missed      verdict = "missed"
	notMeasured verdict = "not measured"
	notJudged   verdict = "not judged at this scale"
)

type relation string

const (
	noLess relation = "≥"
	noMore relation = "≤"
	less   relation = "<"
	equal  relation = "="
)

// A bound is what a target asks of a median.
type bound struct {
	Relation relation `json:"relation"`
	Limit    float64  `json:"limit"`
}

func atLeast(limit float64) bound { return bound{noLess, limit} }
func atMost(limit float64) bound  { return bound{noMore, limit} }
func under(limit float64) bound   { return bound{less, limit} }
func exactly(limit float64) bound { return bound{equal, limit} }

func (wanted bound) holds(value float64) bool {
	switch wanted.Relation {
	case noLess:
		return value >= wanted.Limit
	case noMore:
		return value <= wanted.Limit
	case less:
		return value < wanted.Limit
	default:
		return value == wanted.Limit
	}
}

type target struct {
	Name     string  `json:"name"`
	Bound    bound   `json:"bound"`
	Measured figure  `json:"measured"`
	Verdict  verdict `json:"verdict"`
	decimals int
}

// judge adds a target and its verdict.
func (result *section) judge(name string, measured figure, wanted bound, decimals int) {
	outcome := missed
	if len(measured.Samples) == 0 {
		outcome = notMeasured
	} else if wanted.holds(measured.Median) {
		outcome = met
	}
	result.Targets = append(result.Targets, target{name, wanted, measured, outcome, decimals})
}

// withholdVerdicts is for a run that was smaller than its targets state.
func (result *section) withholdVerdicts() {
	for index := range result.Targets {
		result.Targets[index].Verdict = notJudged
	}
}

func (result *section) fail(err error) {
	log.Printf("%s: FAILED: %v", result.Workload, err)
	result.Failures = append(result.Failures, err.Error())
}

func (results report) failures() int {
	count := 0
	for _, result := range results.Sections {
		count += len(result.Failures)
	}
	return count
}

func (results report) save(directory string) error {
	encoded, err := json.MarshalIndent(results, "", "  ")
	if err != nil {
		return err
	}
	return errors.Join(
		os.WriteFile(filepath.Join(directory, "results.json"), append(encoded, '\n'), 0o644),
		os.WriteFile(filepath.Join(directory, "results.md"), []byte(results.markdown()), 0o644),
	)
}
