package store

// Quota is a replica's part of a limit that the whole fleet shares.
type Quota interface {
	// Demand returns how many slots are in use, and how many more are wanted.
	Demand() (used, waiting int)
	// Grant sets how many slots may be in use from now on.
	Grant(slots int)
}

// ShareLimit divides limit among the replicas, and keeps quota told of this
// one's part. A part grows only after the others have given up the slots. It
// stays as it is while Redis is away. A store serves one quota.
func (s *Store) ShareLimit(limit int, quota Quota) {
	if s.fleet == nil {
		quota.Grant(limit)
		return
	}
	s.fleet.ShareLimit(limit, quota)
}

// AskForShare tells the fleet at once that a replica without a slot has work.
func (s *Store) AskForShare() {
	if s.inFleet() {
		s.fleet.Wake()
	}
}
