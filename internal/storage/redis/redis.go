// Package redis is the tier that replicas share: encoded entries, leases and
// pub/sub, on one server, Sentinel or Cluster.
package redis

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	goredis "github.com/redis/go-redis/v9"
	"github.com/sony/gobreaker/v2"
)

const (
	// ReadTimeout is all that a stalled Redis can cost a request.
	ReadTimeout = 200 * time.Millisecond
	// writeTimeout is longer, for large bodies: no client waits for a write.
	writeTimeout = 2 * time.Second

	// maxTries bounds the repeats of a command that timed out through no fault of Redis.
	maxTries = 3
	// MigrationPause is the time between tries of a command whose Cluster slot is being migrated.
	MigrationPause = 10 * time.Millisecond
)

// Tier is the connection to Redis and the names of things in it.
type Tier struct {
	// current is set by the time that located is closed. Only sentinels replace it.
	current   atomic.Pointer[clients]
	located   chan struct{}
	sentinels *sentinels // nil unless the URL names some
	sharded   bool

	breaker   *gobreaker.TwoStepCircuitBreaker[struct{}]
	errors    errorTally
	namespace string
	channel   string
	// lastReply is when a data connection last got an answer, as time since opened.
	lastReply atomic.Int64
	opened    time.Time
}

// Open returns a Tier. It does not wait for Redis.
func Open(rawURL, namespace string, logger *slog.Logger) (*Tier, error) {
	if strings.ContainsAny(namespace, "{}") {
		return nil, fmt.Errorf("the namespace %q has a brace, which Redis Cluster would read as a hash tag", namespace)
	}
	where, err := parseURL(rawURL)
	if err != nil {
		return nil, err
	}
	if len(where.ignored) > 0 {
		logger.Warn("parts of the Redis URL have no effect: herdgate uses masters only, with its own time-outs and pools", "ignored", strings.Join(where.ignored, ", "))
	}
	t := &Tier{
		located: make(chan struct{}), sharded: where.cluster != nil,
		errors:    errorTally{logger: logger, kinds: map[string]kindTally{}},
		namespace: namespace, channel: namespace + ":events", opened: time.Now(),
		// The fleet's loop notices a Redis that is away. This catches what it cannot see, such as one stalled shard.
		breaker: gobreaker.NewTwoStepCircuitBreaker[struct{}](gobreaker.Settings{
			Timeout:      time.Second,
			MaxRequests:  1,
			ReadyToTrip:  func(counts gobreaker.Counts) bool { return counts.ConsecutiveFailures >= 5 },
			IsSuccessful: func(err error) bool { return err == nil || IsReply(err) },
			IsExcluded:   func(err error) bool { return errors.Is(err, context.Canceled) },
		}),
	}
	// Pub/sub ignores database numbers, so deployments that differ only in that need channels of their own.
	if database := where.database(); database != 0 {
		t.channel += fmt.Sprintf(":%d", database)
	}
	switch d := (&dialer{tls: where.tlsConfig()}); {
	case where.single != nil:
		t.use(d.serverClients(*where.single))
	case where.cluster != nil:
		t.use(d.clusterClients(*where.cluster))
	default:
		t.sentinels = &sentinels{
			options: where.sentinel, dialer: d,
			failed: func(err error) { _ = t.errors.note(err) },
			moved: func(address string) {
				logger.Info("the sentinels name a Redis master", "address", address)
				t.use(d.serverClients(masterOptions(where.sentinel, address)))
			},
		}
		t.sentinels.start()
	}
	return t, nil
}

// use sends all further commands to next, and ends those under way on a former master.
func (t *Tier) use(next *clients) {
	former := t.current.Swap(next)
	if former != nil {
		_ = former.close() // it is being given up either way
	} else {
		close(t.located)
	}
}

// do runs command on the present clients.
func (t *Tier) do(ctx context.Context, command func(context.Context, *clients) error) error {
	if t.current.Load() == nil {
		select {
		case <-t.located:
		case <-ctx.Done():
			return fmt.Errorf("no sentinel has named the master: %w", ctx.Err())
		}
	}
	return command(ctx, t.current.Load())
}

// Healthy is false while the breaker is open.
func (t *Tier) Healthy() bool { return t.breaker.State() != gobreaker.StateOpen }

// Close closes the connections.
func (t *Tier) Close() error {
	if t.sentinels != nil {
		t.sentinels.stop()
	}
	if current := t.current.Load(); current != nil {
		return current.close()
	}
	return nil
}

// guarded runs a command for a request, behind the breaker and within timeout. operation names it in a trace.
func (t *Tier) guarded(ctx context.Context, operation string, timeout time.Duration, command func(context.Context, *clients) error) (err error) {
	span := startSpan(ctx, operation)
	defer func() { endSpan(span, err) }()
	done, err := t.breaker.Allow()
	if err != nil {
		return err
	}
	for try := 1; ; try++ {
		started := time.Now()
		err = t.attempt(ctx, timeout, command)
		if err == nil {
			t.lastReply.Store(int64(time.Since(t.opened)))
		}
		if try == maxTries || ctx.Err() != nil || !IsTimeout(err) || !t.ownDelay(started, timeout) {
			done(err)
			return t.failed(err)
		}
	}
}

// attempt runs a command within timeout. It spends up to half of that on waiting for a slot's migration to end.
func (t *Tier) attempt(ctx context.Context, timeout time.Duration, command func(context.Context, *clients) error) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	for started := time.Now(); ; time.Sleep(MigrationPause) {
		if err := t.do(ctx, command); !t.sharded || !IsTryAgain(err) || time.Since(started) > timeout/2 {
			return err
		}
	}
}

// failed counts a command's error, if any. After a time-out it has a Cluster's clients look
// for a new master: a frozen one sends no redirection, and go-redis would wait a minute to look.
func (t *Tier) failed(err error) error {
	if t.sharded && IsTimeout(err) {
		current := t.current.Load()
		for _, client := range [...]goredis.UniversalClient{current.data, current.control} {
			if cluster, ok := client.(*goredis.ClusterClient); ok {
				cluster.ReloadState(context.Background()) // which returns at once
			}
		}
	}
	return t.errors.note(err)
}

// ownDelay reports whether a time-out was this process's doing: it woke late,
// or the same server answered others meanwhile. A replica short of CPU would
// otherwise drop its leases, and send the origin more, just when load is highest.
func (t *Tier) ownDelay(started time.Time, timeout time.Duration) bool {
	lastReply := t.opened.Add(time.Duration(t.lastReply.Load()))
	return time.Since(started) > timeout+timeout/4 || !t.sharded && lastReply.Sub(started) > timeout/2
}

// run runs a script that answers a list of strings. Script.Run sends the source after NOSCRIPT.
func (t *Tier) run(ctx context.Context, operation string, timeout time.Duration, script *goredis.Script, keys []string, arguments ...any) (reply []string, err error) {
	err = t.guarded(ctx, operation, timeout, func(ctx context.Context, c *clients) error {
		reply, err = script.Run(ctx, c.data, keys, arguments...).StringSlice()
		return err
	})
	return reply, err
}

// Control runs a script that answers a list of strings on the control connection, whatever the breaker says.
func (t *Tier) Control(ctx context.Context, script *goredis.Script, keys []string, arguments ...any) (reply []string, err error) {
	err = t.do(ctx, func(ctx context.Context, c *clients) error {
		reply, err = script.Run(ctx, c.control, keys, arguments...).StringSlice()
		return err
	})
	return reply, t.failed(err)
}

// DeleteField removes a field of a hash, on the control connection.
func (t *Tier) DeleteField(ctx context.Context, key, field string) error {
	return t.do(ctx, func(ctx context.Context, c *clients) error { return c.control.HDel(ctx, key, field).Err() })
}

// Namespace is the prefix of all keys.
func (t *Tier) Namespace() string { return t.namespace }

// Channel is the fleet's pub/sub channel.
func (t *Tier) Channel() string { return t.channel }
