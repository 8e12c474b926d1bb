package main

import "slices"

// A figure is a median with its spread and the samples behind it.
type figure struct {
	Median  float64   `json:"median"`
	Lowest  float64   `json:"lowest"`
	Highest float64   `json:"highest"`
	Samples []float64 `json:"samples"`
}

// summarize returns the figure of the samples; of none, one that prints as a dash.
func summarize(samples ...float64) figure {
	if len(samples) == 0 {
		return figure{}
	}
	return figure{Median: median(samples), Lowest: slices.Min(samples), Highest: slices.Max(samples), Samples: samples}
}

// median needs at least one sample.
func median(samples []float64) float64 {
	sorted := slices.Sorted(slices.Values(samples))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// ratio divides round by round, so that a slow spell of the machine, which
// both sides of a round share, cancels out. It is empty unless both sides have
// the same rounds and no divisor is zero.
func ratio(dividends, divisors []float64) figure {
	if len(dividends) != len(divisors) || slices.Contains(divisors, 0) {
		return figure{}
	}
	quotients := make([]float64, len(dividends))
	for round := range dividends {
		quotients[round] = dividends[round] / divisors[round]
	}
	return summarize(quotients...)
}

// change divides each later sample by the earlier median. It is empty if that is zero or missing.
func change(earlier, later figure) figure {
	return ratio(later.Samples, slices.Repeat([]float64{earlier.Median}, len(later.Samples)))
}

// rotated returns the order of a round: each round starts one place later.
func rotated[T any](order []T, round int) []T {
	if len(order) == 0 {
		return nil
	}
	first := round % len(order)
	return slices.Concat(order[first:], order[:first])
}

// series reads one number from every item.
func series[T any](items []T, read func(T) float64) []float64 {
	values := make([]float64, len(items))
	for index, item := range items {
		values[index] = read(item)
	}
	return values
}
