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
	// Calls and Failures run from the start of the process. A failure is a 5xx or no response.
	Calls    uint64 `json:"calls"`
	Failures uint64 `json:"failures"`
	// RecentCalls and RecentFailures cover the ten seconds up to the latest call.
	RecentCalls    uint64 `json:"recent_calls"`
	RecentFailures uint64 `json:"recent_failures"`
	// LastStatus, which is 0 without a response, and LastWait describe the latest failure. SinceFailure is the time since.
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
	l.latestSecond = now.Unix()
	second := &l.seconds[l.latestSecond%healthSeconds]
	if second.unix != l.latestSecond {
		*second = callsOfSecond{unix: l.latestSecond}
	}
	second.calls++
	l.latestFailed = call.Status == 0 || call.Status >= http.StatusInternalServerError
	if !l.latestFailed {
		l.answeredAt = now
		return false
	}
	l.failures++
	second.failures++
	l.failedAt, l.failure = now, call
	if calls, failures := l.recent(); 100*failures >= failingPercent*calls {
		l.outageAt = now
	}
	return true
}

func (l *callLog) recent() (calls, failures uint64) {
	for _, second := range l.seconds {
		if l.latestSecond-second.unix < healthSeconds {
			calls, failures = calls+second.calls, failures+second.failures
		}
	}
	return calls, failures
}

func (l *callLog) health(name string, now time.Time) OriginHealth {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	health := OriginHealth{
		Name: name, Calls: l.calls, Failures: l.failures,
		LastStatus: l.failure.Status, LastWait: l.failure.Duration, SinceFailure: now.Sub(l.failedAt),
	}
	health.RecentCalls, health.RecentFailures = l.recent()
	health.SinceOutage = now.Sub(l.outageAt)
	health.Failing = l.latestFailed || health.SinceOutage < recoveryTime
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
