// Package obtain has the one loop that gets an entry: look it up, join the one fetch for it, and try again if there is a reason to.
//
// Clients' requests, warming and slices all use it. Each describes its need as a Want.
package obtain

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/revalidate"
)

const (
	// MaxWaiters bounds the clients that wait for fetches at one time.
	MaxWaiters = 50_000
	maxRounds  = 12
)

// ErrTooManyRounds means that the loop gave up, as it does when purges keep overtaking the fetch.
var ErrTooManyRounds = errors.New("purges kept overtaking the fetch")

// Missing is the error for an entry that cannot be had. It has the outcome of the last flight.
type Missing struct{ revalidate.Outcome }

func (m *Missing) Error() string { return "the response could not be fetched: " + m.Reason }

// Want is one caller's need for an entry. It keeps its own result.
type Want interface {
	// LookUp returns Fetch if a shared fetch is needed, and would help.
	LookUp(*History) Next
	// Job describes that fetch.
	Job(*History) Job
	// NewFetcher is called if no flight for the job is under way.
	NewFetcher(*History) revalidate.Fetcher
	// Follow acts on how the wait for History.Flight ended. A wait that was refused or took too long ends as revalidate.Shed.
	Follow(*History, *revalidate.Outcome) Next
}

// Job is a fetch to wait for.
type Job struct {
	revalidate.Job
	// Patient jobs are never refused a wait, and have no wait time-out: no client waits for their response's header.
	Patient bool
}

// Route is what the loop needs of a route.
type Route struct {
	Coordinator *revalidate.Coordinator
	// Waiters counts those who wait, on all routes.
	Waiters *atomic.Int64
	// Tracer is nil while tracing is off.
	Tracer        trace.Tracer
	WaitTimeout   time.Duration
	FailOnTimeout bool
}

// Obtain runs the loop until want is Done. h must be new. The error is ErrTooManyRounds, or that of ctx.
func (r *Route) Obtain(ctx context.Context, want Want, h *History) error {
	h.route = r
	for range maxRounds {
		next := want.LookUp(h)
		if next == Fetch {
			var err error
			next, err = r.fetch(ctx, want, h)
			if err != nil {
				return err
			}
		}
		if next == Done {
			return nil
		}
		h.note(next)
	}
	return ErrTooManyRounds
}

// fetch joins the flight for want's job, or starts it, and has want follow its outcome.
func (r *Route) fetch(ctx context.Context, want Want, h *History) (Next, error) {
	job := want.Job(h)
	job.Chunked, h.own, h.Events = true, nil, nil
	if h.Count(TimedOut) > 0 {
		job.Group, job.Unleased = groupTimedOut, true
	}
	if !r.enter(&job) {
		return want.Follow(h, shed(policy.ReasonTooManyWaiters)), nil
	}
	span := r.startSpan(ctx, &job)
	h.Flight = r.Coordinator.Join(job.Job, h.Flight, func() revalidate.Fetcher {
		h.own = &ownFetcher{fetcher: want.NewFetcher(h)}
		return h.own
	})
	if !job.Background {
		defer h.Flight.Leave()
	}
	outcome := r.wait(ctx, &job, h)
	r.Waiters.Add(-1)
	if span != nil {
		span.AddLink(trace.Link{SpanContext: h.Flight.FetchSpan()})
		span.End()
	}
	if outcome == nil {
		return Done, ctx.Err()
	}
	if outcome.Entry != nil {
		h.Vary = outcome.Entry.Vary
		h.Waited = h.Waited || Fetched(outcome)
	}
	return want.Follow(h, outcome), nil
}

// enter counts one more waiter, unless there are too many.
func (r *Route) enter(job *Job) bool {
	if r.Waiters.Add(1) <= MaxWaiters || job.Patient {
		return true
	}
	r.Waiters.Add(-1)
	return false
}

// startSpan returns nil if tracing is off, or if nobody waits for the job.
func (r *Route) startSpan(ctx context.Context, job *Job) (span trace.Span) {
	if r.Tracer != nil && !job.Background {
		_, span = r.Tracer.Start(ctx, "wait")
		job.Parent = span
	}
	return span
}

// wait returns nil if ctx ends first.
func (r *Route) wait(ctx context.Context, job *Job, h *History) *revalidate.Outcome {
	var timeout <-chan time.Time
	if !job.Patient && job.Group != groupTimedOut {
		if h.deadline.IsZero() {
			h.deadline = time.Now().Add(r.WaitTimeout)
		}
		timer := time.NewTimer(time.Until(h.deadline))
		defer timer.Stop()
		timeout = timer.C
	}
	for {
		select {
		case event := <-h.Events:
			event()
		case <-h.Flight.Announced():
			for len(h.Events) > 0 {
				(<-h.Events)()
			}
			return new(h.Flight.Outcome())
		case <-ctx.Done():
			return nil
		case <-timeout:
			if !h.Leads() { // for the leader, the origin's time-out is the bound
				return shed(policy.ReasonWaitTimeout)
			}
		}
	}
}

func shed(reason policy.Reason) *revalidate.Outcome {
	return &revalidate.Outcome{Kind: revalidate.Shed, Reason: string(reason)}
}

// Fetched reports whether an outcome's entry came from the origin during the wait.
func Fetched(o *revalidate.Outcome) bool { return o.Kind == revalidate.Stored || o.Awaited }

// ownFetcher is the Fetcher of a flight that this caller started. The flight may find the entry without calling it.
type ownFetcher struct {
	fetcher revalidate.Fetcher
	called  atomic.Bool
}

func (f *ownFetcher) Fields() keying.Fields { return f.fetcher.Fields() }

// Admit lets a fetcher that is a revalidate.Admitter queue. Any other queues when it calls the origin.
func (f *ownFetcher) Admit(ctx context.Context, flight *revalidate.Flight) (release func(), err error) {
	if admitter, queuesFirst := f.fetcher.(revalidate.Admitter); queuesFirst {
		return admitter.Admit(ctx, flight)
	}
	return func() {}, nil
}

func (f *ownFetcher) Fetch(ctx context.Context, flight *revalidate.Flight) revalidate.Outcome {
	f.called.Store(true)
	return f.fetcher.Fetch(ctx, flight)
}
