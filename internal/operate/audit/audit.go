// Package audit compares a sample of hits with what the origin answers to the same request, and lists the pages that were wrong.
//
//	sample.go    which hit is checked next
//	check.go     the calls of one check, and what they show
//	page.go      a response as tokens by place, without its nonces and times
//	compare.go   where two responses differ
//	evidence.go  whether a difference is real, or the page changes by itself
//	findings.go  the report
package audit

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/herdgate/herdgate/internal/cache/request"
)

// MaxBody is the largest body that is compared, before and after decoding.
const MaxBody = 2 << 20

// ErrBusy is returned by Hit.Ask if the origin was not asked because other work waits for it.
var ErrBusy = errors.New("other requests wait for the origin")

// Answer is a whole response.
type Answer struct {
	Status int
	Header http.Header
	// Body is in the coding of Content-Encoding. It is cut after more than MaxBody bytes.
	Body []byte
}

// Hit is a request that the cache answered, and the means to check that answer.
type Hit struct {
	*request.Replay
	// Key and ID are the entry's.
	Key string
	ID  uint64
	// Age returns the entry's age now.
	Age func() time.Duration
	// WithCredentials says that the entry was fetched with some visitor's cookie or token.
	WithCredentials bool
	// GraphQL says that the request is a GraphQL query.
	GraphQL bool
	// Whole is false if the body is too large to compare, or stored in slices.
	Whole bool
	// Current reports whether the entry is still fresh, and no purge has reached it.
	Current func() bool
	// Served returns the stored response. It reports false if the body has been evicted.
	Served func() (Answer, bool)
	// Ask sends the origin the request with only these of LeftOut, and stores nothing.
	Ask func(context.Context, []request.Part) (Answer, error)
}

// Auditor runs one check at a time. The zero value is off, and ready for SetRate.
type Auditor struct {
	sampler sampler

	// control guards stop.
	control sync.Mutex
	stop    func()

	mutex     sync.Mutex
	perMinute int
	results   map[Result]uint64
	evidence  evidence
	findings  findings
}

// SetRate sets the number of checks a minute, of which 0 ends the audit. It forgets the findings, since new rules come with it.
func (a *Auditor) SetRate(perMinute int) {
	a.control.Lock()
	defer a.control.Unlock()
	if a.stop != nil {
		a.stop()
		a.stop = nil
	}
	a.mutex.Lock()
	a.perMinute, a.evidence, a.findings = max(perMinute, 0), evidence{}, findings{}
	a.mutex.Unlock()
	if perMinute <= 0 {
		return
	}
	interval := time.Minute / time.Duration(perMinute)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	a.sampler.start(interval)
	running.Go(func() { a.run(ctx, interval) })
	a.stop = func() {
		cancel()
		running.Wait()
		a.sampler.stop()
	}
}

func (a *Auditor) run(ctx context.Context, interval time.Duration) {
	// retryPause follows a hit whose entry is gone, which uses up no check.
	const retryPause = 50 * time.Millisecond
	for ctx.Err() == nil {
		next := a.sampler.take(ctx)
		if next.hit == nil {
			continue
		}
		started, pause := time.Now(), interval
		result, again := a.check(ctx, next.hit)
		switch {
		case ctx.Err() != nil, result == resultBusy:
		case result == resultGone:
			pause = min(pause, retryPause)
		default:
			a.count(result)
		}
		if again {
			a.sampler.prefer(next.identity)
			a.sampler.awaitPreferred(ctx)
		}
		select {
		case <-time.After(pause - time.Since(started)):
		case <-ctx.Done():
		}
	}
}

func (a *Auditor) count(result Result) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	if a.results == nil {
		a.results = map[Result]uint64{}
	}
	a.results[result]++
}
