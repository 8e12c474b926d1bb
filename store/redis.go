package store

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/sony/gobreaker/v2"
)

const (
	// readTimeout is all that a stalled Redis can cost a request.
	readTimeout = 200 * time.Millisecond
	// writeTimeout is longer, for large bodies: no client waits for a write.
	writeTimeout = 2 * time.Second

	// maxTries bounds the repeats of a command that timed out through no fault of Redis.
	maxTries = 3

	dataPoolSize = 64
	// go-redis dials only once a second after as many failed dials as the pool
	// is large. The control pool uses one connection; its size keeps it dialling.
	controlPoolSize = 4096
)

// redisTier is the connection to Redis and the names of things in it.
type redisTier struct {
	// data carries entries and leases. control carries the fleet's log and
	// pub/sub, which must not queue behind them.
	data, control redis.UniversalClient
	breaker       *gobreaker.TwoStepCircuitBreaker[struct{}]
	namespace     string
	channel       string
	// lastReply is when data last got an answer, as time since opened.
	lastReply atomic.Int64
	opened    time.Time
}

func newRedisTier(rawURL, namespace string) (*redisTier, error) {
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
	if client, single := data.(*redis.Client); single && client.Options().DB != 0 {
		channel += fmt.Sprintf(":%d", client.Options().DB)
	}
	return &redisTier{
		data: data, control: control, namespace: namespace, channel: channel, opened: time.Now(),
		// The fleet's loop notices a Redis that is away. This catches what it cannot see, such as one stalled shard.
		breaker: gobreaker.NewTwoStepCircuitBreaker[struct{}](gobreaker.Settings{
			Timeout:      time.Second,
			MaxRequests:  1,
			ReadyToTrip:  func(counts gobreaker.Counts) bool { return counts.ConsecutiveFailures >= 5 },
			IsSuccessful: func(err error) bool { return err == nil || isReply(err) },
			IsExcluded:   func(err error) bool { return errors.Is(err, context.Canceled) },
		}),
	}, nil
}

// isReply reports whether Redis answered, if only to say no.
func isReply(err error) bool {
	var reply redis.Error
	return errors.As(err, &reply)
}

func (t *redisTier) healthy() bool { return t.breaker.State() != gobreaker.StateOpen }

func (t *redisTier) close() error { return errors.Join(t.data.Close(), t.control.Close()) }

// guarded runs a command on the data connection, behind the breaker and within timeout.
func (t *redisTier) guarded(ctx context.Context, timeout time.Duration, command func(context.Context) error) error {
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
		if try == maxTries || ctx.Err() != nil || !isTimeout(err) || !t.ownDelay(started, timeout) {
			t.relocate(err)
			done(err)
			return err
		}
	}
}

// relocate has a Cluster's clients look for a new master after a time-out. A
// frozen one sends no redirection, and go-redis would wait a minute to look.
func (t *redisTier) relocate(err error) {
	for _, client := range [...]redis.UniversalClient{t.data, t.control} {
		if cluster, sharded := client.(*redis.ClusterClient); sharded && isTimeout(err) {
			cluster.ReloadState(context.Background()) // which returns at once
		}
	}
}

// ownDelay reports whether a time-out was this process's doing: it woke late,
// or the same server answered others meanwhile. A replica short of CPU would
// otherwise drop its leases, and send the origin more, just when load is highest.
func (t *redisTier) ownDelay(started time.Time, timeout time.Duration) bool {
	_, sharded := t.data.(*redis.ClusterClient)
	lastReply := t.opened.Add(time.Duration(t.lastReply.Load()))
	return time.Since(started) > timeout+timeout/4 || !sharded && lastReply.Sub(started) > timeout/2
}

// run runs a script that answers a list of strings. Script.Run sends the source after NOSCRIPT.
func (t *redisTier) run(ctx context.Context, timeout time.Duration, script *redis.Script, keys []string, arguments ...any) (reply []string, err error) {
	err = t.guarded(ctx, timeout, func(ctx context.Context) error {
		reply, err = script.Run(ctx, t.data, keys, arguments...).StringSlice()
		return err
	})
	return reply, err
}

// entriesKey names the hash of a URL's variants. Its leases add a suffix and
// so share its Cluster slot. The entry holds the URL, and reads compare that.
func (t *redisTier) entriesKey(key string) string {
	return t.namespace + ":{" + digest(key) + "}"
}

func leaseKey(entriesKey, field string) string { return entriesKey + ":lease:" + field }

// variantField names a variant inside the hash.
func variantField(vary, variant string) string {
	if vary == "" {
		return "-"
	}
	return digest(vary + "\n" + variant)
}

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:16])
}

// adopt decodes an entry from Redis and places it in this replica's history. It returns nil for an unreadable one.
func (s *Store) adopt(key, data string) *Entry {
	entry, err := decode(data, s.fleet.clockOffset())
	if err != nil || entry.Key != key {
		return nil
	}
	entry.stamp.tick = s.ledger.tickOf(entry.stamp)
	entry.checked.Store(entry.stamp.tick)
	return entry
}

func (s *Store) read(ctx context.Context, key, field string) (entry *Entry) {
	_ = s.redis.guarded(ctx, writeTimeout, func(ctx context.Context) error { // a failure is a miss
		data, err := s.redis.data.HGet(ctx, s.redis.entriesKey(key), "entry:"+field).Result()
		entry = s.adopt(key, data)
		return err
	})
	return entry
}

func (s *Store) readAll(ctx context.Context, key string) (entries []*Entry) {
	if !s.sharing() {
		return nil
	}
	_ = s.redis.guarded(ctx, writeTimeout, func(ctx context.Context) error { // a failure is a miss
		values, err := s.redis.data.HVals(ctx, s.redis.entriesKey(key)).Result()
		for _, data := range values {
			if entry := s.adopt(key, data); entry != nil {
				entries = append(entries, entry)
			}
		}
		return err
	})
	return entries
}
