package load

import (
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

// LateAfter is how long after its schedule a request may leave before it counts as late.
const LateAfter = 10 * time.Millisecond

// Tally sums up a set of exchanges. The zero value is empty and ready for use.
type Tally struct {
	outcomes  [outcomeCount]int
	latencies *hdrhistogram.Histogram
	// Late counts the requests that left more than LateAfter behind schedule.
	Late int
	// Unsent counts the time-outs that never left the generator.
	Unsent int
	// WorstLag is the furthest behind schedule that any request left.
	WorstLag time.Duration
}

const longestLatency = time.Minute

func (t *Tally) histogram() *hdrhistogram.Histogram {
	if t.latencies == nil {
		t.latencies = hdrhistogram.New(1, longestLatency.Microseconds(), 2)
	}
	return t.latencies
}

// Add counts one exchange. A failure's latency counts too: a time-out is not a fast answer.
func (t *Tally) Add(exchange Exchange) {
	t.outcomes[exchange.Outcome]++
	_ = t.histogram().RecordValue(min(exchange.Latency(), longestLatency).Microseconds()) // in range
	lag := exchange.Sent - exchange.At
	t.WorstLag = max(t.WorstLag, lag)
	if lag > LateAfter {
		t.Late++
	}
	if exchange.Unsent {
		t.Unsent++
	}
}

func (t *Tally) merge(other *Tally) {
	if other.latencies == nil {
		return
	}
	for outcome, count := range other.outcomes {
		t.outcomes[outcome] += count
	}
	t.histogram().Merge(other.latencies)
	t.Late += other.Late
	t.Unsent += other.Unsent
	t.WorstLag = max(t.WorstLag, other.WorstLag)
}

// Count is the number of requests that ended in any of the outcomes.
func (t *Tally) Count(outcomes ...Outcome) int {
	total := 0
	for _, outcome := range outcomes {
		total += t.outcomes[outcome]
	}
	return total
}

// Failures is the number of requests that got no right answer.
func (t *Tally) Failures() int { return t.Count(Refused, TimedOut, Broken, Wrong) }

// Requests is the number of all requests.
func (t *Tally) Requests() int { return t.Count(Hit, Stale, Collapsed, Fetched) + t.Failures() }

// Percent is the share of all requests that ended in any of the outcomes.
func (t *Tally) Percent(outcomes ...Outcome) float64 {
	return 100 * float64(t.Count(outcomes...)) / float64(max(t.Requests(), 1))
}

// HitPercent is the share answered from the cache, fresh or stale. Waiters are not hits.
func (t *Tally) HitPercent() float64 { return t.Percent(Hit, Stale) }

// CoalescingRatio is the number of requests that each fetch answered: 1 means no coalescing,
// and 0 that nothing was fetched for a client.
func (t *Tally) CoalescingRatio() float64 {
	return float64(t.Count(Collapsed, Fetched)) / float64(max(t.Count(Fetched), 1))
}

// Milliseconds is the latency at a percentile, to within 1 %.
func (t *Tally) Milliseconds(percentile float64) float64 {
	if t.latencies == nil {
		return 0
	}
	return float64(t.latencies.ValueAtPercentile(percentile)) / 1000
}

// FellBehind reports whether more than 1 % of the requests left late, which is enough to move a p99.
func (t *Tally) FellBehind() bool { return t.Late*100 > t.Requests() }

// Recording tallies exchanges by the step of time in which they were scheduled.
type Recording struct {
	Step  time.Duration
	Steps []Tally
}

// NewRecording covers arrivals scheduled before duration.
func NewRecording(duration, step time.Duration) *Recording {
	return &Recording{Step: step, Steps: make([]Tally, (duration+step-1)/step)}
}

// Add counts one exchange.
func (r *Recording) Add(exchange Exchange) { r.Steps[exchange.At/r.Step].Add(exchange) }

// Between sums the steps that begin in [from, to).
func (r *Recording) Between(from, to time.Duration) *Tally {
	var sum Tally
	for index := range r.Steps {
		if begins := time.Duration(index) * r.Step; begins >= from && begins < to {
			sum.merge(&r.Steps[index])
		}
	}
	return &sum
}

// Total sums the whole recording.
func (r *Recording) Total() *Tally { return r.Between(0, time.Duration(len(r.Steps))*r.Step) }
