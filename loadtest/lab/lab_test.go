package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"math"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/herdgate/herdgate/loadtest/lab/internal/load"
)

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if isNear := math.Abs(got-want) <= tolerance; !isNear {
		t.Errorf("%s = %v, want %v ± %v", what, got, want, tolerance)
	}
}

func TestExpectedLead(t *testing.T) {
	// Far from both bounds the lead is Gumbel, with mean delta·β·(ln(rate·delta·β) + γ).
	const eulerGamma = 0.5772157
	near(t, "β = 1", expectedLead(200, 0.1, 1, 30), 0.1*(math.Log(20)+eulerGamma), 1e-4)
	near(t, "β = 2", expectedLead(200, 0.1, 2, 30), 0.2*(math.Log(40)+eulerGamma), 1e-4)
	near(t, "held to the bound", expectedLead(200, 0.1, 100, 2), 2, 1e-4)
	near(t, "β = 0", expectedLead(200, 0.1, 0, 2), 0, 0)
}

func TestArithmetic(t *testing.T) {
	near(t, "jitter", neededJitter(100_000, 1250*time.Second, 320), 0.25, 1e-9)
	near(t, "median", quantile([]float64{9, 1, 5}, 0.5), 5, 0)
	near(t, "maximum", quantile([]float64{9, 1, 5}, 1), 9, 0)
	near(t, "gap", float64(shortestGap([]time.Duration{1, 8, 10, 20}, 100)), 2, 0)
	near(t, "gap of one call", float64(shortestGap([]time.Duration{1}, 100)), 100, 0)
	hits := curve{Seconds: []float64{1, 2, 3, 4, 5}, Values: []float64{10, 80, 70, 80, 90}}
	near(t, "settling after a dip", settlesAt(hits, 75), 4, 0)
	near(t, "mean", hits.meanBetween(2*time.Second, 4*time.Second), 75, 0)
	if never := settlesAt(hits, 95); !math.IsNaN(never) {
		t.Errorf("settled at %v on a level never reached", never)
	}
}

func TestStaleReads(t *testing.T) {
	written := []write{{product: product{ID: 1, Version: 2}, acknowledged: 10}}
	for name, test := range map[string]struct {
		read load.Exchange
		want int
	}{
		"old, after the write":  {load.Exchange{Arrival: load.Arrival{ID: 1}, Sent: 11, Version: 1}, 1},
		"old, before the write": {load.Exchange{Arrival: load.Arrival{ID: 1}, Sent: 9, Done: 20, Version: 1}, 0},
		"new":                   {load.Exchange{Arrival: load.Arrival{ID: 1}, Sent: 11, Version: 2}, 0},
		"another product":       {load.Exchange{Arrival: load.Arrival{ID: 2}, Sent: 11, Version: 1}, 0},
	} {
		near(t, name, float64(staleReads([]load.Exchange{test.read}, written)), float64(test.want), 0)
	}
}

func TestLeadIsMeasuredAgainstTheEntryReplaced(t *testing.T) {
	start := time.Now()
	log := refreshLog{calls: []time.Duration{3 * time.Second, 5 * time.Second}, entries: []entry{
		{Expires: start.Add(4 * time.Second), DeltaSeconds: 0.1, seenAt: time.Second},
		{Expires: start.Add(7 * time.Second), DeltaSeconds: 0.3, seenAt: 4 * time.Second},
		{Expires: start.Add(9 * time.Second), DeltaSeconds: 0.9, seenAt: 6 * time.Second},
	}}
	lead, delta := log.meanLeadAndDelta(start)
	near(t, "lead", lead, 1.5, 1e-9)
	near(t, "delta", delta, 0.2, 1e-9)
}

func TestOverridesReachDefendedRunsAndTheOriginReachesAll(t *testing.T) {
	parsed, err := parseOptions(strings.Fields("-experiment All -skip slo,tiers -strategy full -beta 0 -jitter-pct 10 -ttl 5s -origin-latency 50ms -origin-concurrency 8"), io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	near(t, "experiments", float64(len(parsed.chosen)), 9, 0)
	naive, defended := parsed.baseline("naive", time.Hour), parsed.defended("singleflight", time.Hour)
	near(t, "capacity", naive.capacity(), 160, 1e-9)
	for got, want := range map[string]string{
		naive.cacheControl():                     "max-age=5",
		defended.cacheControl():                  "max-age=5, stale-while-revalidate=10, stale-if-error=3600",
		strings.Join(naive.proxyFlags(), " "):    "--coalesce off --beta 0 --jitter 0 --negative-ttl 0s --origin-concurrency 0 --write-mode aside",
		strings.Join(defended.proxyFlags(), " "): "--coalesce fleet --beta 0 --jitter 0.1 --negative-ttl 5s --origin-concurrency 7 --write-mode aside",
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestBadOptionsNameTheirCause(t *testing.T) {
	for args, want := range map[string]string{
		"":                            "-experiment all",
		"-experiment stampeed":        `"stampeed"`,
		"-experiment swr -skip all":   "nothing to run",
		"-experiment swr extra":       `"extra"`,
		"-rate NaN":                   "want 10 to",
		"-ttl 1500ms":                 "whole seconds",
		"-replicas 3":                 "want 1 to 2",
		"-strategy hope":              "refresh-ahead",
		"-origin-latency 200ms-100ms": "rising range",
	} {
		if _, err := parseOptions(strings.Fields(args), io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: error %v, want one with %q", args, err, want)
		}
	}
}

func TestMeanOriginRateLeavesOutCallsAfterTheLoad(t *testing.T) {
	measured := &run{origin: make([]originSample, 4)}
	for index, calls := range []int{0, 300, 600, 900} {
		measured.origin[index].Calls, measured.origin[index].at = calls, time.Duration(index)*time.Second
	}
	measured.origin[3].at = 9 * time.Second
	near(t, "calls a second", measured.meanOriginRate(), 300, 0)
}

func TestAnInterruptedExperimentWritesNothing(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	interrupt()
	l := &lab{options: options{out: t.TempDir()}}
	err := l.publish(ctx, &report{Name: "replicas"})
	if files, _ := os.ReadDir(l.out); !errors.Is(err, context.Canceled) || len(files) > 0 {
		t.Errorf("error %v, files %v", err, files)
	}
}

func TestOnlyChecksFailTheCommand(t *testing.T) {
	result := &report{}
	result.target(false, "a timing")
	result.check(true, "a right count")
	result.check(false, "a wrong count")
	result.summarise() // with no answer verified, its own check fails too
	near(t, "failed checks", float64(result.failedChecks()), 2, 0)
	result.Overrides = []string{"-strategy naive"}
	near(t, "failed checks under an override", float64(result.failedChecks()), 1, 0)

	result.table("Figures", "some", "none").add("row", 1.5, math.NaN())
	encoded, err := json.Marshal(result)
	if err != nil || !strings.Contains(string(encoded), `"values":[1.5,null]`) {
		t.Errorf("JSON %s, error %v", encoded, err)
	}
	for _, want := range []string{"MISSED a timing", "ok     a right count", "FAILED a wrong count", "1.5   -"} {
		if !strings.Contains(result.String(), want) {
			t.Errorf("no %q in:\n%s", want, result)
		}
	}
}
