package main

import (
	"math"
	"slices"
	"testing"
	"time"
)

func TestSummarize(t *testing.T) {
	samples := []float64{9, 1, 4, 2}
	got := summarize(samples...)
	if got.Median != 3 || got.Lowest != 1 || got.Highest != 9 {
		t.Errorf("got %+v, want a median of 3 in 1 to 9", got)
	}
	if !slices.Equal(got.Samples, []float64{9, 1, 4, 2}) {
		t.Errorf("the samples lost their order: %v", got.Samples)
	}
	if got := median([]float64{100, 5, 7}); got != 7 {
		t.Errorf("median of an odd count = %g, want 7", got)
	}
}

func TestRatioPairsRounds(t *testing.T) {
	// The ratio of the medians would be 20/20.
	if got := ratio([]float64{10, 20, 60}, []float64{5, 40, 20}); got.Median != 2 || got.Lowest != 0.5 || got.Highest != 3 {
		t.Errorf("got %+v, want 2 in 0.5 to 3", got)
	}
	for _, divisors := range [][]float64{nil, {1}, {1, 0}} {
		if got := ratio([]float64{1, 2}, divisors); len(got.Samples) != 0 {
			t.Errorf("divided by %v: got %+v, want no figure", divisors, got)
		}
	}
}

func TestChangeCancelsDriftButNotGrowth(t *testing.T) {
	before := ratio([]float64{30, 30, 30}, []float64{20, 20, 20})
	slowerMachine := []float64{40, 40, 40}
	if got := change(before, ratio([]float64{60, 60, 60}, slowerMachine)); got.Median != 1 {
		t.Errorf("drift alone gave %+v, want 1", got)
	}
	if got := change(before, ratio([]float64{120, 90, 90}, slowerMachine)); got.Median != 1.5 || got.Highest != 2 {
		t.Errorf("growth gave %+v, want 1.5, and at most 2", got)
	}
	if got := change(figure{}, before); len(got.Samples) != 0 {
		t.Errorf("with nothing earlier: got %+v, want no figure", got)
	}
}

func TestRotated(t *testing.T) {
	if got := rotated([]string{"a", "b", "c"}, 4); !slices.Equal(got, []string{"b", "c", "a"}) {
		t.Errorf("got %v", got)
	}
	if got := rotated([]string{}, 1); len(got) != 0 {
		t.Errorf("got %v", got)
	}
}

func TestAmortizedCollection(t *testing.T) {
	whole := collection{headroom: 1000, cpu: 600 * time.Millisecond}
	taken := round{wrkOutcome: wrkOutcome{Requests: 100_000, Microseconds: 2e6}, cpu: time.Second}
	for name, test := range map[string]struct {
		during heapCounters
		want   float64
	}{
		"half way to a collection":   {heapCounters{allocated: 500}, 13},
		"a collection fell inside":   {heapCounters{allocated: 500, collections: 1}, 7},
		"as many as were due":        {heapCounters{allocated: 1000, collections: 1}, 10},
		"only the periodic ones due": {heapCounters{}, 10.1},
	} {
		if got := whole.amortized(taken, test.during); math.Abs(got-test.want) > 1e-9 {
			t.Errorf("%s: %g µs, want %g", name, got, test.want)
		}
	}
}
