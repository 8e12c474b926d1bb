// Package store keeps responses in memory, on disk and, for a fleet, in Redis.
// It also holds what replicas agree on through Redis: leases, purges and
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

	"golang.org/x/sync/semaphore"

	"github.com/herdgate/herdgate/internal/storage/disk"
	"github.com/herdgate/herdgate/internal/storage/fleet"
	"github.com/herdgate/herdgate/internal/storage/memory"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/internal/storage/purgelog"
	"github.com/herdgate/herdgate/internal/storage/redis"
)

const (
	// maxChores bounds the goroutines that tidy up in Redis or reload from it.
	maxChores = 256

	defaultNamespace = "herdgate"
	defaultDiskSize  = 10 << 30
)

// Options configures a Store.
type Options struct {
	// MemorySize bounds the memory tier, in bytes, overhead included. With
	// Redis or a disk, 0 turns the tier off.
	MemorySize int64
	// DiskPath is a directory for the disk tier, or empty for none. One Store at a time can use it.
	DiskPath string
	// DiskSize bounds the disk tier, in bytes. It is at least 1 MiB, and by default 10 GiB.
	DiskSize int64
	// DiskIdentity names the origin. Entries on disk from another DiskIdentity or Namespace are deleted.
	DiskIdentity string
	// RedisURL is redis:// or rediss://, or empty for a memory-only store.
	// The parameter master_name selects Sentinel; addr or cluster=true, Cluster.
	RedisURL string
	// Namespace prefixes all Redis keys and channels. The default is "herdgate".
	Namespace string
	// Logger is told of outages and errors of Redis. The default is slog.Default().
	Logger *slog.Logger
	// Now is the clock for the age of entries. The default is the system's,
	// which is then immune to steps.
	Now func() time.Time
}

// Store is the tiers as one. It is safe for concurrent use.
type Store struct {
	memory *memory.Tier[Entry]
	// memorySize bounds the memory tier, and budget the large bodies outside it.
	memorySize int64
	budget     *object.Budget
	log        *purgelog.Log
	// disk is nil without a DiskPath.
	disk *disk.Tier
	// These three are nil without Redis.
	redis   *redis.Tier
	fleet   *fleet.Fleet
	notices *notices

	logger *slog.Logger
	clock  func() time.Time
	opened time.Time
	zero   Instant

	leases struct{ acquired, contended, lost, failed atomic.Uint64 }
	purges [len(purgeKindNames)]atomic.Uint64
	// isOrphan is the function that SweepOrphans was given.
	isOrphan atomic.Pointer[func(*Entry) bool]
	// largeReads and largeWrites bound the bytes of large entries on their way from and to Redis.
	largeReads, largeWrites *semaphore.Weighted

	closing context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup
	chores  chan struct{}
	closed  sync.Once
}

// Open returns a Store. It fails on bad options, but not if Redis is down.
func Open(options Options) (*Store, error) { return openWith(options, purgelog.Capacity) }

func openWith(options Options, purgeCapacity int) (*Store, error) {
	if options.MemorySize <= 0 && options.RedisURL == "" && options.DiskPath == "" {
		return nil, errors.New("a store needs a memory size above 0, a disk, or Redis")
	}
	s := &Store{
		log:    purgelog.New(purgeCapacity),
		logger: cmp.Or(options.Logger, slog.Default()),
		clock:  options.Now,
		opened: time.Now(),
		chores: make(chan struct{}, maxChores),

		largeReads:  semaphore.NewWeighted(maxLargeInFlight),
		largeWrites: semaphore.NewWeighted(maxLargeInFlight),

		memorySize: options.MemorySize,
		budget:     object.NewBudget(smallestBudget),
	}
	s.zero = Instant(s.opened.UnixNano())
	if options.DiskPath != "" {
		if err := s.openDisk(options, purgeCapacity); err != nil {
			return nil, err
		}
	}
	if options.RedisURL != "" {
		tier, err := redis.Open(options.RedisURL, cmp.Or(options.Namespace, defaultNamespace), s.logger)
		if err != nil {
			return nil, errors.Join(err, s.closeDisk())
		}
		s.redis, s.notices = tier, newNotices(s)
		s.fleet = fleet.New(fleet.Options{
			Redis: tier, Log: s.log, Logger: s.logger, Opened: s.opened,
			Now:        func() int64 { return int64(s.Now()) },
			HasEntries: func() bool { return s.memory.Entries() > 0 || s.disk != nil && s.disk.Entries() > 0 },
		})
	}
	s.log.Clock = func() int64 { return int64(s.Now()) }
	s.memory = s.newMemory(options.MemorySize)
	s.closing, s.cancel = context.WithCancel(context.Background())
	s.workers.Go(s.sweep)
	if s.disk != nil {
		s.workers.Go(s.sweepDisk)
	}
	if s.redis != nil {
		s.workers.Go(s.notices.run)
		s.workers.Go(func() { s.fleet.Run(s.closing) })
		s.awaitFirstContact()
	}
	return s, nil
}

// awaitFirstContact lets the first requests find the fleet, without hanging on a Redis that is away.
func (s *Store) awaitFirstContact() {
	timeout := time.NewTimer(2 * time.Second)
	defer timeout.Stop()
	for _, tried := range [...]<-chan struct{}{s.fleet.Tried(), s.notices.tried} {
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
		err = s.closeDisk() // first, because its last writes ask which entries memory is using
		s.memory.Close()
		if s.redis != nil {
			err = errors.Join(err, s.redis.Close())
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

// Variants returns the usable entries of key: those in memory or on disk, and the others that Redis has.
func (s *Store) Variants(ctx context.Context, key string) (inMemory, inRedis []*Entry) {
	inMemory, inRedis = s.LookupVariants(ctx, key)
	return withWholeBodies(inMemory), withWholeBodies(inRedis)
}

// LookupVariants is Variants without the copies of large bodies, as Lookup is for Get.
func (s *Store) LookupVariants(ctx context.Context, key string) (inMemory, inRedis []*Entry) {
	inMemory, onDisk, inRedis := s.VariantsByTier(ctx, key)
	return append(inMemory, onDisk...), inRedis
}

// VariantsByTier is LookupVariants, with each variant under the first tier that has it.
func (s *Store) VariantsByTier(ctx context.Context, key string) (inMemory, onDisk, inRedis []*Entry) {
	seen := map[string]bool{}
	unseen := func(entries []*Entry) (kept []*Entry) {
		for _, entry := range entries {
			if !s.useless(entry) && !seen[entry.Variant] {
				kept, seen[entry.Variant] = append(kept, entry), true
			}
		}
		return kept
	}
	return unseen(s.memory.Peek(key)), unseen(s.peekDisk(key)), unseen(s.readAll(ctx, key))
}

// Sharing reports whether entries are being read from and written to Redis now.
func (s *Store) Sharing() bool { return s.inFleet() && s.redis.Healthy() }

// inFleet reports whether Redis may be tried: this replica knows every purge in its log.
func (s *Store) inFleet() bool { return s.fleet != nil && s.fleet.Up() }

// InStep reports whether memory may be served at now, a reading of Now. It is
// false after the process has stood still for so long that the fleet may have
// gone on without it. Call CatchUp then.
func (s *Store) InStep(now Instant) bool {
	switch {
	case s.fleet == nil:
		return true
	case s.clock != nil:
		return s.fleet.Trusted()
	}
	return s.fleet.TrustedAt(now.Sub(s.zero))
}

// CatchUp waits until this replica has asked Redis for the purges it missed, for 200 ms at most.
func (s *Store) CatchUp(ctx context.Context) {
	if s.fleet != nil {
		s.fleet.CatchUp(ctx)
	}
}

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
