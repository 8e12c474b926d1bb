package metrics

import (
	"math"
	"math/rand/v2"
	"sync/atomic"
	"time"
)

// thinning keeps a random sample of requests near a rate, whatever the traffic. A quiet
// proxy samples every request. All methods but due need the lock of the sample's owner.
type thinning struct {
	// A request is sampled if a random 32-bit number is below threshold.
	threshold atomic.Uint64
	perSecond int
	// weight is the number of requests that a sample stands for.
	weight        float64
	periodStart   time.Time
	periodSamples int
}

func (t *thinning) start(perSecond int) {
	t.perSecond = perSecond
	t.beginPeriod(time.Now(), 1)
}

// due draws whether to record the request at hand.
func (t *thinning) due() bool { return uint64(rand.Uint32()) < t.threshold.Load() }

// sampled counts a sample, and returns its weight.
func (t *thinning) sampled(now time.Time) (weight float64) {
	weight = t.weight
	t.periodSamples++
	t.adapt(now)
	return weight
}

// adapt sets the weight from the traffic of the period just ended. The weight
// grows in small steps, so that one short burst does not stop the sampling.
func (t *thinning) adapt(now time.Time) {
	const largestStep = 4
	elapsed, target := now.Sub(t.periodStart), float64(t.perSecond)
	if t.periodSamples < t.perSecond && elapsed < time.Second {
		return
	}
	excess := float64(t.periodSamples) / target / max(elapsed, time.Nanosecond).Seconds()
	t.beginPeriod(now, max(1, t.weight*min(max(excess, 1/target), largestStep)))
}

func (t *thinning) beginPeriod(now time.Time, weight float64) {
	t.periodStart, t.periodSamples, t.weight = now, 0, weight
	t.threshold.Store(uint64(math.Ceil((1 << 32) / weight)))
}
