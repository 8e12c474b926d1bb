package redis

import (
	"context"
	"log/slog"
	"testing"
	"time"
)

func TestOnlyATimeOutOfOurOwnMakingIsRepeated(t *testing.T) {
	tier, err := Open("redis://127.0.0.1:1", "test", slog.New(slog.DiscardHandler)) // never dialled
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = tier.Close() }()
	for othersAnswered, want := range map[bool]int{false: 1, true: maxTries} {
		tries := 0
		_ = tier.guarded(t.Context(), "read", time.Hour, func(context.Context, *clients) error {
			tries++
			if tier.lastReply.Store(0); othersAnswered {
				tier.lastReply.Store(int64(time.Hour))
			}
			return context.DeadlineExceeded
		})
		if tries != want {
			t.Errorf("others answered %v: %d tries", othersAnswered, tries)
		}
	}
}
