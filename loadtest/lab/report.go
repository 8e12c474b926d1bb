package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/herdgate/herdgate/loadtest/lab/internal/chart"
	"github.com/herdgate/herdgate/loadtest/lab/internal/load"
)

// report is the result of an experiment: what is printed, NAME.json and NAME.svg.
type report struct {
	Name      string   `json:"experiment"`
	Seed      uint64   `json:"seed"`
	Quick     bool     `json:"quick"`
	Overrides []string `json:"overrides,omitempty"`
	Machine   string   `json:"machine"`
	// Method says what was done, including whatever was scaled down.
	Method []string `json:"method"`
	Tables []*table `json:"tables"`
	// Checks are about counts, and fail the command. Targets are about the service level, and do not.
	Checks  []verdict   `json:"checks"`
	Targets []verdict   `json:"targets,omitempty"`
	Runs    []runRecord `json:"runs"`

	runs []*run
	// ownClients says that the experiment has no runs, and checks the answers itself.
	ownClients bool
	figure     chart.Figure
}

type table struct {
	Title   string   `json:"title"`
	Columns []string `json:"columns"`
	Rows    []row    `json:"rows"`
}

type row struct {
	Name   string `json:"name"`
	Values []cell `json:"values"`
}

// cell is a figure in a table. NaN means that there is none: "-" in print, null in JSON.
type cell float64

func (c cell) MarshalJSON() ([]byte, error) {
	if math.IsNaN(float64(c)) {
		return []byte("null"), nil
	}
	return json.Marshal(rounded(float64(c)))
}

func (c cell) String() string {
	if math.IsNaN(float64(c)) {
		return "-"
	}
	return chart.Number(float64(c))
}

type verdict struct {
	Claim string `json:"claim"`
	Held  bool   `json:"held"`
	// always marks a check that holds under any settings, so that an override does not excuse it.
	always bool
}

type runRecord struct {
	layout
	Traffic load.Traffic `json:"traffic"`
	// Curves have one value for each step.
	StepSeconds float64              `json:"step_seconds"`
	Curves      map[string][]float64 `json:"curves"`
}

func (r *report) note(format string, args ...any) {
	r.Method = append(r.Method, fmt.Sprintf(format, args...))
}

func (r *report) check(held bool, format string, args ...any) {
	r.Checks = append(r.Checks, verdict{Claim: fmt.Sprintf(format, args...), Held: held})
}

func (r *report) target(met bool, format string, args ...any) {
	r.Targets = append(r.Targets, verdict{Claim: fmt.Sprintf(format, args...), Held: met})
}

func (r *report) table(title string, columns ...string) *table {
	r.Tables = append(r.Tables, &table{Title: title, Columns: columns})
	return r.Tables[len(r.Tables)-1]
}

func (t *table) add(name string, values ...float64) {
	added := row{Name: name}
	for _, value := range values {
		added.Values = append(added.Values, cell(value))
	}
	t.Rows = append(t.Rows, added)
}

// summarise adds the figures, the curves and the check that every run has.
func (r *report) summarise() {
	if r.ownClients {
		return
	}
	clients := r.table("Clients", "requests", "hit %", "p50 ms", "p99 ms", "p99.9 ms", "time-outs", "of them unsent", "other failures", "coalescing ratio", "sent late %")
	origin := r.table("Origin", "calls", "calls/s", "peak calls/s", "peak concurrency", "saturated s", "shed")
	verified, wrong := 0, 0
	var behind []string
	for _, each := range r.runs {
		total, stats := each.recording.Total(), each.originTotals()
		late := 100 * float64(total.Late) / float64(max(total.Requests(), 1))
		coalescing := total.CoalescingRatio()
		if each.Replicas == 0 { // another cache, whose answers do not say who waited
			coalescing = float64(total.Count(load.Fetched)) / float64(max(stats.Calls, 1))
		}
		clients.add(each.Name, float64(total.Requests()), total.HitPercent(),
			total.Milliseconds(50), total.Milliseconds(99), total.Milliseconds(99.9), float64(total.Count(load.TimedOut)), float64(total.Unsent),
			float64(total.Failures()-total.Count(load.TimedOut)), coalescing, late)
		origin.add(each.Name, float64(stats.Calls), each.meanOriginRate(),
			slices.Max(originCalls.curve(each).Values), float64(stats.Peak+stats.PeakQueued), stats.SaturatedSeconds, float64(stats.Shed))
		if total.FellBehind() {
			r.note("THE GENERATOR FELL BEHIND in %q: %.1f %% of requests left over %v late, the worst by %.0f ms. Latencies include that.",
				each.Name, late, load.LateAfter, milliseconds(total.WorstLag))
			behind = append(behind, fmt.Sprintf("%s, %.1f %% late and %d unsent", each.Name, late, total.Unsent))
		}
		verified += total.Requests() - total.Count(load.TimedOut, load.Broken, load.Refused)
		wrong += total.Count(load.Wrong)

		record := runRecord{layout: each.layout, Traffic: each.traffic, StepSeconds: each.step.Seconds(), Curves: map[string][]float64{}}
		for _, measured := range quantities {
			record.Curves[measured.key] = measured.curve(each).Values
		}
		r.Runs = append(r.Runs, record)
	}
	if len(r.Overrides) > 0 {
		r.figure.Subtitle += " (Run with " + strings.Join(r.Overrides, " ") + ".)"
	}
	if len(behind) > 0 {
		r.figure.Subtitle += " (The generator fell behind: " + strings.Join(behind, "; ") + ".)"
	}
	r.Checks = append(r.Checks, verdict{
		Claim: fmt.Sprintf("every answer is the product asked for: %d wrong of %d", wrong, verified),
		Held:  wrong == 0 && verified > 0, always: true,
	})
}

// failedChecks counts the checks that fail the command. Overrides change what the counts should
// be, so they leave only the checks that always hold.
func (r *report) failedChecks() int {
	failed := 0
	for _, check := range r.Checks {
		if !check.Held && (check.always || len(r.Overrides) == 0) {
			failed++
		}
	}
	return failed
}

func (r *report) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "\n%s: %s (seed %d, %s)\n", r.Name, r.figure.Title, r.Seed, r.Machine)
	for _, line := range r.Method {
		fmt.Fprintf(&text, "  %s\n", line)
	}
	for _, each := range r.Tables {
		lines := []string{"\n" + each.Title + "\t" + strings.Join(each.Columns, "\t")}
		for _, entry := range each.Rows {
			line := "  " + entry.Name
			for _, value := range entry.Values {
				line += "\t" + value.String()
			}
			lines = append(lines, line)
		}
		aligned := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
		_, _ = fmt.Fprintln(aligned, strings.Join(lines, "\n")) // a strings.Builder cannot fail
		_ = aligned.Flush()
	}
	text.WriteString("\n")
	for _, target := range r.Targets {
		fmt.Fprintf(&text, "%-7s%s\n", map[bool]string{true: "met", false: "MISSED"}[target.Held], target.Claim)
	}
	for _, check := range r.Checks {
		fmt.Fprintf(&text, "%-7s%s\n", map[bool]string{true: "ok", false: "FAILED"}[check.Held], check.Claim)
	}
	if len(r.Overrides) > 0 {
		fmt.Fprintf(&text, "The checks describe the default settings. With %s, only a wrong answer fails the command.\n", strings.Join(r.Overrides, " "))
	}
	return text.String()
}

// publish prints the report and writes its files, unless an interruption may have cut it short.
func (l *lab) publish(ctx context.Context, result *report) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	result.Seed, result.Quick, result.Overrides = l.seed, l.quick, l.overrides
	result.Machine = fmt.Sprintf("%s/%s, %d cores, %s", runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), runtime.Version())
	result.summarise()
	fmt.Print(result)
	l.failedChecks += result.failedChecks()

	encoded, encodeErr := json.Marshal(result)
	picture, drawErr := result.figure.SVG()
	if err := errors.Join(encodeErr, drawErr); err != nil {
		return err
	}
	return errors.Join(l.save(result.Name+".json", append(encoded, '\n')), l.save(result.Name+".svg", picture))
}

func (l *lab) save(name string, content []byte) error {
	path := filepath.Join(l.out, name)
	if err := os.WriteFile(path, content, 0o644); err != nil {
		return err
	}
	announce("wrote %s", path)
	return nil
}
