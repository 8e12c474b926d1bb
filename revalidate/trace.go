package revalidate

import (
	"context"
	"strings"
	"sync/atomic"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/herdgate/herdgate/internal/text/mask"
	"github.com/herdgate/herdgate/store"
)

// flightTrace is a flight's span. A nil one, as with tracing off, does nothing.
type flightTrace struct {
	span trace.Span
	// holder is the span of the other replica's fetch, while the flight relies on that.
	holder atomic.Pointer[trace.SpanContext]
}

func startTrace(tracer trace.Tracer, job Job) *flightTrace {
	if tracer == nil {
		return nil
	}
	name := "fetch"
	if job.Background {
		name = "background fetch"
	}
	_, span := tracer.Start(trace.ContextWithSpan(context.Background(), job.Parent), name)
	return &flightTrace{span: span}
}

// FetchSpan identifies the span of the fetch that the flight's waiters share: its own, or that of the replica with the lease.
func (f *Flight) FetchSpan() trace.SpanContext {
	if f.trace == nil {
		return trace.SpanContext{}
	}
	if holder := f.trace.holder.Load(); holder != nil {
		return *holder
	}
	return f.trace.span.SpanContext()
}

func (t *flightTrace) within(ctx context.Context) context.Context {
	if t == nil {
		return ctx
	}
	return trace.ContextWithSpan(ctx, t.span)
}

// label is the span's traceparent, which the lease carries to the replicas that wait.
func (t *flightTrace) label() string {
	if t == nil {
		return ""
	}
	carrier := propagation.MapCarrier{}
	propagation.TraceContext{}.Inject(t.within(context.Background()), carrier)
	return carrier["traceparent"]
}

// claimed notes who fetches after a claim.
func (t *flightTrace) claimed(claim *store.Claim) {
	if t == nil || claim.State == store.ClaimFound {
		return
	}
	carrier := propagation.MapCarrier{"traceparent": claim.HolderLabel()}
	holder := trace.SpanContextFromContext(propagation.TraceContext{}.Extract(context.Background(), carrier))
	if holder.IsValid() {
		t.holder.Store(&holder)
	} else {
		t.holder.Store(nil)
	}
}

var outcomeNames = map[Kind]string{Stored: "stored", Found: "found", Unshareable: "unshareable", Failed: "failed", Shed: "shed", Skipped: "skipped"}

func (t *flightTrace) end(f *Flight, outcome *Outcome) {
	if t == nil {
		return
	}
	defer t.span.End()
	if !t.span.IsRecording() {
		return
	}
	t.span.SetAttributes(
		attribute.String("herdgate.key", strings.ToValidUTF8(mask.Credentials(f.job.Key), "\uFFFD")),
		attribute.String("herdgate.outcome", outcomeNames[outcome.Kind]),
		attribute.Float64("herdgate.queue_wait_ms", float64(f.queueWait.Microseconds())/1000),
	)
	if outcome.Reason != "" {
		t.span.SetAttributes(attribute.String("herdgate.reason", outcome.Reason))
	}
	if holder := t.holder.Load(); holder != nil {
		t.span.AddLink(trace.Link{SpanContext: *holder})
	}
	if outcome.Kind == Failed || outcome.Kind == Shed {
		t.span.SetStatus(codes.Error, outcome.Reason)
	}
}
