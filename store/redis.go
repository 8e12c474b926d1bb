package store

import (
	"context"

	"github.com/herdgate/herdgate/internal/storage/redis"
)

// adopt decodes an entry from Redis and places it in this replica's history. It returns nil for an unreadable one.
func (s *Store) adopt(key, data string) *Entry {
	entry, err := decode(data, s.fleet.ClockOffset())
	if err != nil || entry.Key != key {
		return nil
	}
	s.chunkBody(entry)
	entry.stamp.tick = s.log.TickOf(entry.stamp.position())
	entry.purges.Start(entry.stamp.tick)
	return entry
}

func (s *Store) read(ctx context.Context, key, field string) *Entry {
	return s.adopt(key, s.redis.Read(ctx, key, field))
}

func (s *Store) readAll(ctx context.Context, key string) (entries []*Entry) {
	if !s.inFleet() {
		return nil
	}
	encoded, _ := whileRedisAnswers(s, func() ([]string, error) { return s.redis.ReadAll(ctx, key), nil }) // a failure is a miss
	for _, data := range encoded {
		if entry := s.adopt(key, data); entry != nil {
			entries = append(entries, entry)
		}
	}
	return entries
}

// whileRedisAnswers is for a command that has a long time-out, because it may
// carry large bodies, although a client waits for it. It gives up as soon as
// Redis fails to answer the fleet's small exchange, and leaves the command to time out.
func whileRedisAnswers[T any](s *Store, command func() (T, error)) (T, error) {
	var result, none T
	var err error
	done, unanswered := make(chan struct{}), s.fleet.Probe()
	if !s.startChore(func() {
		defer close(done)
		result, err = command()
	}) {
		return command()
	}
	select {
	case <-done:
		return result, err
	case <-unanswered:
		return none, ErrRedisUnavailable
	}
}

// fieldsInUse names the other variants of e's key that have had a hit in memory.
func (s *Store) fieldsInUse(e *Entry) (fields []string) {
	for _, held := range s.memory.Peek(e.Key) {
		if held.Variant != e.Variant && held.uses.Load() > 0 {
			fields = append(fields, redis.Field(held.Vary, held.Variant))
		}
	}
	return fields
}
