package store

import (
	"context"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/herdgate/herdgate/internal/storage/redis"
)

const (
	// maxLargeInFlight bounds the bytes of large entries that this replica reads from Redis at once, and those that it
	// writes. Redis does one thing at a time, so without a bound they would delay heartbeats and small lookups past their time-outs.
	maxLargeInFlight = 16 << 20
	// assumedSize stands for the size of an entry from an earlier release, which recorded none.
	assumedSize = maxLargeInFlight / 4
	// After largeReadWait in the queue, the origin is asked. After largeWriteWait, when the lease is about to end, the entry is not written.
	largeReadWait  = 20 * time.Second
	largeWriteWait = 2 * time.Second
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

// read returns an entry of about size bytes, or nil.
func (s *Store) read(ctx context.Context, key, field string, size int64) *Entry {
	release, granted := awaitTurn(ctx, s.largeReads, size, largeReadWait)
	if !granted {
		return nil
	}
	defer release()
	return s.adopt(key, s.redis.Read(ctx, key, field))
}

// awaitTurn counts a large entry among the bytes in flight until release is called. A small one never waits.
func awaitTurn(ctx context.Context, inFlight *semaphore.Weighted, size int64, maxWait time.Duration) (release func(), granted bool) {
	if size <= redis.LargestInline {
		return func() {}, true
	}
	ctx, cancel := context.WithTimeout(ctx, maxWait)
	defer cancel()
	size = min(size, maxLargeInFlight)
	err := inFlight.Acquire(ctx, size)
	return func() { inFlight.Release(size) }, err == nil
}

func (s *Store) readAll(ctx context.Context, key string) (entries []*Entry) {
	if !s.inFleet() {
		return nil
	}
	encoded, _ := unlessRedisFails(s, s.fleet.Probe(), func() ([]string, error) { return s.redis.ReadAll(ctx, key), nil }) // a failure is a miss
	for _, data := range encoded {
		if entry := s.adopt(key, data); entry != nil {
			entries = append(entries, entry)
		}
	}
	return entries
}

// unlessRedisFails is for a command that has a long time-out, because it may carry large bodies, although a client waits
// for it. It gives up when failed is closed, which the fleet's small exchange shows much sooner, and leaves the command to time out.
func unlessRedisFails[T any](s *Store, failed <-chan struct{}, command func() (T, error)) (T, error) {
	var result, none T
	var err error
	done := make(chan struct{})
	started := s.startChore(func() {
		defer close(done)
		result, err = command()
	})
	if !started {
		return command()
	}
	select {
	case <-done:
		return result, err
	case <-failed:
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
