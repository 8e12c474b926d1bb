package store

// Stats is a snapshot of a Store. Counters run from its opening.
type Stats struct {
	MemoryBytes   int64
	MemoryEntries int64
	Evictions     uint64

	// RedisConfigured is false for a memory-only store.
	RedisConfigured bool
	// RedisUp is true while this replica is in step with the fleet and the breaker is closed.
	RedisUp bool
	// Replicas is the size of the fleet as last seen, this replica included.
	Replicas int
	// PendingPurges counts purges applied here that Redis has yet to receive.
	PendingPurges int

	// Leases counts by outcome: "acquired", "contended" (another replica held
	// it), "lost" (it ran out before the write) and "error".
	Leases map[string]uint64
	// Purges counts those made through this replica, by kind: "url", "tag",
	// "prefix", "all", "pattern", "tag-pattern" and "write" (invalidation by an unsafe method).
	Purges map[string]uint64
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
	if s.fleet != nil {
		stats.RedisConfigured = true
		stats.RedisUp = s.Sharing()
		stats.Replicas, stats.PendingPurges = s.fleet.Counts()
	}
	return stats
}
