// Package store keeps responses in memory and, for a fleet, in Redis behind
// it. It also holds what replicas agree on through Redis: leases, purges and
// shares of the origin. Redis failing makes it a memory store, never an error
// for a request.
package store

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/keying"
)

const (
	sweepInterval = 30 * time.Second
	// maxChores bounds the goroutines that tidy up in Redis or reload from it.
	maxChores = 256
)

// Options configures a Store.
type Options struct {
	// MemorySize bounds the memory tier, in bytes, overhead included. With
	// Redis, 0 turns the tier off.
	MemorySize int64
	// RedisURL is redis:// or rediss://, or empty for a memory-only store.
	// The parameter master_name selects Sentinel; addr or cluster=true, Cluster.
	RedisURL string
	// Namespace prefixes all Redis keys and channels. The default is "herdgate".
	Namespace string
	// Logger hears of Redis coming and going. The default is slog.Default().
	Logger *slog.Logger
	// Now is the clock for the age of entries. The default is the system's,
	// which is then immune to steps.
	Now func() time.Time
}

// Store is the two tiers as one. It is safe for concurrent use.
type Store struct {
	memory *memory
	ledger *ledger
	// These three are nil without Redis.
	redis   *redisTier
	fleet   *fleet
	notices *notices

	logger *slog.Logger
	clock  func() time.Time
	opened time.Time
	zero   Instant

	leases struct{ acquired, contended, lost, failed atomic.Uint64 }
	purges [len(purgeKindNames)]atomic.Uint64

	closing context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup
	chores  chan struct{}
	closed  sync.Once
}

// Open returns a Store. It fails on bad options, but not if Redis is down.
func Open(options Options) (*Store, error) {
	if options.MemorySize <= 0 && options.RedisURL == "" {
		return nil, errors.New("a store needs a memory size above 0, or Redis")
	}
	s := &Store{
		ledger: newLedger(ledgerSize),
		logger: cmp.Or(options.Logger, slog.Default()),
		clock:  options.Now,
		opened: time.Now(),
		chores: make(chan struct{}, maxChores),
	}
	s.zero = Instant(s.opened.UnixNano())
	if options.RedisURL != "" {
		tier, err := newRedisTier(options.RedisURL, cmp.Or(options.Namespace, "herdgate"))
		if err != nil {
			return nil, err
		}
		s.redis, s.fleet, s.notices = tier, newFleet(s), newNotices(s)
	}
	s.memory = newMemory(options.MemorySize)
	s.closing, s.cancel = context.WithCancel(context.Background())
	s.workers.Go(s.sweep)
	if s.redis != nil {
		s.workers.Go(s.notices.run)
		s.workers.Go(s.fleet.run)
		s.awaitFirstContact()
	}
	return s, nil
}

// awaitFirstContact lets the first requests find the fleet, without hanging on a Redis that is away.
func (s *Store) awaitFirstContact() {
	timeout := time.NewTimer(2 * time.Second)
	defer timeout.Stop()
	for _, tried := range [...]<-chan struct{}{s.fleet.tried, s.notices.tried} {
		select {
		case <-tried:
		case <-timeout.C:
			return
		}
	}
}

// Close leaves the fleet and stops the store's goroutines.
func (s *Store) Close() error {
	var err error
	s.closed.Do(func() {
		s.cancel()
		s.workers.Wait()
		for range maxChores {
			s.chores <- struct{}{}
		}
		s.memory.close()
		if s.redis != nil {
			err = s.redis.close()
		}
	})
	return err
}

// Now reads the store's clock.
func (s *Store) Now() Instant {
	if s.clock != nil {
		return Instant(s.clock().UnixNano())
	}
	return s.zero.Add(time.Since(s.opened))
}

// WallClock is the time to compare with dates from other machines.
func (s *Store) WallClock() time.Time {
	if s.clock != nil {
		return s.clock()
	}
	return time.Now()
}

// FleetID is the same on all replicas that share a Redis and namespace, and 0 without Redis.
func (s *Store) FleetID() uint64 { return s.Stamp().epoch }

// Get returns the variant of key in memory that fits fields, or nil, and the
// Vary that the key is known to have. The caller must Check the entry.
func (s *Store) Get(key string, fields keying.Fields) (entry *Entry, vary string) {
	return s.memory.get(key, fields)
}

// Keep puts e in memory. An entry there that no purge has touched stays, if it was fetched later or e is purged.
func (s *Store) Keep(e *Entry) {
	s.memory.put(e, func(held *Entry) bool {
		return !s.Check(held).Touched && (held.id == e.id || held.Fetched > e.Fetched || s.Check(e).Purged)
	})
}

// Drop removes e from memory, and leaves any entry that has replaced it.
func (s *Store) Drop(e *Entry) {
	s.memory.remove(e.Key, func(held *Entry) bool { return held.id == e.id })
}

// Variants returns the usable entries of key: those in memory, and the others that Redis has.
func (s *Store) Variants(ctx context.Context, key string) (inMemory, inRedis []*Entry) {
	seen := map[string]bool{}
	for _, entry := range s.memory.peek(key) {
		if !s.useless(entry) {
			inMemory, seen[entry.Variant] = append(inMemory, entry), true
		}
	}
	for _, entry := range s.readAll(ctx, key) {
		if !s.useless(entry) && !seen[entry.Variant] {
			inRedis = append(inRedis, entry)
		}
	}
	return inMemory, inRedis
}

func (s *Store) useless(e *Entry) bool { return s.Now() >= e.Discard || s.Check(e).Purged }

// sweep frees the memory of dead entries. Checking the live ones also keeps
// them ahead of the ledger's floor, however rarely they are read.
func (s *Store) sweep() {
	ticker := time.NewTicker(sweepInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			// The rests add up to two thirds of the interval, however many entries there are.
			rest := sweepInterval * 2 / 3 / time.Duration(s.memory.entries.Load()/sweepBatch+1)
			s.memory.sweep(s.useless, func() bool { return s.pause(rest) })
		case <-s.closing.Done():
			return
		}
	}
}

// sharing reports whether Redis may be used: this replica knows every purge in its log.
func (s *Store) sharing() bool { return s.fleet != nil && s.fleet.up.Load() }

// startChore runs chore in the background, or reports false if too many are running.
func (s *Store) startChore(chore func()) bool {
	select {
	case s.chores <- struct{}{}:
		go func() {
			defer func() { <-s.chores }()
			chore()
		}()
		return true
	default:
		return false
	}
}

// pause reports false if the store closed before d had passed.
func (s *Store) pause(d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-s.closing.Done():
		return false
	}
}
