package redis

import (
	"context"
	"errors"
	"time"

	goredis "github.com/redis/go-redis/v9"
)

func (t *Tier) noteKey(name string) string { return t.namespace + ":note:" + name }

// Note returns the text under a name, or "" if there is none.
func (t *Tier) Note(ctx context.Context, name string) (text string, err error) {
	err = t.guarded(ctx, "note", ReadTimeout, func(ctx context.Context, c *clients) (err error) {
		text, err = c.data.Get(ctx, t.noteKey(name)).Result()
		if errors.Is(err, goredis.Nil) {
			return nil
		}
		return err
	})
	return text, err
}

// SetNote keeps a text under a name for life.
func (t *Tier) SetNote(ctx context.Context, name, text string, life time.Duration) error {
	return t.guarded(ctx, "set-note", ReadTimeout, func(ctx context.Context, c *clients) error {
		return c.data.Set(ctx, t.noteKey(name), text, life).Err()
	})
}
