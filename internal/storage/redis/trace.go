package redis

import (
	"context"
	"errors"

	goredis "github.com/redis/go-redis/v9"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"
)

// startSpan returns the span of an operation, or nil unless ctx belongs to a trace that is being recorded.
func startSpan(ctx context.Context, operation string) (span trace.Span) {
	if parent := trace.SpanFromContext(ctx); parent.IsRecording() {
		_, span = parent.TracerProvider().Tracer("github.com/herdgate/herdgate").Start(ctx, "redis "+operation,
			trace.WithSpanKind(trace.SpanKindClient), trace.WithAttributes(attribute.String("db.system.name", "redis")))
	}
	return span
}

func endSpan(span trace.Span, err error) {
	if span == nil {
		return
	}
	switch {
	case err == nil || errors.Is(err, goredis.Nil):
	case IsTimeout(err):
		span.SetStatus(codes.Error, "Redis did not answer in time")
	case IsReply(err):
		span.SetStatus(codes.Error, "Redis answered with an error")
	default:
		span.SetStatus(codes.Error, "Redis cannot be reached")
	}
	span.End()
}
