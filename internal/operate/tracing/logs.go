package tracing

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/go-logr/logr"
	"go.opentelemetry.io/otel"
)

// adoptLogs sends the SDK's errors to logger, those of exports at most once a minute.
func adoptLogs(logger *slog.Logger) {
	otel.SetLogger(logr.FromSlogHandler(settingErrors{logger.Handler()}))
	var last atomic.Int64
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) {
		if now, then := time.Now().UnixNano(), last.Load(); now-then >= int64(time.Minute) && last.CompareAndSwap(then, now) {
			logger.Warn("OpenTelemetry reports an error", "error", err)
		}
	}))
}

// settingErrors logs which setting the SDK could not read, without the value: OTEL_EXPORTER_OTLP_HEADERS holds credentials.
type settingErrors struct{ slog.Handler }

func (h settingErrors) Enabled(ctx context.Context, level slog.Level) bool {
	return level >= slog.LevelError && h.Handler.Enabled(ctx, slog.LevelWarn)
}

func (h settingErrors) Handle(ctx context.Context, record slog.Record) error {
	warning := slog.NewRecord(record.Time, slog.LevelWarn, "OpenTelemetry cannot use one of the OTEL_* variables", 0)
	warning.AddAttrs(slog.String("step", record.Message))
	return h.Handler.Handle(ctx, warning)
}
