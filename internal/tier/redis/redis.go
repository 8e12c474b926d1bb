// Package redis is the tier that replicas share: encoded entries, leases and
// pub/sub, on one server, Sentinel or Cluster.
package redis

import (
	"context"
	"errors"
	"fmt"
	"net"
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

	dataPoolSize = 64
	// go-redis dials only once a second after as many failed dials as the pool
	// is large. The control pool uses one connection; its size keeps it dialling.
	controlPoolSize = 4096
)

// Tier is the connection to Redis and the names of things in it.
type Tier struct {
	// data carries entries and leases. control carries the fleet's log and
	// pub/sub, which must not queue behind them.
	data, control goredis.UniversalClient
	breaker       *gobreaker.TwoStepCircuitBreaker[struct{}]
	namespace     string
	channel       string
	// lastReply is when data last got an answer, as time since opened.
	lastReply atomic.Int64
	opened    time.Time
}

// Open returns a Tier. It does not dial.
func Open(rawURL, namespace string) (*Tier, error) {
	if strings.ContainsAny(namespace, "{}") {
		return nil, fmt.Errorf("the namespace %q has a brace, which Redis Cluster would read as a hash tag", namespace)
	}
	data, err := connect(rawURL, dataPoolSize)
	if err != nil {
		return nil, err
	}
	control, err := connect(rawURL, controlPoolSize)
	if err != nil {
		return nil, errors.Join(err, data.Close())
	}
	// Pub/sub ignores database numbers, so deployments that differ only in that need channels of their own.
	channel := namespace + ":events"
	if client, single := data.(*goredis.Client); single && client.Options().DB != 0 {
		channel += fmt.Sprintf(":%d", client.Options().DB)
	}
	return &Tier{
		data: data, control: control, namespace: namespace, channel: channel, opened: time.Now(),
		// The fleet's loop notices a Redis that is away. This catches what it cannot see, such as one stalled shard.
		breaker: gobreaker.NewTwoStepCircuitBreaker[struct{}](gobreaker.Settings{
			Timeout:      time.Second,
			MaxRequests:  1,
			ReadyToTrip:  func(counts gobreaker.Counts) bool { return counts.ConsecutiveFailures >= 5 },
			IsSuccessful: func(err error) bool { return err == nil || IsReply(err) },
			IsExcluded:   func(err error) bool { return errors.Is(err, context.Canceled) },
		}),
	}, nil
}

// IsReply reports whether Redis answered, if only to say no.
func IsReply(err error) bool {
	var reply goredis.Error
	return errors.As(err, &reply)
}

// Healthy is false while the breaker is open.
func (t *Tier) Healthy() bool { return t.breaker.State() != gobreaker.StateOpen }

// Close closes the connections.
func (t *Tier) Close() error { return errors.Join(t.data.Close(), t.control.Close()) }

// guarded runs a command on the data connection, behind the breaker and within timeout.
func (t *Tier) guarded(ctx context.Context, timeout time.Duration, command func(context.Context) error) error {
	done, err := t.breaker.Allow()
	if err != nil {
		return err
	}
	for try := 1; ; try++ {
		started := time.Now()
		bounded, cancel := context.WithTimeout(ctx, timeout)
		err = command(bounded)
		cancel()
		if err == nil {
			t.lastReply.Store(int64(time.Since(t.opened)))
		}
		if try == maxTries || ctx.Err() != nil || !IsTimeout(err) || !t.ownDelay(started, timeout) {
			t.relocate(err)
			done(err)
			return err
		}
	}
}

// relocate has a Cluster's clients look for a new master after a time-out. A
// frozen one sends no redirection, and go-redis would wait a minute to look.
func (t *Tier) relocate(err error) {
	for _, client := range [...]goredis.UniversalClient{t.data, t.control} {
		if cluster, sharded := client.(*goredis.ClusterClient); sharded && IsTimeout(err) {
			cluster.ReloadState(context.Background()) // which returns at once
		}
	}
}

// ownDelay reports whether a time-out was this process's doing: it woke late,
// or the same server answered others meanwhile. A replica short of CPU would
// otherwise drop its leases, and send the origin more, just when load is highest.
func (t *Tier) ownDelay(started time.Time, timeout time.Duration) bool {
	_, sharded := t.data.(*goredis.ClusterClient)
	lastReply := t.opened.Add(time.Duration(t.lastReply.Load()))
	return time.Since(started) > timeout+timeout/4 || !sharded && lastReply.Sub(started) > timeout/2
}

// run runs a script that answers a list of strings. Script.Run sends the source after NOSCRIPT.
func (t *Tier) run(ctx context.Context, timeout time.Duration, script *goredis.Script, keys []string, arguments ...any) (reply []string, err error) {
	err = t.guarded(ctx, timeout, func(ctx context.Context) error {
		reply, err = script.Run(ctx, t.data, keys, arguments...).StringSlice()
		return err
	})
	return reply, err
}

// Control runs a script that answers a list of strings on the control connection, whatever the breaker says.
func (t *Tier) Control(ctx context.Context, script *goredis.Script, keys []string, arguments ...any) ([]string, error) {
	reply, err := script.Run(ctx, t.control, keys, arguments...).StringSlice()
	t.relocate(err)
	return reply, err
}

// DeleteField removes a field of a hash, on the control connection.
func (t *Tier) DeleteField(ctx context.Context, key, field string) error {
	return t.control.HDel(ctx, key, field).Err()
}

// Namespace is the prefix of all keys.
func (t *Tier) Namespace() string { return t.namespace }

// Channel is the fleet's pub/sub channel.
func (t *Tier) Channel() string { return t.channel }

// IsTimeout reports whether err is a time-out.
func IsTimeout(err error) bool {
	var network net.Error
	return errors.As(err, &network) && network.Timeout()
}
