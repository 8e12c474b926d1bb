package limit

import (
	"cmp"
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
	// One whose answers take overloadedStretch times as long has a queue of its own, even if the limit is not reached.
	overloadedStretch = 3
	// growthFactor is the limit as a multiple of the load, when that has reached it and the origin has workers to spare.
	growthFactor = 3
	// regrowthFactor takes its place just after the origin has had a queue.
	regrowthFactor = 1.9
	// burstRoom is the limit as a multiple of the load, while the origin has workers to spare.
	burstRoom = 4

	// A window ends once its stretch is known to within windowError, but has windowSamples answers and lasts between these times.
	windowError    = 0.08
	windowSamples  = 12
	shortestWindow = 50 * time.Millisecond
	longestWindow  = time.Second

	// A probe lowers the limit to probeLevel times the workers. It takes one of every probeCycle slots, or every other one while in doubt.
	probeLevel = 0.75
	probeSlot  = 500 * time.Millisecond
	probeCycle = 8
	// A stretch above doubtfulStretch may mean that the origin has become slower, and has no queue.
	doubtfulStretch = 2

	// A baseline starts again after slowerAnswers in a row that take slowerFactor times as long as any before, without a queue.
	slowerAnswers = 3
	slowerFactor  = 2
	// Keys are hashed into this many baselines.
	baselines = 32
	// A baseline is the mean of about baselineSamples answers. A probe counts the old mean as
	// baselineMemory answers, and as more where latencies vary widely.
	baselineSamples = 200
	baselineMemory  = 8
)

// sample is one answer of the origin.
type sample struct {
	key     Key
	latency time.Duration
	// beside is how many requests this replica had at the origin when it sent this one, itself included.
	beside int
	// calm says that so few could not have made a queue at the origin. limited says that requests were queued here.
	calm, limited bool
}

// baseline is the mean latency, in seconds, of some keys on an origin without a queue.
type baseline struct {
	mean, weight float64
	// beforeProbe is the mean when the last probe began.
	beforeProbe float64
	// longest is the highest recent latency.
	longest float64
	// slow counts the latest answers that were all far slower than that, and slowSum adds up their latencies.
	slow, slowSum float64
}

// add reports whether the pages have become so much slower that the baseline has started again.
func (b *baseline) add(latency float64) (restarted bool) {
	if latency < slowerFactor*b.longest || b.weight < baselineMemory {
		b.longest = max(latency, b.slowSum/max(b.slow, 1), b.longest*(1-1.0/baselineSamples))
		b.slow, b.slowSum = 0, 0
	} else {
		b.slow, b.slowSum = b.slow+1, b.slowSum+latency
	}
	if b.slow >= slowerAnswers {
		*b = baseline{mean: b.slowSum / b.slow, weight: b.slow, longest: b.slowSum / b.slow}
		return true
	}
	b.weight = min(b.weight+1, baselineSamples)
	b.mean += (latency - b.mean) / b.weight
	return false
}

// window sums the samples since the limit was last set.
type window struct {
	started                   time.Time
	count                     int
	latency, unloaded, beside float64
	// ratios and squares sum each latency over its unloaded time, and the square of that.
	ratios, squares float64
	limited         bool
}

func (w *window) stretch() float64 { return max(w.latency/w.unloaded, 1) }

func (w *window) meanLatency() float64 { return w.latency / float64(w.count) }

func (w *window) meanBeside() float64 { return w.beside / float64(w.count) }

// spread is the variance of the samples, relative to the square of their mean.
func (w *window) spread() float64 { return max(w.squares*float64(w.count)/(w.ratios*w.ratios)-1, 0) }

// estimate finds how many requests an origin can take.
//
// An origin with W workers and N requests, N > W, takes N/W times as long as when unloaded.
// That ratio, the stretch, gives W. Each key has its own unloaded time, so a shift from fast
// pages to slow ones is no stretch. Those times are learnt from requests that were sent beside
// fewer than W others. Under overload there are none, so the limit is lowered now and then, as Envoy does.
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
	// spread is the mean of that of recent windows.
	spread float64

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
	return &estimate{limit: firstLimit, workers: 4, stretch: 1, spread: 1, slot: probeSlot, doubtful: true, window: window{started: now}}
}

// calm is the number of requests that the origin surely takes without a queue.
func (e *estimate) calm() int { return max(int(probeLevel*e.workers), 1) }

// expanding reports whether the limit is still rising towards the load.
func (e *estimate) expanding() bool { return e.stretch < (unloadedStretch+headroom)/2 }

// places returns how many places there are at now.
func (e *estimate) places(now time.Time) int {
	cycle := int64(probeCycle)
	if e.doubtful {
		cycle = 2
	}
	probing := !e.growing && now.Before(e.limitedUntil) && now.UnixNano()/int64(e.slot)%cycle == 0
	if probing && !e.probing {
		e.probed, e.floor = window{}, e.workers/2
		for i := range e.baselines {
			b := &e.baselines[i]
			b.beforeProbe, b.weight = b.mean, min(b.weight, baselineMemory*(1+8*e.spread))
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
	ratio := s.latency.Seconds() / unloaded
	w.ratios, w.squares = w.ratios+ratio, w.squares+ratio*ratio
	w.limited = w.limited || s.limited
}

func (e *estimate) add(now time.Time, s sample) {
	s.latency = max(s.latency, time.Microsecond)
	b, latency := &e.baselines[s.key%baselines], s.latency.Seconds()
	if b.weight == 0 {
		*b = baseline{mean: latency / e.stretch, weight: 1}
	}
	if s.calm {
		e.probed.add(s, cmp.Or(b.beforeProbe, b.mean))
		restarted := b.add(latency)
		if restarted {
			e.window = window{started: now}
		}
		if s.limited {
			return
		}
	}
	w := &e.window
	w.add(s, b.mean)
	if e.windowIsFull(now) {
		e.spread += (w.spread() - e.spread) / 2
		e.adjust(now)
		*w = window{started: now}
	}
}

// windowIsFull waits for half a round trip at least, since quick answers come first.
func (e *estimate) windowIsFull(now time.Time) bool {
	w, age := &e.window, now.Sub(e.window.started)
	if age < shortestWindow || age.Seconds() < w.meanLatency()/2 {
		return false
	}
	needed := max(w.spread(), e.spread) / (windowError * windowError)
	return w.count >= max(windowSamples, int(needed)) || age >= longestWindow && w.count >= 4
}

func (e *estimate) adjust(now time.Time) {
	w := &e.window
	e.stretch = w.stretch()
	working := w.meanBeside() / e.stretch
	e.slot = probeSlot
	for e.slot.Seconds() < 2*w.unloaded/float64(w.count) {
		e.slot *= 2
	}
	e.growing = w.limited && e.stretch < unloadedStretch
	limit := float64(e.limit)
	switch {
	case e.growing && now.Before(e.limitedUntil):
		e.workers, limit = working, max(limit, regrowthFactor*working)
	case e.growing:
		e.workers, limit = working, max(limit, growthFactor*working)
	case w.limited, e.stretch >= overloadedStretch && w.meanBeside() >= minOverloadedQueue:
		e.workers = max(working, e.floor)
		if e.stretch > headroom || limit < headroom*e.workers+1 {
			limit = headroom*e.workers + 1
		}
		e.limitedUntil = now.Add(2 * max(e.slot, longestWindow))
	case e.stretch < headroom:
		e.workers, limit = max(e.workers, working), max(limit, burstRoom*working)
	}
	// A probe whose answers were clearly quicker than expected may itself have met a queue.
	if p := &e.probed; !e.probing && p.count > 0 {
		e.doubtful = p.latency < p.unloaded*(1-max(windowError, math.Sqrt(p.spread()/float64(p.count))))
	}
	e.doubtful = e.doubtful || e.stretch > doubtfulStretch
	e.floor = max(e.floor, e.workers/2)
	e.limit = min(int(math.Round(limit)), maxLimit)
}
