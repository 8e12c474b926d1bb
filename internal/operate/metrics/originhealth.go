package metrics

import (
	"net/http"
	"sync"
	"time"

	"github.com/herdgate/herdgate/httpcache"
)

const (
	// healthSeconds is the period, up to an origin's latest call, in which its failures are counted.
	healthSeconds = 10
	// failingPercent of those calls must fail for an origin to be failing although it answered the latest.
	failingPercent = 5
	// recoveryTime without a failure ends that.
	recoveryTime = 3 * time.Second
	// hangTime is how long a caller must have waited, on an origin that answered nobody meanwhile, for its leaving to count as a failure.
	hangTime = 5 * time.Second
)

// OriginHealth is how an origin has answered lately.
type OriginHealth struct {
	Name     string   `json:"name"`
	Failing  bool     `json:"failing"`
	Capacity Capacity `json:"capacity"`
	// Calls and Failures run from the start of the process. A failure is a 5xx, no response or a broken body.
	Calls    uint64 `json:"calls"`
	Failures uint64 `json:"failures"`
	// RecentCalls and RecentFailures cover the ten seconds up to the latest call.
	RecentCalls    uint64 `json:"recent_calls"`
	RecentFailures uint64 `json:"recent_failures"`
	// Stalled counts the stalled fetches during whose wait the origin has answered no other call. Silence is the longest such wait.
	Stalled int           `json:"stalled"`
	Silence time.Duration `json:"-"`
	// LastStatus, which is 0 without a response, LastWait and LastBroke describe the latest failure. SinceFailure is the time since.
	LastBroke    bool          `json:"-"`
	LastStatus   int           `json:"-"`
	LastWait     time.Duration `json:"-"`
	SinceFailure time.Duration `json:"-"`
	// SinceOutage is the time since a failure left failingPercent of the recent calls failed.
	SinceOutage time.Duration `json:"-"`
}

// callLog has the outcomes of one origin's calls. Its verdict stands while no call is made, because
// back-off and stale copies make calls rare just when the origin fails.
type callLog struct {
	mutex           sync.Mutex
	calls, failures uint64
	seconds         [healthSeconds]callsOfSecond // a ring
	latestSecond    int64
	latestFailed    bool

	// outageAt is the time of the latest failure that was not a stray one among many answers.
	answeredAt, failedAt, outageAt time.Time
	failure                        httpcache.OriginCall
	broke                          bool
	// stalls has the start of each stalled fetch's wait.
	stalls map[*time.Time]bool
}

type callsOfSecond struct {
	unix            int64
	calls, failures uint64
}

// add records a call, and reports whether the origin failed it.
func (l *callLog) add(call httpcache.OriginCall, now time.Time) (failed bool) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.calls++
	if call.Abandoned && (call.Duration < hangTime || now.Sub(l.answeredAt) < call.Duration) {
		return false
	}
	l.second(now).calls++
	l.latestFailed = call.Status == 0 || call.Status >= http.StatusInternalServerError
	if !l.latestFailed {
		l.answeredAt = now
		return false
	}
	l.failure, l.broke = call, false
	l.fail(now)
	return true
}

func (l *callLog) addBrokenBody(now time.Time) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.latestFailed, l.broke = true, true
	l.fail(now)
}

func (l *callLog) stall(since time.Time) (ended func()) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.stalls == nil {
		l.stalls = map[*time.Time]bool{}
	}
	l.stalls[&since] = true
	return func() {
		l.mutex.Lock()
		defer l.mutex.Unlock()
		delete(l.stalls, &since)
	}
}

// second returns the counts of the present second, and makes it the latest.
func (l *callLog) second(now time.Time) *callsOfSecond {
	l.latestSecond = now.Unix()
	second := &l.seconds[l.latestSecond%healthSeconds]
	if second.unix != l.latestSecond {
		*second = callsOfSecond{unix: l.latestSecond}
	}
	return second
}

func (l *callLog) fail(now time.Time) {
	l.failures++
	l.second(now).failures++
	l.failedAt = now
	if calls, failures := l.recent(); 100*failures >= failingPercent*calls {
		l.outageAt = now
	}
}

func (l *callLog) recent() (calls, failures uint64) {
	for _, second := range l.seconds {
		if l.latestSecond-second.unix < healthSeconds {
			calls, failures = calls+second.calls, failures+second.failures
		}
	}
	return max(calls, failures), failures // a body may break long after its call was counted
}

func (l *callLog) health(name string, now time.Time) OriginHealth {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	health := OriginHealth{
		Name: name, Calls: l.calls, Failures: l.failures,
		LastStatus: l.failure.Status, LastWait: l.failure.Duration, LastBroke: l.broke, SinceFailure: now.Sub(l.failedAt),
	}
	health.RecentCalls, health.RecentFailures = l.recent()
	health.SinceOutage = now.Sub(l.outageAt)
	health.Failing = l.latestFailed || health.SinceOutage < recoveryTime
	for since := range l.stalls {
		if !since.Before(l.answeredAt) {
			health.Stalled++
			health.Silence = max(health.Silence, now.Sub(*since))
		}
	}
	return health
}

// Origins reports on each origin of the present configuration.
func (m *Metrics) Origins() []OriginHealth {
	list := []OriginHealth{}
	if origins := m.origins.Load(); origins != nil {
		for _, origin := range (*origins)() {
			health := m.origin.logOf(origin.Name).health(origin.Name, time.Now())
			health.Capacity = capacityOf(origin.Stats)
			list = append(list, health)
		}
	}
	return list
}
