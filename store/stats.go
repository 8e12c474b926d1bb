package store

// Stats is a snapshot of a Store. Counters run from its opening.
type Stats struct {
	MemoryBytes   int64
	MemoryEntries int64
	Evictions     uint64

	// DiskSize is 0 without a disk tier.
	DiskSize, DiskBytes, DiskEntries int64
	DiskEvictions                    uint64
	// DiskSkipped counts entries that were not written, because the disk was behind or failing.
	DiskSkipped uint64
	// DiskErrors counts by kind: "read", "write", "full" and "damaged". It is nil without a disk tier.
	DiskErrors map[string]uint64

	// RedisConfigured is false for a memory-only store.
	RedisConfigured bool
	// RedisUp is true while this replica is in step with the fleet and the breaker is closed.
	RedisUp bool
	// Replicas is the size of the fleet as last seen, this replica included.
	Replicas int
	// PendingPurges counts purges applied here that Redis has yet to receive.
	PendingPurges int
	// RedisErrors counts failed commands by kind, such as "oom" or "timeout". It is nil without Redis.
	RedisErrors map[string]uint64
	// RedisProblems has the kinds that have occurred in the last minute. A few time-outs do not count.
	RedisProblems []RedisProblem

	// Leases counts by outcome: "acquired", "contended" (another replica held
	// it), "lost" (it ran out before the write) and "error".
	Leases map[string]uint64
	// Purges counts those made through this replica, by kind: "url", "tag",
	// "prefix", "all", "pattern", "tag-pattern" and "write" (invalidation by an unsafe method).
	Purges map[string]uint64
}

// RedisProblem is a kind of error from Redis, and what an operator can do about it.
type RedisProblem struct {
	Kind   string `json:"kind"`
	Remedy string `json:"remedy"`
	// AgeSeconds is the time since the last error of this kind.
	AgeSeconds float64 `json:"age_seconds"`
}

// Stats reports the store's state. It does not call Redis.
func (s *Store) Stats() Stats {
	stats := Stats{
		MemoryBytes:   s.memory.Bytes(),
		MemoryEntries: s.memory.Entries(),
		Evictions:     s.memory.Evictions(),
		Replicas:      1,
		Leases: map[string]uint64{
			"acquired":  s.leases.acquired.Load(),
			"contended": s.leases.contended.Load(),
			"lost":      s.leases.lost.Load(),
			"error":     s.leases.failed.Load(),
		},
		Purges: make(map[string]uint64, len(purgeKindNames)),
	}
	for kind, name := range purgeKindNames {
		stats.Purges[name] = s.purges[kind].Load()
	}
	if s.disk != nil {
		d := s.disk.Stats()
		stats.DiskSize, stats.DiskBytes, stats.DiskEntries = d.Size, d.Bytes, d.Entries
		stats.DiskEvictions, stats.DiskSkipped, stats.DiskErrors = d.Evictions, d.Skipped, d.Errors
	}
	if s.fleet != nil {
		stats.RedisConfigured = true
		stats.RedisUp = s.Sharing()
		stats.Replicas, stats.PendingPurges = s.fleet.Counts()
		counts, problems := s.redis.Errors()
		stats.RedisErrors = counts
		for _, problem := range problems {
			stats.RedisProblems = append(stats.RedisProblems, RedisProblem(problem))
		}
	}
	return stats
}
