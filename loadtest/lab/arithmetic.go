package main

import (
	"math"
	"slices"
	"time"
)

// mean is 0 for no values.
func mean(values []float64) float64 {
	sum := 0.0
	for _, value := range values {
		sum += value
	}
	return sum / float64(max(len(values), 1))
}

// quantile is the nearest-rank quantile, and 0 for no values.
func quantile(values []float64, share float64) float64 {
	if len(values) == 0 {
		return 0
	}
	rank := int(math.Ceil(share * float64(len(values))))
	return slices.Sorted(slices.Values(values))[max(rank, 1)-1]
}

func milliseconds(duration time.Duration) float64 { return duration.Seconds() * 1000 }

// expectedLead is how many seconds before expiry XFetch starts a refresh, on average, for a key
// read at rate. A request fires with chance exp(-gap/(delta·β)), so the refresh has begun by a
// given gap with chance 1 - exp(-rate·delta·β·exp(-gap/(delta·β))). The mean is the integral of
// that chance, up to the earliest moment allowed.
func expectedLead(rate, delta, beta, earliest float64) float64 {
	scale := delta * beta
	if scale == 0 {
		return 0
	}
	const steps = 10_000
	lead := 0.0
	for step := range steps {
		gap := (float64(step) + 0.5) * earliest / steps
		lead += (1 - math.Exp(-rate*scale*math.Exp(-gap/scale))) * earliest / steps
	}
	return lead
}

// neededJitter is the least jitter that spreads the refresh of keys stored together thinly
// enough for an origin that serves capacity calls a second.
func neededJitter(keys int, lifetime time.Duration, capacity float64) float64 {
	return float64(keys) / (capacity * lifetime.Seconds())
}

// shortestGap is the least time between two consecutive moments, or limit if that is less.
func shortestGap(moments []time.Duration, limit time.Duration) time.Duration {
	for index := 1; index < len(moments); index++ {
		limit = min(limit, moments[index]-moments[index-1])
	}
	return limit
}

// settlesAt is the time from which a curve stays at or above level. It is NaN if it ends below.
func settlesAt(measured curve, level float64) float64 {
	settled := math.NaN()
	for index := len(measured.Values) - 1; index >= 0 && measured.Values[index] >= level; index-- {
		settled = measured.Seconds[index]
	}
	return settled
}
