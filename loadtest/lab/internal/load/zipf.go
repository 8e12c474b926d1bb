package load

import (
	"math"
	"slices"
)

// Zipf is the distribution over ranks 1 to n in which rank k has weight k^-s.
// Unlike math/rand's, it allows s = 1, and s = 0, which is uniform.
type Zipf struct {
	cumulative []float64
}

// NewZipf tabulates the distribution. It needs at least one rank.
func NewZipf(ranks int, exponent float64) Zipf {
	cumulative := make([]float64, ranks)
	total := 0.0
	for index := range cumulative {
		total += math.Pow(float64(index+1), -exponent)
		cumulative[index] = total
	}
	for index := range cumulative {
		cumulative[index] /= total
	}
	return Zipf{cumulative}
}

// Rank maps a uniform draw in [0, 1) to a rank.
func (z Zipf) Rank(uniform float64) int {
	index, _ := slices.BinarySearch(z.cumulative, uniform)
	return index + 1
}

// TopShare is the share of draws that fall on the first count ranks.
func (z Zipf) TopShare(count int) float64 {
	if count < 1 {
		return 0
	}
	return z.cumulative[min(count, len(z.cumulative))-1]
}
