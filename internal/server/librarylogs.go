package server

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"strings"

	"github.com/redis/go-redis/v9"
)

func adoptLibraryLogs(logger *slog.Logger) {
	redis.SetLogger(redisLog{logger})
	log.SetFlags(0)
	log.SetOutput(standardLog{logger})
}

// standardLog takes net/http's complaints about the origin. It cuts each short of what it quotes, which may be a cookie.
type standardLog struct{ logger *slog.Logger }

func (l standardLog) Write(line []byte) (int, error) {
	message, _, _ := strings.Cut(string(line), `"`)
	l.logger.Warn(strings.TrimSuffix(strings.TrimSpace(message), " starting with"))
	return len(line), nil
}

// redisLog keeps go-redis's line for each failed dial at debug level. The store reports an outage once.
type redisLog struct{ logger *slog.Logger }

func (l redisLog) Printf(ctx context.Context, format string, values ...any) {
	l.logger.DebugContext(ctx, fmt.Sprintf(format, values...))
}
