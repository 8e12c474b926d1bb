package origin

import (
	"cmp"
	"hash/maphash"
	"math"
	"math/bits"
	"math/rand/v2"
	"net/http"
	"slices"
	"time"
)

// A server is left out for failing where the others do not. The test is a cumulative sum of log-likelihood ratios:
// each result adds the evidence that the server fails at brokenRate, rather than at the rate of the best other server.
// Beside servers that work, five failures in a row reach the limit. When all servers fail alike, none reaches it.
const (
	brokenRate     = 0.8
	leastRate      = 0.05
	suspicionLimit = 12

	firstPause, longestPause = 2 * time.Second, 2 * time.Minute
	// probation is how long a server must stay in use for its next pause to be firstPause again.
	probation = time.Minute

	// latencyLife is how long a latency counts without a new sample. After it, a slow server gets a request again.
	latencyLife = 5 * time.Second
	// leastSamples is how many answers make a latency.
	leastSamples = 4
	// leastGivenUp is the shortest wait after which a client that leaves counts against the server.
	leastGivenUp = 250 * time.Millisecond
	// leastStall is the same for a wait inside a body of a stated length. One without a length may be a stream of events.
	leastStall = time.Second

	maxFailedTargets = 16
	maxStreak        = 8
)

// record is what recent requests have shown of a server. The pool's mutex guards it.
type record struct {
	// history has a bit for each of the last 32 results, the latest lowest. A failure is 1.
	history   uint32
	suspicion float64
	// failed has the targets that have failed here since suspicion was last zero.
	failed []failedTarget
	// rejections counts the answers in a row that were rejected.
	rejections int
	// failedAt is the time of the latest failure or rejection.
	failedAt time.Time

	// logLatency is a moving mean of logarithms, which one long poll moves little.
	logLatency float64
	samples    int
	sampled    time.Time

	// leftOut is zero while the server is in use. Otherwise it gets one request, its trial, at trialAt.
	leftOut, trialAt, returned time.Time
	pause                      time.Duration
}

// target is a hash of a request's method, host, path and query.
type target uint64

var targetSeed = maphash.MakeSeed()

func targetOf(out *http.Request) target {
	return target(maphash.Comparable(targetSeed, [...]string{out.Method, out.Host, cmp.Or(out.URL.Opaque, out.URL.Path), out.URL.RawQuery}))
}

type failedTarget struct {
	target         target
	worksElsewhere bool
	// uncounted is how many of its failures wait for another server to answer it.
	uncounted int
}

// outcome is what one attempt says about its server.
type outcome int

const (
	inconclusive outcome = iota
	answered
	// rejected is an answer such as 404 or 429, which a client can cause. It gets no server left out. But a server with a
	// broken deployment or a rate limit gives it at once to every request, and must not look fast and idle for that.
	rejected
	// failed is an error status, a broken connection or a time-out.
	failed
	// givenUp means that the caller left before the response's header. It is a failure if another server would have answered by then.
	givenUp
)

func outcomeOf(status int) outcome {
	switch {
	case status < http.StatusBadRequest:
		return answered
	case status < http.StatusInternalServerError, status == http.StatusNotImplemented, status == http.StatusHTTPVersionNotSupported:
		return rejected
	}
	return failed
}

// result is one attempt as the pool learns from it. waited is the time to the response's header, or to the error.
type result struct {
	outcome outcome
	target  target
	started time.Time
	waited  time.Duration
}

func (p *Pool) learn(s *server, r result) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	now := p.now()
	switch {
	case r.outcome == answered, r.outcome == rejected:
		p.learnAnswer(s, r, now)
	case r.outcome == failed, r.waited >= max(leastGivenUp, 2*p.fastest(now)):
		p.learnFailure(s, r.target, now)
	}
}

func (p *Pool) learnAnswer(s *server, r result, now time.Time) {
	own := &s.record
	if own.isPaused() {
		if r.started.Before(own.leftOut) {
			return
		}
		*own = record{pause: own.pause, returned: now}
		s.logChange(paused, "")
	}
	own.history <<= 1
	if r.outcome == rejected {
		own.rejections, own.failedAt = min(own.rejections+1, maxStreak), now
	} else {
		own.rejections = 0
		own.sample(r.waited, now)
	}
	if own.suspicion > 0 {
		rate, _ := p.bestOtherRate(s)
		own.suspicion = max(0, own.suspicion+math.Log((1-brokenRate)/(1-min(rate, brokenRate/2))))
	}
	for _, other := range p.servers {
		known := other.record.find(r.target)
		if known == nil || other == s {
			continue
		}
		if known.uncounted > 0 && own.find(r.target) == nil { // otherwise the URL has just recovered
			p.suspect(other, known.uncounted, now)
		}
		known.worksElsewhere, known.uncounted = true, 0
	}
	if own.suspicion == 0 {
		own.failed = own.failed[:0]
	}
}

func (p *Pool) learnFailure(s *server, t target, now time.Time) {
	own := &s.record
	own.history, own.failedAt = own.history<<1|1, now
	p.turn = rand.Uint() // or a client that alternates between two URLs would send the bad one to the same server each time
	counts := own.noteFailure(t)
	if counts {
		p.suspect(s, 1, now)
	}
}

// suspect counts failures against a server, and leaves it out if they reach the limit.
func (p *Pool) suspect(s *server, failures int, now time.Time) {
	own, before := &s.record, s.standing()
	if own.isPaused() {
		return
	}
	rate, compared := p.bestOtherRate(s)
	own.suspicion = min(suspicionLimit, own.suspicion+float64(failures)*math.Log(brokenRate/min(rate, brokenRate)))
	switch {
	case own.suspicion < suspicionLimit:
	case compared:
		if now.Sub(own.returned) >= probation {
			own.pause = 0
		}
		own.leftOut = now
		own.lengthenPause(now)
		s.logChange(before, "it fails requests that the other servers answer")
	default: // the last server stays in use, and the others need not wait out their pauses
		for _, other := range p.servers {
			other.record.trialAt = now
		}
	}
}

// bestOtherRate is the least failure rate among the servers that could take s's requests. It reports false if there is none.
func (p *Pool) bestOtherRate(s *server) (rate float64, found bool) {
	for _, other := range p.servers {
		if other != s && other.standing() <= min(s.standing(), unhealthy) && (!found || other.record.failureRate() < rate) {
			rate, found = other.record.failureRate(), true
		}
	}
	return max(rate, leastRate), found
}

// failureRate also looks at the last four results alone, to rise quickly when a fault reaches all servers.
func (r *record) failureRate() float64 {
	return max(float64(bits.OnesCount32(r.history))/32, float64(bits.OnesCount32(r.history&0xf))/4)
}

// noteFailure reports whether a failure is evidence against the server.
// Further failures of one target are not, until another server has answered it: the fault may be that URL's.
func (r *record) noteFailure(t target) bool {
	if known := r.find(t); known != nil {
		if !known.worksElsewhere {
			known.uncounted++
		}
		return known.worksElsewhere
	}
	if len(r.failed) == maxFailedTargets {
		r.failed = slices.Delete(r.failed, 0, 1)
	}
	r.failed = append(r.failed, failedTarget{target: t})
	return true
}

func (r *record) find(t target) *failedTarget {
	for i := range r.failed {
		if r.failed[i].target == t {
			return &r.failed[i]
		}
	}
	return nil
}

// penalty is added to the server's load, so that failing at once does not make it the least busy.
// It lasts as long as an answer from the fastest server would have taken.
func (r *record) penalty(now time.Time, fastest time.Duration) int64 {
	if now.Sub(r.failedAt) >= cmp.Or(fastest, time.Second) {
		return 0
	}
	streak := int64(min(bits.TrailingZeros32(^r.history)+r.rejections, maxStreak))
	return streak * streak
}

func (r *record) sample(latency time.Duration, now time.Time) {
	r.samples, r.sampled = min(r.samples+1, 2*leastSamples), now
	r.logLatency += (math.Log(float64(max(latency, time.Microsecond))) - r.logLatency) / float64(r.samples)
}

// latency is the usual time to a response's header, or zero if that is not known.
func (r *record) latency(now time.Time) time.Duration {
	if r.samples < leastSamples || now.Sub(r.sampled) > latencyLife {
		return 0
	}
	return time.Duration(math.Exp(r.logLatency))
}

func (r *record) isPaused() bool { return !r.leftOut.IsZero() }

func (r *record) trialIsDue(now time.Time) bool { return r.isPaused() && !now.Before(r.trialAt) }

func (r *record) lengthenPause(now time.Time) {
	r.pause = min(max(2*r.pause, firstPause), longestPause)
	r.trialAt = now.Add(r.pause)
}
