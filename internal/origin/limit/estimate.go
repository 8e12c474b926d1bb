package limit

import (
	"math"
	"time"
)

const (
	firstLimit = 32
	maxLimit   = 1 << 16
	// headroom is the limit as a multiple of the origin's workers. It keeps a short queue at the origin, so that no worker idles.
	headroom = 1.4
	// An origin whose answers take less than unloadedStretch times their unloaded time has workers to spare.
	unloadedStretch = 1.15
	// burstRoom is the limit as a multiple of the load, while the origin has workers to spare.
	burstRoom = 4

	// A window ends after windowSamples answers, but lasts between these times.
	windowSamples  = 32
	shortestWindow = 50 * time.Millisecond
	longestWindow  = time.Second

	// A probe lowers the limit to probeLevel times the workers. It takes one of every probeCycle slots, or every other one while in doubt.
	probeLevel = 0.75
	probeSlot  = 500 * time.Millisecond
	probeCycle = 8

	// Keys are hashed into this many baselines.
	baselines = 32
	// A baseline is the mean of about baselineSamples answers. A probe counts the old mean as baselineMemory answers.
	baselineSamples = 200
	baselineMemory  = 8
)

// sample is one answer of the origin.
type sample struct {
	key     Key
	latency time.Duration
	// beside is how many requests this replica had at the origin when it sent this one, itself included.
	beside int
	// limited says that requests were queued.
	limited bool
}

// baseline is the mean latency, in seconds, of some keys on an origin without a queue.
type baseline struct{ mean, weight float64 }

// window sums the samples since the limit was last set.
type window struct {
	started                   time.Time
	count                     int
	latency, unloaded, beside float64
	limited                   bool
}

// estimate finds how many requests an origin can take.
//
// An origin with W workers and N requests, N > W, takes N/W times as long as when unloaded.
// That ratio, the stretch, gives W. Each key has its own unloaded time, so a shift from fast
// pages to slow ones is no stretch. Those times are learnt from requests that were sent beside
// fewer than W others. Under overload there are none, so the limit is lowered now and then, as in BBR.
//
// Each replica finds its own part of W. All see the same stretch, and probe at the same times by the clock.
type estimate struct {
	limit int
	// growing says that the limit was too low in the last window, and the origin had workers to spare.
	growing bool

	workers, stretch float64
	// floor bounds workers until the next probe has shown whether the origin has a queue, or has only become slower.
	floor     float64
	baselines [baselines]baseline
	window    window

	// limitedUntil is the time after which no probe is needed.
	limitedUntil time.Time
	slot         time.Duration
	probing      bool
	// doubtful says that the baselines may be far off.
	doubtful bool
	// probed sums the samples of the last probe.
	probed window
}

func newEstimate(now time.Time) *estimate {
	return &estimate{limit: firstLimit, workers: 4, stretch: 1, slot: probeSlot, doubtful: true, window: window{started: now}}
}

// calm is the number of requests that the origin surely takes without a queue.
func (e *estimate) calm() int { return max(int(probeLevel*e.workers), 1) }

// places returns how many places there are at now.
func (e *estimate) places(now time.Time) int {
	cycle := int64(probeCycle)
	if e.doubtful {
		cycle = 2
	}
	probing := !e.growing && now.Before(e.limitedUntil) && now.UnixNano()/int64(e.slot)%cycle == 0
	if probing && !e.probing {
		e.probed = window{}
		for i := range e.baselines {
			e.baselines[i].weight = min(e.baselines[i].weight, baselineMemory)
		}
	}
	e.probing = probing
	if probing {
		return e.calm()
	}
	return e.limit
}

func (w *window) add(s sample, unloaded float64) {
	w.count++
	w.latency, w.unloaded, w.beside = w.latency+s.latency.Seconds(), w.unloaded+unloaded, w.beside+float64(s.beside)
	w.limited = w.limited || s.limited
}

func (e *estimate) add(now time.Time, s sample) {
	b, latency := &e.baselines[s.key%baselines], max(s.latency.Seconds(), 1e-6)
	if b.weight == 0 {
		*b = baseline{mean: latency / e.stretch, weight: 1}
	}
	if s.beside <= e.calm() {
		e.probed.add(s, b.mean)
		b.weight = min(b.weight+1, baselineSamples)
		b.mean += (latency - b.mean) / b.weight
		if s.limited {
			return
		}
	}
	w := &e.window
	w.add(s, b.mean)
	if age := now.Sub(w.started); age >= shortestWindow && w.count >= windowSamples || age >= longestWindow && w.count >= 4 {
		e.adjust(now)
		*w = window{started: now}
	}
}

func (e *estimate) adjust(now time.Time) {
	w := &e.window
	e.stretch = max(w.latency/w.unloaded, 1)
	working := w.beside / float64(w.count) / e.stretch
	e.slot = probeSlot
	for e.slot.Seconds() < 2*w.unloaded/float64(w.count) {
		e.slot *= 2
	}
	e.growing = w.limited && e.stretch < unloadedStretch
	limit := float64(e.limit)
	switch {
	case e.growing:
		e.workers, limit = working, max(limit, 2*working)
	case w.limited:
		e.workers = max(working, e.floor)
		limit = headroom*e.workers + 1
		e.limitedUntil = now.Add(2 * max(e.slot, longestWindow))
	case e.stretch < unloadedStretch:
		e.workers, limit = max(e.workers, working), max(limit, burstRoom*working)
	}
	e.limit = min(int(math.Round(limit)), maxLimit)
}
