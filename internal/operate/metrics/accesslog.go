package metrics

import (
	"context"
	"log/slog"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/text/mask"
)

func logExchange(logger *slog.Logger, exchange httpcache.Exchange) {
	attributes := []slog.Attr{
		slog.String("method", exchange.Method),
		slog.String("url", mask.Credentials(exchange.Key)),
		slog.Int("status", exchange.Status),
		slog.Int64("bytes", exchange.Bytes),
		slog.String("result", exchange.Result.String()),
		slog.String("reason", string(exchange.Reason)),
		slog.String("tier", exchange.Tier),
		slog.Float64("duration_ms", float64(exchange.Duration.Nanoseconds())/1e6),
		slog.String("remote", exchange.Remote),
		slog.String("client", exchange.Client()),
		slog.Int64("age", int64(exchange.Age/time.Second)),
		slog.String("route", exchange.Route),
	}
	if exchange.Operation != "" {
		attributes = append(attributes, slog.String("operation", exchange.Operation))
	}
	logger.LogAttrs(context.Background(), slog.LevelInfo, "request", attributes...)
}
